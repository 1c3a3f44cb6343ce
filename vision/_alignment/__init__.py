"""The pictures correct the pose: finds what pictures share, and has `estimation._alignment` fit it."""
