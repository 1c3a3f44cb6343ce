"""How aircraft share an area and the air above it, with no need to agree on anything but who is flying."""

import math
from collections.abc import Collection, Sequence

import numpy as np
import shapely
from scipy.optimize import brentq
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from estimation.frames import Vec2, Vec3
from estimation.state import Position

_LOOK_AHEAD_S = 4.0  # more than it takes to stop
_CLIMB_AHEAD_S = 6.0


def strips(area: BaseGeometry, heading: float, count: int) -> list[BaseGeometry]:
    """Equal parts that run along `heading`, from west to east."""
    heading = math.remainder(heading, math.pi)
    aligned = affinity.rotate(area, -heading, origin=(0, 0), use_radians=True)
    aft, left, ahead, right = aligned.bounds

    def band(begin: float, end: float) -> BaseGeometry:
        return aligned.intersection(shapely.box(aft - 1, begin, ahead + 1, end))

    def cut(share: float) -> float:
        return brentq(lambda at: band(left - 1, at).area - share * aligned.area, left, right, xtol=1e-4)

    cuts = [left - 1, *(cut(index / count) for index in range(1, count)), right + 1]
    return [
        affinity.rotate(band(*cuts[index : index + 2]), heading, origin=(0, 0), use_radians=True)
        for index in range(count)
    ]


def inheritance(
    shares: Sequence[BaseGeometry], heading: float, rank: int, flying: Collection[int]
) -> BaseGeometry:
    """What falls to aircraft `rank` of the shares of those that are not flying.

    Each is cut across its lanes, so the heirs get about as much however far its owner had come.
    """
    heirs = sorted({rank, *flying})
    orphans = (share for owner, share in enumerate(shares) if owner not in heirs)
    return shapely.union_all(
        [strips(share, heading + math.pi / 2, len(heirs))[heirs.index(rank)] for share in orphans]
    )


def is_in_the_way(own_ned: Vec3, wanted_ne: Vec2, other: Position, radius_m: float, band_m: float) -> bool:
    """Whether flying on at the velocity wanted brings us near one that is at our height, or soon will be."""
    below_m = other.position_ned[2] - own_ned[2]
    soon_m = below_m + other.velocity_ned[2] * _CLIMB_AHEAD_S
    if min(below_m, soon_m) > band_m or max(below_m, soon_m) < -band_m:
        return False
    apart = np.subtract(other.position_ned[:2], own_ned[:2])
    if apart @ wanted_ne <= 0:
        return False
    closing = np.subtract(wanted_ne, other.velocity_ned[:2])
    nearest_s = np.clip(apart @ closing / max(closing @ closing, 1e-9), 0.0, _LOOK_AHEAD_S)
    return bool(np.linalg.norm(apart - closing * nearest_s) < radius_m)
