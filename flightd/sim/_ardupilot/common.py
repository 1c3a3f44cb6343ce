"""The MAVLink port of every stand-in autopilot, with ArduPilot's habits unless a subclass has others.

It parses with pymavlink alone, not with the driver's codec.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.sim._ardupilot.firmware import Firmware, choose_mode
from flightd.sim._ardupilot.missions import Missions
from flightd.sim._ardupilot.reports import Reports
from flightd.sim._stand_in import FlownBy
from flightd.sim.settings import SimSettings

_FORCE = 21196
_GROUND_STATION = 255
_TEXT_CHUNK = 50
_NOT_IN_STREAMS = (
    mav.MAVLINK_MSG_ID_HEARTBEAT,
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE,
    mav.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED,
    mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN,
    mav.MAVLINK_MSG_ID_HOME_POSITION,
    mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
)
_ESTIMATED = "x", "vy", "roll", "yawspeed", "airspeed"
ACCEPTED: int = mav.MAV_RESULT_ACCEPTED
DENIED: int = mav.MAV_RESULT_DENIED
FAILED: int = mav.MAV_RESULT_FAILED


def sender_of(command: Any) -> FlownBy:
    return "pilot" if command.get_srcSystem() == _GROUND_STATION else "flightd"


class MavlinkPort(ABC):
    """Bytes in through `receive`, bytes out through `transmit`, and time through `step`."""

    _boot_text: bytes
    _missions = Missions

    def __init__(
        self, firmware: Firmware, reports: Reports, settings: SimSettings, transmit: Callable[[bytes], None]
    ) -> None:
        self._firmware, self._reports, self.board = firmware, reports, reports.board
        self.tunes_at: list[float] = []  # when its buzzer played for someone, by its uptime
        self.missions = self._missions(self._send, self._reports.by_id[mav.MAVLINK_MSG_ID_HOME_POSITION])
        self._transmit, self._version = transmit, settings.radio.mavlink_version
        self._port = mav.MAVLink(None, 1, 1)
        self._port.robust_parsing = True
        self.sends_nans = False
        self._boot()
        self._text_id = 0
        self._commands: dict[int, Callable[[Any], int]] = {
            mav.MAV_CMD_SET_MESSAGE_INTERVAL: self._set_interval,
            mav.MAV_CMD_REQUEST_MESSAGE: self._request_message,
            mav.MAV_CMD_DO_SET_MODE: self._set_mode,
            mav.MAV_CMD_COMPONENT_ARM_DISARM: self._arm_or_disarm,
        }

    def reboot(self) -> None:
        self._firmware.reboot()
        self.board.boot()
        self._boot()

    def _boot(self) -> None:
        self._intervals = {mav.MAVLINK_MSG_ID_HEARTBEAT: 1.0}  # nothing else is sent until asked for
        self._due: dict[int, float] = {mav.MAVLINK_MSG_ID_HEARTBEAT: 1.0}
        self._chatter_at = 0.5
        self._mode_reported = self._firmware.mode

    def step(self, dt: float) -> None:
        before, had_origin = self._firmware.uptime_s, self._firmware.has_origin
        self._advance(dt)
        now = self._firmware.uptime_s
        if before == 0:
            self._transmit(self._boot_text)
        if self._firmware.has_origin and not had_origin:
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
                    self._acknowledge(message, handler(message) if handler else mav.MAV_RESULT_UNSUPPORTED)
                case "PARAM_SET" | "PARAM_REQUEST_READ":
                    if reply := self.board.answer(message):
                        self._send(reply)
                case "PLAY_TUNE":
                    self.tunes_at.append(self._firmware.uptime_s)
                case name if name.startswith("MISSION_"):
                    self.missions.receive(message, self._firmware.uptime_s)
                    if "RALLY_TOTAL" in self._firmware.parameters:
                        self._firmware.parameters["RALLY_TOTAL"] = len(self.missions.rally_points)
                case "REQUEST_DATA_STREAM":
                    self.set_all_streams(message.req_message_rate * message.start_stop)
                case "TIMESYNC" if message.tc1 == 0:
                    self._send(mav.MAVLink_timesync_message(int(self._reports.clock_s * 1e9), message.ts1))
                case _:
                    self._handle(message)

    @abstractmethod
    def _handle(self, message: Any) -> None:
        """A message that each firmware takes in its own way, if at all."""

    def _advance(self, dt: float) -> None:
        self._firmware.step(dt)

    def _acknowledge(self, command: Any, result: int) -> None:
        asker = (command.get_srcSystem(), command.get_srcComponent()) if self._version == 2 else (0, 0)
        self._send(mav.MAVLink_command_ack_message(command.command, result, 0, 0, *asker))

    def _send(self, message: Any, sender: Any = None) -> None:
        if self._version == 1 and message.get_msgId() > 255:
            return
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
            for name in message.fieldnames if self.sends_nans else ():
                if isinstance(getattr(message, name), float) and name in _ESTIMATED:
                    setattr(message, name, math.nan)
            self._send(message)

    def _report_home(self) -> None:
        self._report(mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
        self._report(mav.MAVLINK_MSG_ID_HOME_POSITION)

    def _report_mode(self) -> None:
        """A change of mode brings a heartbeat at once. Arming does not."""
        if self._firmware.mode != self._mode_reported:
            self._mode_reported = self._firmware.mode
            self._report(mav.MAVLINK_MSG_ID_HEARTBEAT)

    def _chatter(self) -> None:
        """Others' heartbeats, forwarded from other ports, and things that nobody asked for."""
        for system, component, kind in (
            (_GROUND_STATION, 190, mav.MAV_TYPE_GCS),
            (1, 154, mav.MAV_TYPE_GIMBAL),
        ):
            beat = mav.MAVLink_heartbeat_message(
                kind, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE, 3
            )
            self._send(beat, mav.MAVLink(None, system, component))
        second = int(self._firmware.uptime_s)
        if second % 10 == 0:
            self._send(mav.MAVLink_timesync_message(0, int(self._reports.clock_s * 1e9)))
            self._send(
                mav.MAVLink_param_value_message(
                    b"STAT_RUNTIME", second, mav.MAV_PARAM_TYPE_INT32, 1367, 65535
                )
            )
        if second % 30 == 29 and not self._firmware.armed:
            for refusal in self._reports.arm_refusals():
                self._say(f"PreArm: {refusal}", True)

    def _set_rate(self, message_id: int, interval_s: float | None) -> None:
        self._due.pop(message_id, None)
        if interval_s is None:
            self._intervals.pop(message_id, None)
        else:
            self._intervals[message_id] = interval_s

    def _set_interval(self, command: Any) -> int:
        if command.param1 not in self._reports.by_id or 0 < command.param2 < 3000:
            return DENIED
        self._set_rate(int(command.param1), command.param2 / 1e6 if command.param2 > 0 else None)
        return ACCEPTED

    def _request_message(self, command: Any) -> int:
        if command.param1 not in self._reports.by_id:
            return FAILED
        self._report(int(command.param1))
        return ACCEPTED

    def _set_mode(self, command: Any) -> int:
        if not command.param1:
            return DENIED
        mode = next((name for name, number in self._firmware.modes.items() if number == command.param2), None)
        changed = mode is not None and choose_mode(self._firmware, mode, sender_of(command))
        self._report_mode()
        return ACCEPTED if changed else FAILED

    def _arm_or_disarm(self, command: Any) -> int:
        firmware, forced = self._firmware, command.param2 == _FORCE
        if bool(command.param1) == firmware.armed:
            return ACCEPTED
        if firmware.armed:
            if not (firmware.landed or forced):
                return FAILED
            firmware.disarm()
        elif not forced and (refusals := self._reports.arm_refusals()):
            for refusal in refusals:
                self._say(f"Arm: {refusal}", True)
            return FAILED
        else:
            firmware.arm()
            self._report_home()
        return ACCEPTED
