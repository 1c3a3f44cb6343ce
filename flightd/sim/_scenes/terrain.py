"""Real ground, from `sim.ground`. It is flat, whatever its picture shows."""

from pathlib import Path

import cv2
import numpy as np
import shapely

from estimation.inputs import InputError
from flightd.sim._lens import Image, View
from flightd.sim._world import Site

_UNKNOWN = 64  # the grey of the ground that the file lacks


class Terrain:
    """It holds `area`, the site, and `margin_m` around them, no sharper than `finest_m`."""

    def __init__(
        self, path: Path, site: Site, area: shapely.Polygon, margin_m: float, finest_m: float
    ) -> None:
        from flightd.sim import _geotiff  # GDAL is slow to load

        box = shapely.total_bounds([area, shapely.Point(0, 0)]).reshape(2, 2) + np.array(
            [[-margin_m], [margin_m]]
        )
        patch = _geotiff.read_patch(path, site, box, finest_m)
        if patch is None or not patch.touches(area):
            lat, lon = _geotiff.middle_deg(path)
            raise InputError(
                f"sim.ground: {path}: it shows none of the ground to be flown over. Its middle is at "
                f"[{lat:.6f}, {lon:.6f}]. Move the mission's area, or sim.home_deg, onto the picture."
            )
        patch.bgr[~patch.known] = _UNKNOWN
        self._picture = np.pad(patch.bgr, ((1, 1), (1, 1), (0, 0)), constant_values=_UNKNOWN)
        scale = 1 / patch.texel_m
        north, east = patch.corner_ne * scale - 1
        self._texel_from_ground = np.array([[0, scale, -east], [scale, 0, -north], [0, 0, 1]])

    def paint(self, view: View, down_m: float) -> Image:
        return view.ground(self._picture, self._texel_from_ground, down_m, cv2.BORDER_REPLICATE)
