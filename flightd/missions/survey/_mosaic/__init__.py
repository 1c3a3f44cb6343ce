"""A survey's pictures as one GeoTIFF."""

from flightd.missions.survey._mosaic._view import Picture
from flightd.missions.survey._mosaic._write import Mosaic, write_mosaic

__all__ = ["Mosaic", "Picture", "write_mosaic"]
