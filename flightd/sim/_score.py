"""Marks what the daemon published against the truth."""

import json
import math
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtri
from shapely.geometry import shape

from estimation.navigation import Estimate
from estimation.state import Stamped
from flightd.sim._camera import SimCamera
from flightd.sim._world import Array, Site, Track
from flightd.topics import MappedFrame, Route

_REACH_PER_HEIGHT = 0.05  # how near a mapped outline must come to a true one to be a sighting of it
_AREA_FACTOR = 2.0
_AIRBORNE_M = 0.05
_NO_MATCH = 1e9


def score_survey(folder: Path, camera: SimCamera, published: list[Stamped]) -> dict[str, Any]:
    """Each true object can explain one mapped object.

    Every floe inside the area, and every sheet of paper, must be mapped at about its size, and gives the
    errors. A floe across the edge must be mapped if it reaches into the area by as much as the smallest one
    inside. One beyond may be. Coverage is from the true footprints of the frames that were mapped.
    """
    if (ground := camera.ground) is None:
        return {}
    mapped, height_m = _read_map(folder / "map.geojson", camera.site), camera.height_m
    frames = [message.sequence for message in published if isinstance(message, MappedFrame)]
    footprints = [camera.lens.footprint(camera.taken[sequence]) for sequence in frames]
    floes, inside = np.array(ground.objects, dtype=object), np.array(ground.judged, dtype=bool)
    smallest_m2 = shapely.area(floes[inside]).min(initial=np.inf)
    required = inside | (shapely.area(shapely.intersection(floes, ground.area)) >= smallest_m2)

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
        "coverage": round(ground.area.intersection(seen).area / ground.area.area, 4),
        "mean_error_m": round(float(np.mean(distances)), 4) if distances else None,
        "max_error_m": round(float(np.max(distances)), 4) if distances else None,
        "median_area_error": round(float(np.median(area_errors)), 4) if distances else None,
    }


def score_tracking(track: Track, published: list[Stamped]) -> dict[str, Any]:
    """How far the aircraft really was from each route while it followed it, corners and holds included."""
    distances: list[float] = []
    for route, end in pairwise(message for message in published if isinstance(message, Route)):
        if len(route.points_ned) > 1 and end.t > route.t:
            flown = track.positions_at(np.arange(route.t, end.t, 0.05))
            line = shapely.LineString(route.points_ned)
            distances += [line.distance(shapely.Point(place)) for place in flown]
    return {"cross_track_rms_m": round(math.sqrt(np.mean(np.square(distances))), 4) if distances else None}


def score_estimates(track: Track, published: list[Stamped]) -> dict[str, Any]:
    """The position's normalised error, squared, in flight. If the filter is honest, its mean is 3."""
    estimates = [message for message in published if isinstance(message, Estimate)]
    if not estimates:
        return {}
    truths = track.positions_at(np.array([estimate.t for estimate in estimates]))
    nees = [
        (error := estimate.position_ned - truth) @ np.linalg.solve(estimate.position_covariance, error)
        for estimate, truth in zip(estimates, truths, strict=True)
        if truth[2] < -_AIRBORNE_M
    ]
    if not nees:
        return {}
    low, high = chdtri(3, [0.975, 0.025])
    within = np.mean([low <= value <= high for value in nees])
    return {"nees_mean": round(float(np.mean(nees)), 3), "nees_within_95": round(float(within), 3)}


def _read_map(path: Path, site: Site | None) -> list[tuple[shapely.Geometry, shapely.Point, float]]:
    """Each object's outline, position and area. Outdoors, places go by way of degrees, as a user's would."""

    def to_ne(xy: Array) -> Array:
        return xy[:, ::-1] if site is None else site.to_ne(xy[:, 1], xy[:, 0])

    keys = ("east_m", "north_m") if site is None else ("lon", "lat")
    return [
        (
            shapely.transform(shape(feature["geometry"]), to_ne),
            shapely.transform(shapely.Point([feature["properties"][key] for key in keys]), to_ne),
            feature["properties"]["area_m2"],
        )
        for feature in (json.loads(path.read_text())["features"] if path.exists() else [])
    ]
