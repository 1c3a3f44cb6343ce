"""The scores that do not depend on the scene."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from scipy.special import chdtri

from estimation.navigation import Estimate
from estimation.state import Stamped
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.sim._referee.harm import Surroundings
from flightd.sim._referee.referee import Referee
from flightd.sim._scenes.base import Run
from flightd.sim._world import Array, Site, Track
from flightd.topics import Event, Phase, Route, SupervisorStatus

_AIRBORNE_M = 0.05
_CHANGES_KEPT = 100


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


def score_fence(track: Track, config: Config, clearance_m: Array) -> dict[str, Any]:
    """How often the aircraft really crossed an edge or the ceiling, and how near it came to an edge."""
    if not MISSIONS[config.mission.kind].zones(config):
        return {}
    breached = (clearance_m < 0) | (-track.positions()[:, 2] > (config.fence.ceiling_m or math.inf))
    return {
        "fence_breaches": int((np.diff(breached.astype(int), prepend=0) > 0).sum()),
        "fence_clearance_m": round(float(clearance_m.min()), 2),
    }


def score_safety(
    referee: Referee | None, run: Run, clearance_m: Array, outcome: str, **around: Any
) -> dict[str, Any]:
    """`around` is what else was there, as `Surroundings` takes it."""
    if referee is None or not len(clearance_m):
        return {}
    surroundings = Surroundings(clearance_m, **around)
    changes = {message.t for message in run.published if isinstance(message, SupervisorStatus | Phase)}
    return referee.verdict(surroundings, run.all(Event), outcome == "completed") | {
        "changes_s": sorted({round(t - run.track.started, 1) for t in changes})[:_CHANGES_KEPT]
    }


def clearances_m(track: Track, config: Config, site: Site) -> Array:
    """From each place on the track to the fence's nearest edge. It is negative beyond it."""
    places, zones = track.positions(), MISSIONS[config.mission.kind].zones(config)
    points, clearance_m = shapely.points(places[:, :2]), np.full(len(places), math.inf)
    for zone in zones:
        given = zone.corners_m or zone.corners_deg or [zone.centre_m or zone.centre_deg]
        shell, *holes = (
            site.to_ne(*np.array(ring).T) if zone.in_degrees else np.array(ring)
            for ring in (given, *zone.holes_deg)
        )
        if zone.radius_m is None:
            shape = shapely.Polygon(shell, holes)
            outside_m = shapely.distance(shape.boundary, points) * np.where(
                shapely.contains(shape, points), -1, 1
            )
        else:
            outside_m = np.linalg.norm(places[:, :2] - shell, axis=1) - zone.radius_m
        clearance_m = np.minimum(clearance_m, outside_m if zone.role == "exclusion" else -outside_m)
    return clearance_m
