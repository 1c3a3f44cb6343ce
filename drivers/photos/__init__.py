"""Geotagged JPEG photographs, as cameras write them."""

from drivers.photos._folder import read_folder
from drivers.photos._photo import Photo, read_photo

__all__ = ["Photo", "read_folder", "read_photo"]
