"""A fixed-wing trainer under a stand-in for ArduPlane, and the camera that watches its leader."""
