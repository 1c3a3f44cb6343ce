"""Drift ice on the sea, or paper on a floor: as outlines, and as a picture from above."""

import math
from typing import cast

import cv2
import numpy as np
import shapely
from shapely import Polygon, affinity

from estimation.inputs import InputError
from flightd.sim._lens import Image, View
from flightd.sim._scenes.waves import Waves
from flightd.sim.settings import Floor, Ice

_WATER, _CARPET, _WHITE = (98, 66, 32), (78, 76, 80), (228, 223, 219)  # blue, green, red
_MAX_TEXELS = 4096
_TRIES = 3000


class Ground:
    """`view_m` is the short side of the camera's view, and `pixel_m` what one pixel covers."""

    def __init__(
        self, area: Polygon, layout: Ice | Floor, view_m: float, pixel_m: float, rng: np.random.Generator
    ) -> None:
        self.area = area
        self.objects = (
            _lay_out(layout, rng) if isinstance(layout, Floor) else _scatter(area, layout, view_m, rng)
        )
        # Those that the map is judged on in full. Every sheet of paper is, even across the area's edge.
        self.judged = [isinstance(layout, Floor) or area.contains(shape) for shape in self.objects]
        south, west, north, east = shapely.total_bounds([area, shapely.Point(0, 0), *self.objects])
        margin = 2 * view_m
        self.corner_ne = np.array([south - margin, west - margin])  # the centre of the first texel
        extent = np.array([north - south, east - west]) + 2 * margin
        self.texel_m = max(pixel_m, float(extent.max()) / _MAX_TEXELS)
        rows, columns = np.ceil(extent / self.texel_m).astype(int)
        moving = isinstance(layout, Ice) and layout.waves
        self._waves = Waves(_WATER, pixel_m, rng.spawn(1)[0]) if moving else None
        self.picture = self._draw(
            int(rows), int(columns), _CARPET if isinstance(layout, Floor) else _WATER, rng
        )

    def paint(self, view: View, run_time_s: float = 0.0) -> Image:
        scale = 1 / self.texel_m
        north, east = self.corner_ne * scale
        texel_from_ground = np.array([[0, scale, -east], [scale, 0, -north], [0, 0, 1]])
        water = self._waves.paint(view, run_time_s) if self._waves else None
        return view.ground(self.picture, texel_from_ground, 0.0, cv2.BORDER_REPLICATE, beneath=water)

    def _draw(self, rows: int, columns: int, colour: tuple[int, int, int], rng: np.random.Generator) -> Image:
        """Rows run north and columns east. Water that moves is left clear, in a fourth channel."""
        texture = np.zeros((rows, columns), np.float32)
        for texels, strength in ((200, 9.0), (40, 5.0), (6, 5.0)):  # swell to ripples, or wear to weave
            coarse = rng.standard_normal((rows // texels + 2, columns // texels + 2), np.float32) * strength
            texture += cv2.resize(coarse, (columns, rows), interpolation=cv2.INTER_CUBIC)
        if self._waves:
            picture = np.full((rows, columns, 4), (0, 0, 0, 255), np.uint8)
        else:
            picture = cast(
                Image, cv2.merge([cv2.convertScaleAbs(texture, alpha=c / 80, beta=c) for c in colour])
            )

        for floe in self.objects:
            bounds = (np.reshape(floe.bounds, (2, 2)) - self.corner_ne) / self.texel_m
            (top, left), (bottom, right) = np.floor(bounds[0]).astype(int), np.ceil(bounds[1]).astype(int) + 1
            north, east = np.mgrid[top:bottom, left:right] * self.texel_m + self.corner_ne[:, None, None]
            inside = shapely.contains_xy(floe, north, east)
            shade = (
                rng.uniform(0.92, 1.04) * np.array(_WHITE)
                + 0.6 * texture[top:bottom, left:right][inside, None]
            )
            picture[top:bottom, left:right, :3][inside] = np.clip(shade, 0, 255)
            picture[top:bottom, left:right, 3:][inside] = 0
        return picture


def _lay_out(floor: Floor, rng: np.random.Generator) -> list[Polygon]:
    """Rectangles, ragged shapes and triangles in turn, each at its place, turned at random."""
    sheets = []
    for index, (north, east, area_m2) in enumerate(floor.sheets):
        kinds = (
            shapely.box(0, 0, math.sqrt(2), 1),
            _floe(rng, 1.0, 1.2),
            Polygon([(0, 0), (1.2, 0), (0.4, 1)]),
        )
        shape = affinity.rotate(kinds[index % 3], rng.uniform(0, 360))
        scale = math.sqrt(area_m2 / shape.area)
        shape = affinity.scale(shape, scale, scale)
        sheets.append(affinity.translate(shape, north - shape.centroid.x, east - shape.centroid.y))
    return sheets


def _scatter(area: Polygon, ice: Ice, view_m: float, rng: np.random.Generator) -> list[Polygon]:
    sheets = min(ice.sheets, ice.floes)
    shapes = [_floe(rng, (view_m * rng.uniform(0.85, 0.95)) ** 2, stretch=1.6) for _ in range(sheets)]
    low, high = sorted((math.log(ice.smallest_m2), math.log(ice.largest_m2)))
    sizes = np.exp(rng.uniform(low, high, ice.floes - sheets + ice.floes // 4))
    shapes += [_floe(rng, size, stretch=rng.uniform(1.0, 1.8)) for size in sizes]

    surroundings = area.buffer(view_m / 3)
    placed: list[Polygon] = []
    for index, shape in enumerate(shapes):
        inside = index < ice.floes
        low_corner, high_corner = np.reshape((area if inside else surroundings).bounds, (2, 2))
        for _ in range(_TRIES):
            turned = affinity.rotate(shape, rng.uniform(0, 360), origin=(0, 0))
            floe = affinity.translate(turned, *map(rng.uniform, low_corner, high_corner))
            fits = area.contains(floe) == inside and surroundings.intersects(floe)
            if fits and not shapely.dwithin(floe, np.array(placed, dtype=object), view_m / 20).any():
                placed.append(floe)
                break
        else:
            if index >= sheets:
                raise InputError("sim.ice: the floes do not fit in the area. Lower floes or largest_m2.")
    return placed


def _floe(rng: np.random.Generator, area_m2: float, stretch: float) -> Polygon:
    """A ragged polygon, not always convex."""
    corners = int(rng.integers(7, 14))
    angles = (np.arange(corners) + rng.uniform(-0.35, 0.35, corners)) * math.tau / corners
    radii = rng.uniform(0.7, 1.15, corners)
    shape = Polygon(np.column_stack([stretch * radii * np.cos(angles), radii * np.sin(angles)]))
    scale = math.sqrt(area_m2 / shape.area)
    return affinity.scale(shape, scale, scale, origin=(0, 0))
