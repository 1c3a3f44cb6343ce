"""Plans a few seconds of flight that keep a subject in the picture. Places are north + east * j.

A multirotor leans to accelerate and to hold its speed, and a fixed camera leans with it. Hurrying after a
subject that nears the top of the picture therefore loses it at once, and a simple loop on the error runs
away. So the accelerations are chosen together, by least squares, with the lean that each would bring.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from control.limits import Limits
from estimation.frames import Array
from estimation.pad_navigation import DRAG_PER_S

Places = NDArray[np.complex128]

_STEPS_S = np.array([0.3, 0.3, 0.4, 0.5, 0.5, 0.75, 0.75, 1.0, 1.0])
AHEAD_S = np.cumsum(_STEPS_S)

_G = 9.80665
_NUDGE = 1e-4
# The weights of the errors, each of which is scaled to be about 1 where it begins to matter.
_CENTRED = 1.0
_EDGE = 5.0
_CONE = 0.5
_GIMBAL_CONE = 6.0
_BEARING = 2.0
_EFFORT = 0.25
_JERK = 0.3
_ENDING = 3.0
_LIMIT = 10.0
_FADE_S = 6.0
_CAUTION = 0.01


@dataclass(frozen=True, slots=True)
class Outlook:
    """The subject at each time of `AHEAD_S`, and where the aircraft should be around it."""

    places: Places
    velocity: complex  # at the last of them
    below_m: float
    slope: float
    keep_m: float
    bearings: Array | None  # from it to the aircraft


class Framing:
    """A fixed camera looks `dip` below the nose, and sees `half_height` either side.

    A gimbal has no `dip`.
    """

    def __init__(self, limits: Limits, dip: float | None, half_height: float) -> None:
        self._limits, self._dip, self._half_height = limits, dip, half_height
        self._plan: Places = np.zeros(len(_STEPS_S), np.complex128)
        self._last: complex = 0

    def step(
        self, dt: float, place: complex, velocity: complex, wind_lean: complex, outlook: Outlook
    ) -> complex:
        """The acceleration to fly now. Each call improves the last plan by one Gauss-Newton step."""
        count, starts = len(_STEPS_S), AHEAD_S - _STEPS_S
        plan = np.asarray(np.interp(starts + dt, starts, self._plan)) * bool(dt)
        nudges = np.concatenate([np.zeros((1, count)), np.eye(count), 1j * np.eye(count)])
        for _ in range(1 if dt else 5):
            errors = self._errors(plan + _NUDGE * nudges, place, velocity, wind_lean, outlook)
            gradient = (errors[1:] - errors[0]) / _NUDGE
            damped = gradient @ gradient.T + _CAUTION * np.eye(2 * count) / self._limits.acceleration_m_s2**2
            move = np.linalg.solve(damped, -gradient @ errors[0]) @ nudges[1:]
            tries = plan + np.array([[1.0], [0.5], [0.2], [0.05]]) * move
            plan = tries[(self._errors(tries, place, velocity, wind_lean, outlook) ** 2).sum(axis=1).argmin()]
        self._plan, self._last = plan, complex(plan[0])
        return self._last

    def _errors(
        self, plans: Places, place: complex, velocity: complex, wind_lean: complex, outlook: Outlook
    ) -> Array:
        limits, weights = self._limits, np.sqrt(_STEPS_S * np.exp(-AHEAD_S / _FADE_S))
        velocities = velocity + np.cumsum(plans * _STEPS_S, axis=1)
        out = place + np.cumsum((velocities - plans * _STEPS_S / 2) * _STEPS_S, axis=1) - outlook.places
        ranges_m, effort = np.abs(out), plans / limits.acceleration_m_s2
        jerk = np.diff(effort, axis=1, prepend=self._last / limits.acceleration_m_s2) / _STEPS_S
        radius_m = max(abs(outlook.below_m) / np.tan(outlook.slope), 1.1 * outlook.keep_m)

        errors = [
            (_CONE if self._dip is not None else _GIMBAL_CONE) * (ranges_m / radius_m - 1),
            _EFFORT * effort.real,
            _EFFORT * effort.imag,
            _JERK * jerk.real,
            _JERK * jerk.imag,
            _LIMIT * np.maximum(np.abs(effort) - 0.9, 0),
            _LIMIT * np.maximum(np.abs(velocities) / limits.speed_m_s - 0.95, 0),
            _LIMIT * np.maximum(outlook.keep_m - ranges_m, 0) / radius_m,
        ]
        if outlook.bearings is not None:
            errors.append(_BEARING * np.angle(out * np.exp(-1j * outlook.bearings)))
        if self._dip is not None:
            # With the nose on it, only the subject's angle below the plane of the rotors is left.
            lean = (plans + DRAG_PER_S * velocities + wind_lean) / _G
            along_axis = (out * lean.conjugate()).real + outlook.below_m
            sine = along_axis / (np.hypot(ranges_m, outlook.below_m) * np.hypot(np.abs(lean), 1))
            off = (np.arcsin(np.clip(sine, -1, 1)) - self._dip) / self._half_height
            errors += [_CENTRED * off, _EDGE * np.maximum(np.abs(off) - 0.5, 0)]
        ending = _ENDING * (velocities[:, -1:] - outlook.velocity) / limits.speed_m_s
        return np.concatenate([*(error * weights for error in errors), ending.real, ending.imag], axis=1)
