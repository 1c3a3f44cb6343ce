"""PX4's MAVLink port for a companion."""

import math
import struct
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd._tables.sim.stock import PX4_MODES
from flightd.sim._ardupilot.common import ACCEPTED, FAILED, MavlinkPort, sender_of
from flightd.sim._ardupilot.missions import Missions
from flightd.sim._multicopter import Target
from flightd.sim._px4.copter import Px4Copter
from flightd.sim._px4.reports import Px4Reports
from flightd.sim._world import generator
from flightd.sim.settings import SimSettings

_REJECTED: int = mav.MAV_RESULT_TEMPORARILY_REJECTED  # for good, too
_EVERY_MODE, _PROTOCOL = 0xFFFFFFFF, 8
_PLACED = {16, 17, 19, 21, 22, 31, 195, *range(5000, 5005), 5100}  # commands, by the frame that they need
_UNPLACED = {20, 93, 112, 114, 177, 178, 179, 189, 203, 205, 206}


class _Event(mav.MAVLink_message):  # type: ignore[misc]
    """EVENT, which pymavlink's definitions lack. Its id is a hash of its name."""

    def __init__(self, name: str, level: int, sequence: int) -> None:
        super().__init__(410, "EVENT")
        hashed = 0x811C9DC5
        for byte in name.encode():
            hashed = (hashed ^ byte) * 0x01000193 & 0xFFFFFFFF
        self._fields = struct.pack("<I4xH2xBI36x", 1 << 24 | hashed & 0xFFFFFF, sequence, level, _EVERY_MODE)

    def pack(self, port: Any, force_mavlink1: bool = False) -> bytes:
        return bytes(self._pack(port, 160, self._fields, force_mavlink1=force_mavlink1))


class _Missions(Missions):
    _home_row = _in_place = False

    def _refusal(self, kind: int, item: Any) -> int | None:
        if item.frame not in (0, 2, 3, 5, 6):
            return int(mav.MAV_MISSION_UNSUPPORTED_FRAME)
        known = _UNPLACED if item.frame == mav.MAV_FRAME_MISSION else _PLACED
        return None if item.command in known else int(mav.MAV_MISSION_UNSUPPORTED)

    def _as_stored(self, item: Any) -> Any:
        item.frame = {0: 5, 3: 6}.get(item.frame, item.frame)
        return item


class Px4Port(MavlinkPort):
    _boot_text = b""
    _missions = _Missions

    def __init__(self, settings: SimSettings, transmit: Callable[[bytes], None], indoors: bool) -> None:
        rng = generator(settings.seed, "attitude")
        self.copter, self._events = Px4Copter(settings, indoors, rng), 0
        super().__init__(self.copter, Px4Reports(self.copter, settings, rng), settings, transmit)
        self._commands[mav.MAV_CMD_RUN_PREARM_CHECKS] = self._report_checks

    def _boot(self) -> None:
        super()._boot()
        self._set_rate(mav.MAVLINK_MSG_ID_HOME_POSITION, 2.0)

    def _handle(self, m: Any) -> None:
        copter = self.copter
        match m.get_type():
            case "SET_POSITION_TARGET_LOCAL_NED" if m.coordinate_frame == mav.MAV_FRAME_LOCAL_NED:
                if m.type_mask & 0x03F == 0x007 and math.isfinite(m.vx + m.vy + m.vz):  # only velocities
                    copter.steer(_target(m))
            case "VISION_POSITION_ESTIMATE" if copter.external:
                copter.external.receive(copter.uptime_s, complex(m.x, m.y), m.z, m.yaw)
            case "SET_GPS_GLOBAL_ORIGIN":  # a pose's height counts from sea level, and its own from here
                copter.origin_given, copter.origin = True, (0, -m.altitude / 1000)
                self._report_home()

    def _say(self, text: str, warning: bool) -> None:
        """Texts go only to a port on which it hears a ground station."""

    def _report_mode(self) -> None:
        """A change of mode brings no heartbeat."""

    def _set_interval(self, command: Any) -> int:
        return FAILED if command.param1 == mav.MAVLINK_MSG_ID_HEARTBEAT else super()._set_interval(command)

    def _set_mode(self, command: Any) -> int:
        numbers = command.param2, command.param3
        mode = next((name for name, known in PX4_MODES.items() if known == numbers), None)
        return ACCEPTED if mode and self.copter.select(mode, sender_of(command)) else _REJECTED

    def _arm_or_disarm(self, command: Any) -> int:
        return ACCEPTED if super()._arm_or_disarm(command) == ACCEPTED else _REJECTED

    def _report_checks(self, command: Any) -> int:
        for name, level in (
            ("commander_arming_check_summary", _PROTOCOL),
            *((failed, mav.MAV_SEVERITY_ERROR) for failed in self._reports.arm_refusals()),
            ("check_rc_dl_no_dllink", mav.MAV_SEVERITY_INFO),  # only advice
            ("commander_health_summary", _PROTOCOL),
        ):
            self._events = (self._events + 1) % 2**16
            self._send(_Event(name, level, self._events))
        return ACCEPTED


def _target(m: Any) -> Target:
    return Target(
        velocity=(complex(m.vx, m.vy), m.vz),
        yaw=None if m.type_mask & 0x400 else m.yaw,
        yaw_rate=None if m.type_mask & 0x800 else m.yaw_rate,
        acceleration=0 if m.type_mask & 0x1C0 else complex(m.afx, m.afy),
    )
