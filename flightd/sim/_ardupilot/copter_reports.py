"""What only ArduCopter reports, or reports in its own way."""

import math
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.sim._ardupilot.copter import Copter
from flightd.sim._ardupilot.reports import Reports
from flightd.sim._world import Wander, generator
from flightd.sim.settings import SimSettings


class CopterReports(Reports):
    _type = mav.MAV_TYPE_QUADROTOR

    def __init__(self, copter: Copter, settings: SimSettings) -> None:
        self._copter = copter
        rng, errors = generator(settings.seed, "attitude"), settings.navigation
        spreads = [math.radians(degrees) for degrees in (errors.tilt_deg, errors.tilt_deg, errors.yaw_deg)]
        self._attitude_error = Wander(rng, spreads, period_s=20.0)
        super().__init__(copter, settings, rng, gps=not copter.external)
        self.by_id[mav.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED] = self._target_echo

    def _velocity(self) -> tuple[float, float, float]:
        frame = self._copter.airframe
        return frame.level_velocity.real, frame.level_velocity.imag, frame.down_velocity

    def _yaw(self) -> float:
        return self._copter.airframe.yaw

    def _attitude(self) -> Any:
        truth, errors = self._copter.airframe.truth(0.0), self._attitude_error.at(self._copter.uptime_s)
        if self._copter.external:
            errors[2] = self._copter.external.yaw_error
        angles = (math.remainder(a + e, math.tau) for a, e in zip(truth.roll_pitch_yaw, errors, strict=True))
        return mav.MAVLink_attitude_message(self._ms(), *angles, *truth.rates_frd)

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
        point, (level, down) = self._to_local(target.point or (0, 0.0)), target.velocity
        mask = 0xC07 if target.point is None else 0xFF8
        return mav.MAVLink_position_target_local_ned_message(
            self._ms(), mav.MAV_FRAME_LOCAL_NED, mask, *point, level.real, level.imag, down, *[0.0] * 5
        )
