"""The mosaic's pixels, and where on Earth they lie."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.frames import Array, Vec2
from estimation.geodesy import LocalFrame
from flightd.missions.survey._mosaic._lattice import Lattice

_WGS84, _UTM_NORTH, _UTM_SOUTH, _POLAR_NORTH, _POLAR_SOUTH = 4326, 32600, 32700, 5041, 5042
_UTM_LATITUDES = (-80.0, 84.0)
_SAMPLES_A_SIDE = 7


@dataclass(frozen=True, eq=False)
class _Cubic:
    """A smooth map of the plane, fitted to samples.

    Between local metres and a projection, it is good to a centimetre over 10 km at 78 degrees north, and
    far cheaper than going through latitude and longitude for each point.
    """

    centre: Array
    reach: float
    coefficients: Array

    @classmethod
    def fit(cls, sources: Array, targets: Array) -> Self:
        centre, reach = sources.mean(axis=0), float(np.ptp(sources, axis=0).max())
        coefficients = np.linalg.lstsq(cls._terms((sources - centre) / reach), targets)[0]
        return cls(centre, reach, coefficients.astype(np.float64))

    def __call__(self, points: Array) -> Array:
        return self._terms((points - self.centre) / self.reach) @ self.coefficients

    @staticmethod
    def _terms(points: Array) -> Array:
        x, y = points.T
        xx, yy = x * x, y * y
        return np.array([np.ones_like(x), x, y, xx, x * y, yy, xx * x, xx * y, x * yy, yy * y]).T


@dataclass(frozen=True, eq=False)
class Projection:
    """Between local (north, east) and the file's (easting, northing), over one survey."""

    epsg: int | None
    from_local: _Cubic
    to_local: _Cubic

    @classmethod
    def around(cls, points_ne: Array, frame: LocalFrame | None) -> Self:
        """UTM, or polar stereographic where that ends. Without a frame, plain metres east and north."""
        low, high = points_ne.min(axis=0), points_ne.max(axis=0)
        norths, easts = np.linspace(low, high, _SAMPLES_A_SIDE).T
        local = np.array([(north, east) for north in norths for east in easts])
        epsg, projected = None, local[:, ::-1]
        if frame is not None:
            from rasterio.warp import transform

            epsg = _epsg_at(*frame.to_geodetic(*(low + high) / 2))
            lats, lons = zip(*(frame.to_geodetic(north, east) for north, east in local), strict=True)
            projected = np.column_stack(transform(f"EPSG:{_WGS84}", f"EPSG:{epsg}", lons, lats))
        return cls(epsg, _Cubic.fit(local, projected), _Cubic.fit(projected, local))


def _epsg_at(lat_deg: float, lon_deg: float) -> int:
    if not _UTM_LATITUDES[0] <= lat_deg <= _UTM_LATITUDES[1]:
        return _POLAR_NORTH if lat_deg > 0 else _POLAR_SOUTH
    zone = math.floor((lon_deg + 180) / 6) % 60 + 1
    return (_UTM_NORTH if lat_deg >= 0 else _UTM_SOUTH) + zone


@dataclass(frozen=True, eq=False)
class Grid:
    """Square pixels along the projection's axes. Their centres are at whole (column, row)."""

    projection: Projection
    corner: Vec2
    """The easting and northing of the first pixel's outer corner."""
    pixel_m: float
    width: int
    height: int

    @classmethod
    def covering(cls, points_ne: Array, projection: Projection, pixel_m: float) -> Self:
        projected = projection.from_local(points_ne)
        (west, south), (east, north) = projected.min(axis=0).tolist(), projected.max(axis=0).tolist()
        width, height = (max(round(side_m / pixel_m), 1) for side_m in (east - west, north - south))
        return cls(projection, (west, north), pixel_m, width, height)

    @property
    def pixels(self) -> Lattice:
        return Lattice(1, 0, 0, self.width, self.height)

    def to_local(self, pixels: Array) -> Array:
        return self.projection.to_local((pixels + 0.5) * (self.pixel_m, -self.pixel_m) + self.corner)

    def to_pixels(self, points_ne: Array) -> Array:
        return (self.projection.from_local(points_ne) - self.corner) / (self.pixel_m, -self.pixel_m) - 0.5
