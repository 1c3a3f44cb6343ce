"""What else is on the stand-in's MAVLink network: a stabilised gimbal, and a GPS beacon."""

import math
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav
from scipy.spatial.transform import Rotation

from flightd.sim._site import site_deg
from flightd.sim._world import Site, Wander, generator
from flightd.sim.settings import SimSettings

_PITCH_RANGE = (math.radians(-90), math.radians(20))
_LAG_S, _FASTEST_RAD_S, _ERROR_RAD = 0.15, math.radians(90), math.radians(0.5)
_BEACON_SYSTEM, _BEACON_S, _BEACON_LATE_S = 200, 0.5, 0.2
_HAS_POSITION_AND_VELOCITY = 3


class Gimbal:
    """It holds its pitch and roll level.

    Its yaw is locked to north, or follows the nose, as it was last told.
    """

    def __init__(self, settings: SimSettings) -> None:
        self._errors = Wander(generator(settings.seed, "gimbal"), [_ERROR_RAD] * 3, period_s=20.0)
        self._pitch = self._yaw = self._heading = self._t = 0.0
        self._target, self._locked = (0.0, 0.0), False

    def point(self, pitch: float, yaw: float, rates: tuple[float, float], flags: int) -> bool:
        """One angle alone, or angles with rates, do nothing. A pitch out of range is clamped."""
        if taken := math.isfinite(pitch + yaw) and math.isnan(sum(rates)):
            self._target = min(max(pitch, _PITCH_RANGE[0]), _PITCH_RANGE[1]), yaw
            self._locked = bool(flags & mav.GIMBAL_MANAGER_FLAGS_YAW_LOCK)
        return taken

    def step(self, dt: float, heading: float, heading_error: float = 0.0) -> None:
        """It has its north from the autopilot, and so shares that error."""

        def moved(error: float) -> float:
            return min(max(math.remainder(error, math.tau) / _LAG_S, -_FASTEST_RAD_S), _FASTEST_RAD_S) * dt

        self._t, self._heading = self._t + dt, heading
        self._pitch += moved(self._target[0] - self._pitch)
        self._yaw += moved(self._target[1] + (-heading_error if self._locked else heading) - self._yaw)

    def truth(self) -> tuple[float, float, float]:
        roll, pitch, yaw = self._errors.at(self._t)
        return roll, self._pitch + pitch, self._yaw + yaw

    def report(self, boot_ms: int, number: int) -> Any:
        turn = Rotation.from_euler("ZY", [self._yaw - self._heading, self._pitch]).as_quat(scalar_first=True)
        flags = mav.GIMBAL_DEVICE_FLAGS_ROLL_LOCK | mav.GIMBAL_DEVICE_FLAGS_PITCH_LOCK
        flags |= (
            mav.GIMBAL_DEVICE_FLAGS_YAW_IN_VEHICLE_FRAME | mav.GIMBAL_DEVICE_FLAGS_YAW_LOCK * self._locked
        )
        return mav.MAVLink_gimbal_device_attitude_status_message(
            0, 0, boot_ms, flags, turn.tolist(), *[math.nan] * 3, 0, gimbal_device_id=number
        )


class Beacon:
    """A phone's GPS. `bearer` gives the true place and velocity at a time."""

    def __init__(self, settings: SimSettings, bearer: Callable[[float], tuple[complex, complex]]) -> None:
        self._settings, self._bearer, self._site = settings, bearer, Site(*site_deg(settings))
        self._rng = generator(settings.seed, "beacon")
        self._errors = Wander(self._rng, [settings.runner.beacon_m] * 2, period_s=15.0)
        self._port = mav.MAVLink(None, _BEACON_SYSTEM, 1)
        self._started: float | None = None
        self._due = 0.0

    def fix(self, t: float) -> bytes | None:
        """A packet, when one is due."""
        self._started = t if self._started is None else self._started
        faults = [fault for fault in self._settings.faults if fault.in_force(t - self._started)]
        if t < self._due or any(fault.kind == "beacon_outage" for fault in faults):
            return None
        self._due = t + _BEACON_S
        place, velocity = self._bearer(t - _BEACON_LATE_S)
        place += complex(*self._errors.at(t)) + sum(
            fault.jump_m for fault in faults if fault.kind == "beacon_jump"
        )
        velocity += complex(*self._rng.normal(0, 0.2, 2))
        lat, lon = (round(degrees * 1e7) for degrees in self._site.to_degrees(place.real, place.imag))
        nothing = [0.0] * 3
        message = mav.MAVLink_follow_target_message(
            round(t * 1000),
            _HAS_POSITION_AND_VELOCITY,
            lat,
            lon,
            0.0,
            [velocity.real, velocity.imag, 0.0],
            nothing,
            [1.0, *nothing],
            nothing,
            nothing,
            0,
        )
        return bytes(message.pack(self._port))
