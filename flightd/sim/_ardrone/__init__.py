"""The AR.Drone 2.0 stand-in. It packs and parses by itself, not with the driver's codecs."""
