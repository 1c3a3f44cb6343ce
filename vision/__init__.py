"""Pixels to measurements: the camera model, blobs, and their place on the ground."""
