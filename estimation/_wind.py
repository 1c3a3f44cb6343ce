"""The wind is whatever lean a multirotor's own speed and acceleration leave unexplained.

A lean is given as the level acceleration that it makes. Level vectors are complex, all in any one frame.
"""

from estimation.frames import Array
from estimation.pad_navigation import DRAG_PER_S
from estimation.wings import GRAVITY_M_S2


def lean_of(rotor_axis_ned: Array) -> complex:
    """As north + east * j, while it holds its height. The axis is the body's, downwards."""
    lean: complex = -GRAVITY_M_S2 * complex(*rotor_axis_ned[:2]) / rotor_axis_ned[2]
    return lean


def beyond_drag(lean: complex, velocity: complex) -> complex:
    """What is left of it after the drag of still air."""
    return lean - DRAG_PER_S * velocity


def wind_lean_after(wind_lean: complex, lean: complex, gained: complex, dt: float, mean_s: float) -> complex:
    """One step of a mean over `mean_s`. `lean` is beyond the drag, and `gained` the velocity won in `dt`."""
    return wind_lean + ((lean - wind_lean) * dt - gained) / mean_s
