"""What ArduCopter adds to the MAVLink port."""

import cmath
import math
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.sim._ardupilot.common import ACCEPTED, DENIED, FAILED, MavlinkPort
from flightd.sim._ardupilot.copter import Copter
from flightd.sim._ardupilot.copter_reports import CopterReports
from flightd.sim._ardupilot.payload import Gimbal
from flightd.sim._multicopter import Target
from flightd.sim._world import generator
from flightd.sim.settings import SimSettings


class Autopilot(MavlinkPort):
    _boot_text = b"\n\nInit ArduCopter (stand-in)\n\nFree RAM: 131072\n"

    def __init__(
        self, settings: SimSettings, transmit: Callable[[bytes], None], indoors: bool = False
    ) -> None:
        rng = generator(settings.seed, "attitude")
        self.copter = Copter(settings, self._say, indoors, rng)
        self.gimbal: Gimbal | None = None
        self._idle_mount = Gimbal(settings)
        super().__init__(self.copter, CopterReports(self.copter, settings, rng), settings, transmit)
        self._commands |= {
            mav.MAV_CMD_NAV_TAKEOFF: lambda c: ACCEPTED if self.copter.take_off(c.param7) else FAILED,
            mav.MAV_CMD_DO_CHANGE_SPEED: self._change_speed,
            mav.MAV_CMD_DO_PAUSE_CONTINUE: self._pause,
            mav.MAV_CMD_DO_GIMBAL_MANAGER_PITCHYAW: self._point,
        }

    def fit_gimbal(self, gimbal: Gimbal) -> None:
        self.gimbal, self.copter.parameters["MNT1_TYPE"] = gimbal, 1.0
        self._reports.by_id[mav.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS] = lambda: self._mounts(gimbal)

    def _mounts(self, first: Gimbal) -> Any:
        """Each mount reports in turn, and says which it is only from 4.5 on. A second one stands idle."""
        boot_ms, numbered = int(self._reports.clock_s * 1000), self.board.version >= (4, 5)
        if not self.copter.parameters["MNT2_TYPE"]:
            return first.report(boot_ms, 1 * numbered)
        self._send(first.report(boot_ms, 1 * numbered))
        return self._idle_mount.report(boot_ms, 2 * numbered)

    def _advance(self, dt: float) -> None:
        super()._advance(dt)
        if self.gimbal is not None:
            self.gimbal.step(dt, self.copter.airframe.yaw, self.copter.steering_error)

    def _handle(self, message: Any) -> None:
        match message.get_type():
            case "SET_POSITION_TARGET_LOCAL_NED":
                self.copter.steer(self._target(message))
            case "VISION_POSITION_ESTIMATE" if external := self.copter.external:
                external.receive(self.copter.uptime_s, complex(message.x, message.y), message.z, message.yaw)
            case "GIMBAL_MANAGER_SET_PITCHYAW" if self.gimbal is not None and self.board.version >= (4, 4):
                self.gimbal.point(
                    message.pitch, message.yaw, (message.pitch_rate, message.yaw_rate), message.flags
                )
            case "LANDING_TARGET":
                self.copter.precision.receive(self.copter.uptime_s, self.copter.place[0], message)
            case "SET_GPS_GLOBAL_ORIGIN" if not self.copter.has_origin:  # a second one is ignored
                self.copter.origin_given, self.copter.at_sea_level = True, message.altitude == 0
                self._report_home()

    def _change_speed(self, command: Any) -> int:
        if not command.param2 > 0:
            return DENIED
        self.copter.change_speed(command.param2)
        return ACCEPTED

    def _point(self, command: Any) -> int:
        angles, rates = (
            (math.radians(command.param1), math.radians(command.param2)),
            (command.param3, command.param4),
        )
        return ACCEPTED if self.gimbal and self.gimbal.point(*angles, rates, int(command.param5)) else FAILED

    def _pause(self, command: Any) -> int:
        self.copter.paused = not command.param1
        return ACCEPTED

    def _target(self, m: Any) -> Target:
        """Ignoring one axis discards its whole vector, and a refused target stops the aircraft."""
        has_point, has_velocity = not m.type_mask & 0x007, not m.type_mask & 0x038
        offset = m.coordinate_frame in (mav.MAV_FRAME_LOCAL_OFFSET_NED, mav.MAV_FRAME_BODY_NED)
        numbers = [*(m.x, m.y, m.z) * has_point, *(m.vx, m.vy, m.vz) * has_velocity]
        if not (offset or m.coordinate_frame == mav.MAV_FRAME_LOCAL_NED):
            return Target(yaw_rate=0.0)
        if not numbers or not all(map(math.isfinite, numbers)):
            return Target(yaw_rate=0.0)

        by_nose = m.coordinate_frame == mav.MAV_FRAME_BODY_NED
        heading = self.copter.airframe.yaw + self.copter.steering_error if by_nose else 0.0
        turn, (level, down) = cmath.rect(1, heading), self.copter.place if offset else self.copter.origin
        return Target(
            point=(level + self._reports.from_local(m.x, m.y) * turn, down + m.z) if has_point else None,
            velocity=(complex(m.vx, m.vy) * turn, m.vz) if has_velocity else (0, 0.0),
            yaw=None if m.type_mask & 0x400 else heading + m.yaw,
            yaw_rate=None if m.type_mask & 0x800 else m.yaw_rate,
            acceleration=0 if m.type_mask & 0x1C0 else complex(m.afx, m.afy) * turn,
        )
