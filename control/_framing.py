"""Plans a few seconds of flight that keep a subject in the picture. Places are north + east * j.

A multirotor leans to accelerate and to hold its speed, and a fixed camera leans with it. Hurrying after a
subject that nears the top of the picture therefore loses it at once, and a simple loop on the error runs
away. So the accelerations are chosen together, by least squares, with the lean that each would bring.
Climbing and sinking move the picture with no lean at all, and are planned with them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from control.limits import Limits
from estimation.frames import Array

Places = NDArray[np.complex128]

_STEPS_S = np.array([0.3, 0.3, 0.4, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0])
AHEAD_S = np.cumsum(_STEPS_S)

_G = 9.80665
_MOST_LEAN = 5.2  # as an acceleration: a little under the 30° that ArduCopter allows by default
_NUDGE = 1e-4
_DAMPING = 0.01
_FADE_S = 5.9  # later errors count for less
_SLOPES = np.radians([15, 75])
_INNER, _OUTER = 0.18, 0.67  # of the way from the middle of the picture to its edge
_AIM = -0.26  # where it is best held; -1 is the top
_SWERVE_M = 0.4 * np.minimum(AHEAD_S, 3.0) ** 2  # how far it may have turned towards the aircraft, unforeseen
_COMPENSATION = 0.37  # the share of the steady lean by which the cone steepens

# The weights of the errors, each of which is scaled to be about 1 where it begins to matter.
_CENTRED = 0.83  # the subject off `_AIM`
_EDGE = 2.6  # and more than `_INNER` off it
_BRINK, _BRINK_S = 42.0, 3.2  # and past `_OUTER` from the middle, within about this long
_CONE = 5.0  # the range off the cone
_FAR = 6.2  # and well outside it
_NEAR = 5.3  # or well inside it
_BEARING = 2.0
_SLIP = 2.5  # the velocity off the subject's
_GENTLE = 1.7, 3.2  # `_CONE` and `_SLIP` for a gimbal, which need not hurry
_EFFORT = 0.18
_JERK = 0.68
_HEIGHT = 1.7  # the height off its own, as a share of what it may give
_CLIMB = 0.52
_LIMIT = 10.0  # past a limit of speed, acceleration or distance
_LEAN = 23.0  # past that of the lean, where nothing is left to steer with
_ENDING = 9.4  # the slip at the plan's end
_LASTING = 1.0  # the picture there, in steady flight


@dataclass(frozen=True, slots=True)
class Outlook:
    """The subject at each time of `AHEAD_S`, and where the aircraft should be around it."""

    places: Places
    velocities: Places
    below_m: float  # when the aircraft is at its proper height
    give_m: float  # how far it may leave that
    slope: float
    wider_m: float  # than the cone, to see all the places where it may be
    keep_m: float
    unseen_s: float
    bearings: Array  # from it to the aircraft
    urgency: float  # of keeping to them


@dataclass(frozen=True, slots=True)
class Aircraft:
    place: complex
    velocity: complex
    high_m: float  # above its proper height
    drag_per_s: float
    wind_leans: Places  # as accelerations, at each time of `AHEAD_S`


class Framing:
    """A fixed camera looks `dip` below the nose, and sees `half_height` either side.

    A gimbal has no `dip`.
    """

    def __init__(self, limits: Limits, dip: float | None, half_height: float) -> None:
        self._limits, self._dip, self._half_height = limits, dip, half_height
        self._plan = np.zeros((3, len(_STEPS_S)))  # accelerations north and east, and rates of climb
        self._last: complex = 0

    def step(self, dt: float, own: Aircraft, outlook: Outlook) -> tuple[complex, float]:
        """The acceleration and the climb to fly now. Each call improves the last plan by Gauss-Newton."""
        starts = AHEAD_S - _STEPS_S
        plan = np.array([np.interp(starts + dt, starts, row) for row in self._plan]) * bool(dt)
        nudges = np.eye(plan.size).reshape(-1, *plan.shape)[: len(starts) * (3 if outlook.give_m else 2)]
        damping = _DAMPING * np.eye(len(nudges)) / self._limits.acceleration_m_s2**2
        for _ in range(1 if dt else 5):
            errors = self._errors(np.concatenate([[plan], plan + _NUDGE * nudges]), own, outlook)
            gradient = (errors[1:] - errors[0]) / _NUDGE
            move = np.linalg.solve(gradient @ gradient.T + damping, -gradient @ errors[0])
            tries = plan + np.multiply.outer([1.0, 0.5, 0.2, 0.05], np.tensordot(move, nudges, 1))
            plan = tries[(self._errors(tries, own, outlook) ** 2).sum(axis=1).argmin()]
        self._plan, self._last = plan, complex(*plan[:2, 0])
        return self._last, float(plan[2, 0])

    def _errors(self, choices: Array, own: Aircraft, outlook: Outlook) -> Array:
        limits, weights = self._limits, np.sqrt(_STEPS_S * np.exp(-AHEAD_S / _FADE_S))
        plans, climbs = choices[:, 0] + 1j * choices[:, 1], choices[:, 2]
        velocities = own.velocity + np.cumsum(plans * _STEPS_S, axis=1)
        out = own.place + np.cumsum((velocities - plans * _STEPS_S / 2) * _STEPS_S, axis=1) - outlook.places
        high_m = own.high_m + np.cumsum(climbs * _STEPS_S, axis=1)
        below_m = outlook.below_m + high_m
        ranges_m, effort = np.abs(out), plans / limits.acceleration_m_s2
        jerk = np.diff(effort, axis=1, prepend=self._last / limits.acceleration_m_s2) / _STEPS_S
        steady = own.drag_per_s * outlook.velocities + own.wind_leans
        lean = plans + own.drag_per_s * velocities + own.wind_leans
        slope = np.full(len(_STEPS_S), outlook.slope)
        if self._dip is not None:  # the cone steepens by the lean that the subject's own speed will need
            towards = -out[0] / np.maximum(ranges_m[0], 1e-6)
            slope += _COMPENSATION * np.arctan((steady * towards.conjugate()).real / _G)
        radius_m = np.maximum(abs(outlook.below_m) / np.tan(np.clip(slope, *_SLOPES)), 1.1 * outlook.keep_m)
        radius_m += outlook.wider_m
        slip = (velocities - outlook.velocities) / limits.speed_m_s
        wide = ranges_m / radius_m - 1

        cone, matched = _GENTLE if self._dip is None else (_CONE, _SLIP)
        errors = [
            cone * wide,
            _FAR * np.maximum(wide - 0.2, 0),  # from afar, to lean in is to lose it, and there is no way back
            _NEAR * np.maximum(-np.log(wide + 1.001) - 0.21, 0),  # from near, any swerve is a large angle
            matched * slip.real,
            matched * slip.imag,
            _EFFORT * effort.real,
            _EFFORT * effort.imag,
            _JERK * jerk.real,
            _JERK * jerk.imag,
            _LIMIT * np.maximum(np.abs(effort) - 0.8, 0),
            _LIMIT * np.maximum(np.abs(velocities) / limits.speed_m_s - 0.95, 0),
            _LEAN * np.maximum(np.abs(lean) / _MOST_LEAN - 1, 0),
            _LIMIT * np.maximum(outlook.keep_m - ranges_m, 0) / radius_m,
            _BEARING * outlook.urgency * np.angle(out * np.exp(-1j * outlook.bearings)),
        ]
        if outlook.give_m:
            given, haste = (
                high_m / outlook.give_m,
                np.maximum(climbs / limits.climb_m_s, -climbs / limits.descent_m_s),
            )
            errors += [_HEIGHT * given, _CLIMB * climbs / limits.climb_m_s]
            errors += [_LIMIT * np.maximum(share - 0.9, 0) for share in (np.abs(given), haste)]
        ending = _ENDING * (velocities[:, -1:] - outlook.velocities[-1]) / limits.speed_m_s
        last = [ending.real, ending.imag]
        if self._dip is not None:
            off = self._off_centre(out, lean, below_m)
            errors += [_CENTRED * (off - _AIM), _EDGE * np.maximum(np.abs(off - _AIM) - _INNER, 0)]
            # Once it is out of sight, to get it back comes before all else.
            brink = _BRINK * (1 + min(outlook.unseen_s, 2.0)) * np.exp(-AHEAD_S / _BRINK_S)
            lowest = self._off_centre(out * np.maximum(1 - _SWERVE_M / (ranges_m + 1e-6), 0.1), lean, below_m)
            errors.append(brink * np.maximum(np.maximum(lowest, -off) - _OUTER, 0))
            # Backing away also keeps it in the picture, for a while. So it must end where it could stay.
            last += [_LASTING * self._off_centre(out[:, -1:], steady[-1], below_m[:, -1:])]
        return np.concatenate([*(error * weights for error in errors), *last], axis=1)

    def _off_centre(self, out: Places, lean: Places | complex, below_m: Array) -> Array:
        """From -1 at the top of the picture to 1 at its bottom. The nose is taken to be on the subject."""
        assert self._dip is not None
        along_rotor_axis = (out * np.conjugate(lean)).real / _G + below_m
        sine = along_rotor_axis / (np.hypot(np.abs(out), below_m) * np.hypot(np.abs(lean) / _G, 1))
        return np.asarray((np.arcsin(np.clip(sine, -1, 1)) - self._dip) / self._half_height)
