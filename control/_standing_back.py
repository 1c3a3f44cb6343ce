"""How a gimbal takes in all the places where a hidden subject may be."""

import math

_SPREADS, _MOST_ROOM = 3.2, 1.2  # of the doubt in its place; and of the height, at most


def room_for(below_m: float, spread_m: float) -> float:
    """How far the picture should reach to each side of a subject whose place is in doubt."""
    return min(_SPREADS * spread_m, _MOST_ROOM * abs(below_m))


def dip_for(below_m: float, range_m: float, room_m: float) -> float:
    """Half way between the nearest and the furthest place that should be in the picture."""
    nearest_m = max(range_m - room_m, range_m / 2)
    return (math.atan2(below_m, nearest_m) + math.atan2(below_m, range_m + room_m)) / 2
