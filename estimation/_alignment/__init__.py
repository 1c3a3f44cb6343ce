"""Corrects the poses of pictures by the ground points that they share. It knows rays, and no pixels."""
