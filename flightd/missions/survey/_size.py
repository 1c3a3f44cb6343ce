"""Refuses a survey that is too large to plan or to map, before any work is spent on it."""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from estimation.inputs import InputError
from estimation.object_map import MapSettings
from estimation.shapes import polygons

_MAX_LANES = 10_000
_MAX_CELLS = 5e9
_FINEST_PER_HEIGHT = 1 / 5000  # a view then has over 20 million cells, and all are visited for each frame


def check_cell(settings: MapSettings, height_m: float) -> None:
    if settings.cell_m is not None and settings.cell_m < (finest_m := _FINEST_PER_HEIGHT * height_m):
        raise InputError(
            f"map.cell_m: {settings.cell_m:g} is too fine for a height of {height_m:.3g} m. "
            f"Give {_rounded_up(finest_m):g} or more, or leave it out."
        )


def no_finer_than_allowed(settings: MapSettings, height_m: float) -> MapSettings:
    """For a height that is learnt only when it is too late to refuse."""
    return settings.model_copy(
        update={"cell_m": max(settings.cell_at(height_m), _FINEST_PER_HEIGHT * height_m)}
    )


def check_map(area: BaseGeometry, settings: MapSettings, height_m: float) -> None:
    """`height_m` is above the ground."""
    check_cell(settings, height_m)
    cell_m, finest_m = settings.cell_at(height_m), math.sqrt(area.area / _MAX_CELLS)
    if cell_m < finest_m:
        raise InputError(
            f"mission: the area is {area.area / 1e6:.3g} km², and a map in cells of {cell_m:.3g} m can hold "
            f"{_MAX_CELLS * cell_m**2 / 1e6:.3g} km². Split the area, fly higher, "
            f"or set map.cell_m to {_rounded_up(finest_m):g}."
        )


def check_lanes(area: BaseGeometry, spacing_m: float, heading: float) -> None:
    """A lane has two ends, so there are half as many as the times that the outlines cross one."""
    across = np.array([-math.sin(heading), math.cos(heading)])
    rings = (shapely.get_coordinates(ring) for part in polygons(area) for ring in shapely.get_rings(part))
    crossed_m = sum(float(np.abs(np.diff(ring @ across)).sum()) for ring in rings)
    if crossed_m > 2 * _MAX_LANES * spacing_m:
        raise InputError(
            f"mission: at {spacing_m:.3g} m apart, the survey needs more than {_MAX_LANES} lanes. "
            "Split or simplify the area, fly higher, or lower mission.overlap."
        )


def _rounded_up(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / step) * step
