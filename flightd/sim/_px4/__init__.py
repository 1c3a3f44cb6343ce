"""A stand-in for PX4 on a multirotor. Only where it differs from ArduCopter is it written out."""
