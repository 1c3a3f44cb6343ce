"""Marks a survey's published map against the truth."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from shapely import Polygon
from shapely.geometry import shape

from flightd.sim._sea import Sea
from flightd.sim._world import Site

_REACH_PER_HEIGHT = 0.05  # how near a mapped outline must come to a true one to be a sighting of it
_AREA_FACTOR = 2.0
_NO_MATCH = 1e9


def score_survey(
    folder: Path, sea: Sea, site: Site, footprints: list[Polygon], height_m: float
) -> dict[str, Any]:
    """`footprints` are the true ones of the frames that the daemon says it mapped.

    Each true floe can explain one mapped object. Every floe inside the area must be mapped at about its
    size, and gives the errors. One across the edge must be mapped if it reaches into the area by as much as
    the smallest floe inside. One beyond may be.
    """
    mapped = _read_map(folder / "map.geojson", site)
    floes = np.array(sea.floes, dtype=object)
    inside = shapely.contains(sea.area, floes)
    smallest_m2 = shapely.area(floes[inside]).min(initial=np.inf)
    required = inside | (shapely.area(shapely.intersection(floes, sea.area)) >= smallest_m2)

    errors = np.full((len(floes), len(mapped)), _NO_MATCH)
    for i, floe in enumerate(floes):
        for j, (outline, centre, area_m2) in enumerate(mapped):
            right_size = not inside[i] or 1 / _AREA_FACTOR <= area_m2 / floe.area <= _AREA_FACTOR
            if right_size and floe.distance(outline) <= _REACH_PER_HEIGHT * height_m:
                errors[i, j] = floe.centroid.distance(centre)
    pairs = {i: j for i, j in zip(*linear_sum_assignment(errors), strict=True) if errors[i, j] < _NO_MATCH}
    distances = [errors[i, j] for i, j in pairs.items() if inside[i]]
    area_errors = [abs(mapped[j][2] / floes[i].area - 1) for i, j in pairs.items() if inside[i]]

    seen = shapely.union_all(shapely.make_valid(np.array(footprints, dtype=object)))
    return {
        "objects": int(required.sum()),
        "missed": sum(index not in pairs for index in np.flatnonzero(required)),
        "false": len(mapped) - len(pairs),
        "coverage": round(sea.area.intersection(seen).area / sea.area.area, 4),
        "mean_error_m": round(float(np.mean(distances)), 4) if distances else None,
        "max_error_m": round(float(np.max(distances)), 4) if distances else None,
        "median_area_error": round(float(np.median(area_errors)), 4) if distances else None,
    }


def _read_map(path: Path, site: Site) -> list[tuple[shapely.Geometry, shapely.Point, float]]:
    """Each object's outline, position and area. Places go by way of degrees, as a user's would."""
    if not path.exists():
        return []
    return [
        (
            shapely.transform(shape(feature["geometry"]), lambda xy: site.to_ne(xy[:, 1], xy[:, 0])),
            shapely.Point(site.to_ne(feature["properties"]["lat"], feature["properties"]["lon"])),
            feature["properties"]["area_m2"],
        )
        for feature in json.loads(path.read_text())["features"]
    ]
