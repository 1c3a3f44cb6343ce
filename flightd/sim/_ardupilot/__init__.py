"""The ArduCopter stand-in, and the way to follow the real firmware in SITL."""
