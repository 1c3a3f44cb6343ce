"""Surface mapping: fly over an area, and map the objects on it."""
