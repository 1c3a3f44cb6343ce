"""The stand-in autopilot's MAVLink port. It parses with pymavlink alone, not with the driver's codec."""

import cmath
import math
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.sim._ardupilot.copter import ORIGIN_S, Copter, Target
from flightd.sim._ardupilot.missions import Missions
from flightd.sim._ardupilot.payload import Gimbal
from flightd.sim._ardupilot.reports import Reports
from flightd.sim._ardupilot.stock import MODES
from flightd.sim.settings import SimSettings

_BOOT_TEXT = b"\n\nInit ArduCopter (stand-in)\n\nFree RAM: 131072\n"
_FORCE = 21196
_TEXT_CHUNK = 50
_FLOAT_PARAMETERS = ("WPNAV_", "GUID_TIMEOUT", "FENCE_RADIUS")
_NOT_IN_STREAMS = (
    mav.MAVLINK_MSG_ID_HEARTBEAT,
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE,
    mav.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED,
    mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN,
    mav.MAVLINK_MSG_ID_HOME_POSITION,
)
_ACCEPTED: int = mav.MAV_RESULT_ACCEPTED
_DENIED: int = mav.MAV_RESULT_DENIED
_FAILED: int = mav.MAV_RESULT_FAILED


class Autopilot:
    """Bytes in through `receive`, bytes out through `transmit`, and time through `step`."""

    def __init__(
        self, settings: SimSettings, transmit: Callable[[bytes], None], indoors: bool = False
    ) -> None:
        self.copter = Copter(settings, self._say, indoors)
        self._reports = Reports(self.copter, settings)
        self.missions = Missions(self._send, self._reports.by_id[mav.MAVLINK_MSG_ID_HOME_POSITION])
        self.gimbal: Gimbal | None = None
        self._transmit, self._version = transmit, settings.radio.mavlink_version
        self._port = mav.MAVLink(None, 1, 1)
        self._port.robust_parsing = True
        self._intervals = {mav.MAVLINK_MSG_ID_HEARTBEAT: 1.0}  # nothing else is sent until asked for
        self._due: dict[int, float] = {mav.MAVLINK_MSG_ID_HEARTBEAT: 1.0}
        self._chatter_at = 0.5
        self._mode_reported = self.copter.mode
        self._text_id = 0
        self._commands: dict[int, Callable[[Any], int]] = {
            mav.MAV_CMD_SET_MESSAGE_INTERVAL: self._set_interval,
            mav.MAV_CMD_REQUEST_MESSAGE: self._request_message,
            mav.MAV_CMD_DO_SET_MODE: self._set_mode,
            mav.MAV_CMD_COMPONENT_ARM_DISARM: self._arm_or_disarm,
            mav.MAV_CMD_NAV_TAKEOFF: lambda c: _ACCEPTED if self.copter.take_off(c.param7) else _FAILED,
            mav.MAV_CMD_DO_CHANGE_SPEED: self._change_speed,
            mav.MAV_CMD_DO_PAUSE_CONTINUE: self._pause,
        }

    def fit_gimbal(self, gimbal: Gimbal) -> None:
        self.gimbal, reports = gimbal, self._reports
        reports.by_id[mav.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS] = lambda: gimbal.report(
            int(reports.clock_s * 1000)
        )

    def step(self, dt: float) -> None:
        before = self.copter.uptime_s
        self.copter.step(dt)
        if self.gimbal is not None:
            self.gimbal.step(dt, self.copter.airframe.yaw)
        now = self.copter.uptime_s
        if before == 0:
            self._transmit(_BOOT_TEXT)
        if before < ORIGIN_S <= now and not self.copter.external:
            self._report_home()
        if now >= self._chatter_at:
            self._chatter_at = now + 1
            self._chatter()
        self._report_mode()
        self.missions.step(now)
        for message_id, interval in self._intervals.items():
            if now >= self._due.get(message_id, 0.0) - 1e-6:
                self._due[message_id] = max(self._due.get(message_id, now) + interval, now)
                self._report(message_id)

    def set_all_streams(self, rate_hz: float) -> None:
        """What REQUEST_DATA_STREAM does: it overwrites the intervals set one by one."""
        for message_id in self._reports.by_id.keys() - _NOT_IN_STREAMS:
            self._set_rate(message_id, 1 / rate_hz if rate_hz else None)

    def receive(self, data: bytes) -> None:
        for message in self._port.parse_buffer(data) or ():
            if getattr(message, "target_system", 0) not in (0, 1):
                continue
            match message.get_type():
                case "COMMAND_LONG":
                    handler = self._commands.get(message.command)
                    result = handler(message) if handler else mav.MAV_RESULT_UNSUPPORTED
                    asker = (
                        (message.get_srcSystem(), message.get_srcComponent())
                        if self._version == 2
                        else (0, 0)
                    )
                    self._send(mav.MAVLink_command_ack_message(message.command, result, 0, 0, *asker))
                case "SET_POSITION_TARGET_LOCAL_NED":
                    self.copter.steer(self._target(message))
                case "PARAM_SET" | "PARAM_REQUEST_READ":
                    self._parameter(message.param_id, getattr(message, "param_value", None))
                case "VISION_POSITION_ESTIMATE" if external := self.copter.external:
                    external.receive(
                        self.copter.uptime_s, complex(message.x, message.y), message.z, message.yaw
                    )
                case "GIMBAL_MANAGER_SET_PITCHYAW" if self.gimbal is not None:
                    self.gimbal.point(message)
                case "LANDING_TARGET":
                    self.copter.precision.receive(self.copter.uptime_s, self.copter.place[0], message)
                case "SET_GPS_GLOBAL_ORIGIN" if not self.copter.has_origin:  # a second one is ignored
                    self.copter.origin_given = True
                    self._report_home()
                case name if name.startswith("MISSION_"):
                    self.missions.receive(message, self.copter.uptime_s)
                case "REQUEST_DATA_STREAM":
                    self.set_all_streams(message.req_message_rate * message.start_stop)
                case "TIMESYNC" if message.tc1 == 0:
                    self._send(mav.MAVLink_timesync_message(int(self._reports.clock_s * 1e9), message.ts1))

    def _send(self, message: Any, sender: Any = None) -> None:
        port = sender or self._port
        self._transmit(message.pack(port, force_mavlink1=self._version == 1))
        port.seq = (port.seq + 1) % 256

    def _say(self, text: str, warning: bool) -> None:
        severity = mav.MAV_SEVERITY_CRITICAL if warning else mav.MAV_SEVERITY_INFO
        self._text_id = self._text_id % 65_535 + 1
        shared_id = self._text_id if len(text) >= _TEXT_CHUNK else 0
        for number, start in enumerate(range(0, len(text) + 1, _TEXT_CHUNK)):
            chunk = text[start : start + _TEXT_CHUNK].encode()
            self._send(mav.MAVLink_statustext_message(severity, chunk, shared_id, number))

    def _report(self, message_id: int) -> None:
        if (message := self._reports.by_id[message_id]()) is not None:
            self._send(message)

    def _report_home(self) -> None:
        self._report(mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
        self._report(mav.MAVLINK_MSG_ID_HOME_POSITION)

    def _report_mode(self) -> None:
        """A change of mode brings a heartbeat at once. Arming does not."""
        if self.copter.mode != self._mode_reported:
            self._mode_reported = self.copter.mode
            self._report(mav.MAVLINK_MSG_ID_HEARTBEAT)

    def _chatter(self) -> None:
        """Others' heartbeats, forwarded from other ports, and things that nobody asked for."""
        for system, component, kind in ((255, 190, mav.MAV_TYPE_GCS), (1, 154, mav.MAV_TYPE_GIMBAL)):
            beat = mav.MAVLink_heartbeat_message(
                kind, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE, 3
            )
            self._send(beat, mav.MAVLink(None, system, component))
        second = int(self.copter.uptime_s)
        if second % 10 == 0:
            self._send(mav.MAVLink_timesync_message(0, int(self._reports.clock_s * 1e9)))
            self._send(
                mav.MAVLink_param_value_message(
                    b"STAT_RUNTIME", second, mav.MAV_PARAM_TYPE_INT32, 1367, 65535
                )
            )
        if second % 30 == 29 and not self.copter.armed:
            for refusal in self.copter.arm_refusals():
                self._say(f"PreArm: {refusal}", True)

    def _set_rate(self, message_id: int, interval_s: float | None) -> None:
        self._due.pop(message_id, None)
        if interval_s is None:
            self._intervals.pop(message_id, None)
        else:
            self._intervals[message_id] = interval_s

    def _set_interval(self, command: Any) -> int:
        if command.param1 not in self._reports.by_id or 0 < command.param2 < 3000:
            return _DENIED
        self._set_rate(int(command.param1), command.param2 / 1e6 if command.param2 > 0 else None)
        return _ACCEPTED

    def _request_message(self, command: Any) -> int:
        if command.param1 not in self._reports.by_id:
            return _FAILED
        self._report(int(command.param1))
        return _ACCEPTED

    def _set_mode(self, command: Any) -> int:
        if not command.param1:
            return _DENIED
        mode = next((name for name, number in MODES.items() if number == command.param2), None)
        changed = mode is not None and self.copter.set_mode(mode)
        self._report_mode()
        return _ACCEPTED if changed else _FAILED

    def _arm_or_disarm(self, command: Any) -> int:
        copter, forced = self.copter, command.param2 == _FORCE
        if bool(command.param1) == copter.armed:
            return _ACCEPTED
        if copter.armed:
            if not (copter.landed or forced):
                return _FAILED
            copter.disarm()
        elif not forced and (refusals := copter.arm_refusals()):
            for refusal in refusals:
                self._say(f"Arm: {refusal}", True)
            return _FAILED
        else:
            copter.arm()
            self._report_home()
        return _ACCEPTED

    def _change_speed(self, command: Any) -> int:
        if not command.param2 > 0:
            return _DENIED
        self.copter.change_speed(command.param2)
        return _ACCEPTED

    def _pause(self, command: Any) -> int:
        self.copter.paused = not command.param1
        return _ACCEPTED

    def _parameter(self, name: str, value: float | None) -> None:
        """An unknown name gets no reply, and an integer is truncated."""
        stored = self.copter.parameters
        if name not in stored:
            return
        if value is not None and math.isfinite(value):
            stored[name] = value if name.startswith(_FLOAT_PARAMETERS) else float(math.trunc(value))
        self._send(
            mav.MAVLink_param_value_message(
                name.encode(), stored[name], mav.MAV_PARAM_TYPE_REAL32, 1367, 65535
            )
        )

    def _target(self, m: Any) -> Target:
        """Ignoring one axis discards its whole vector, and a refused target stops the aircraft."""
        has_point, has_velocity = not m.type_mask & 0x007, not m.type_mask & 0x038
        offset = m.coordinate_frame in (mav.MAV_FRAME_LOCAL_OFFSET_NED, mav.MAV_FRAME_BODY_NED)
        numbers = [*(m.x, m.y, m.z) * has_point, *(m.vx, m.vy, m.vz) * has_velocity]
        if not (offset or m.coordinate_frame == mav.MAV_FRAME_LOCAL_NED):
            return Target(yaw_rate=0.0)
        if not numbers or not all(map(math.isfinite, numbers)):
            return Target(yaw_rate=0.0)

        heading = self.copter.airframe.yaw if m.coordinate_frame == mav.MAV_FRAME_BODY_NED else 0.0
        turn, (level, down) = cmath.rect(1, heading), self.copter.place if offset else (0, 0.0)
        return Target(
            point=(level + self._reports.from_local(m.x, m.y) * turn, down + m.z) if has_point else None,
            velocity=(complex(m.vx, m.vy) * turn, m.vz) if has_velocity else (0, 0.0),
            yaw=None if m.type_mask & 0x400 else heading + m.yaw,
            yaw_rate=None if m.type_mask & 0x800 else m.yaw_rate,
            acceleration=0 if m.type_mask & 0x1C0 else complex(m.afx, m.afy) * turn,
        )
