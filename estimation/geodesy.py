"""Between latitude and longitude and the local frame."""

import math
from dataclasses import dataclass

from estimation.frames import Vec2

_METRES_PER_DEGREE = math.radians(6_378_100.0)


@dataclass(frozen=True, slots=True)
class LocalFrame:
    """North and east from an origin, by the autopilot's own projection.

    ArduPilot turns GPS fixes into local metres on a sphere, scaling longitude at the middle latitude.
    Only the same projection turns them back into the fixes they came from: a WGS 84 tangent plane would
    misplace a point by up to 0.7 % of its distance from the origin.
    """

    lat_deg: float
    lon_deg: float

    def to_local(self, lat_deg: float, lon_deg: float) -> Vec2:
        """North and east, in metres."""
        east_deg = _wrap_longitude(lon_deg - self.lon_deg)
        return (lat_deg - self.lat_deg) * _METRES_PER_DEGREE, east_deg * self._metres_per_degree_east(lat_deg)

    def to_geodetic(self, north_m: float, east_m: float) -> Vec2:
        """Latitude and longitude, in degrees."""
        lat_deg = self.lat_deg + north_m / _METRES_PER_DEGREE
        return lat_deg, _wrap_longitude(self.lon_deg + east_m / self._metres_per_degree_east(lat_deg))

    def _metres_per_degree_east(self, lat_deg: float) -> float:
        return _METRES_PER_DEGREE * max(math.cos(math.radians((lat_deg + self.lat_deg) / 2)), 0.01)


def _wrap_longitude(degrees: float) -> float:
    return math.remainder(degrees, 360.0)
