"""What only ArduCopter reports, or reports in its own way."""

import math
from typing import Any

from numpy.random import Generator
from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.sim._ardupilot.reports import Reports
from flightd.sim._multicopter import Multicopter
from flightd.sim._world import generator
from flightd.sim.settings import SimSettings


class CopterReports(Reports):
    _type = mav.MAV_TYPE_QUADROTOR

    def __init__(self, copter: Multicopter, settings: SimSettings, rng: Generator) -> None:
        self._copter = copter
        self._gyros, self._gyro_noise = (
            generator(settings.seed, "gyros"),
            math.radians(settings.navigation.rates_deg_s),
        )
        super().__init__(copter, settings, rng, None if copter.external else settings.navigation.position_m)
        self.by_id[mav.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED] = self._target_echo

    @property
    def origin(self) -> tuple[complex, float]:
        return self._copter.origin

    def _velocity(self) -> tuple[float, float, float]:
        level, down = self._copter.velocity
        return level.real, level.imag, down

    def _yaw(self) -> float:
        return self._copter.airframe.yaw + self._copter.steering_error

    def _attitude(self) -> Any:
        truth, errors = self._copter.airframe.truth(0.0), self._copter.attitude_errors
        angles = (math.remainder(a + e, math.tau) for a, e in zip(truth.roll_pitch_yaw, errors, strict=True))
        rates = self._gyros.normal(truth.rates_frd, self._gyro_noise) if self._gyro_noise else truth.rates_frd
        return mav.MAVLink_attitude_message(self._ms(), *angles, *rates)

    def _landed_state(self) -> Any:
        copter = self._copter
        state = mav.MAV_LANDED_STATE_LANDING if copter.mode == "LAND" else mav.MAV_LANDED_STATE_IN_AIR
        state = mav.MAV_LANDED_STATE_TAKEOFF if copter.taking_off else state
        return mav.MAVLink_extended_sys_state_message(
            0, mav.MAV_LANDED_STATE_ON_GROUND if copter.landed else state
        )

    def _target_echo(self) -> Any:
        target = self._copter.target
        if self._copter.mode != "GUIDED":
            return None
        point, (level, down) = self._to_local(target.point or self.origin), target.velocity
        mask = 0xC07 if target.point is None else 0xFF8
        return mav.MAVLink_position_target_local_ned_message(
            self._ms(), mav.MAV_FRAME_LOCAL_NED, mask, *point, level.real, level.imag, down, *[0.0] * 5
        )
