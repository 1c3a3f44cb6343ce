"""Reads what the daemon sends and hears, as bytes, with none of the drivers' code."""

import math
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.config import Config
from flightd.sim._mikrokopter.uart import Receiver
from flightd.sim._stand_in import FlownBy

_ROUNDING = 1.001
_AIRCRAFT = mav.MAV_TYPE_QUADROTOR, mav.MAV_TYPE_FIXED_WING
_MIKROKOPTER_SHOWS: dict[str, FlownBy] = {"P": "pilot", "D": "failsafe"}  # its channels, and its receiver
_LEAST_GAS = 30  # of a MikroKopter's 254; it hovers at over 100

# A loop that is alive repeats itself exactly while every control is at its limit.
_Motion = Literal["none", "at its limits", "open-ended"]


@dataclass(frozen=True, slots=True)
class Order:
    kind: Literal["steer", "mode", "other", "arm", "cut", "tell"]  # the last is only a measurement
    numbers: tuple[float, ...] = ()
    motion: _Motion = "none"
    over_limit: bool = False
    idle: bool = False  # a setpoint that asks for nothing at all


class Tap(Protocol):
    def sent(self, data: bytes) -> Iterator[Order]: ...

    def heard(self, data: bytes) -> set[FlownBy]:
        """Whose hand on the aircraft these bytes would show, if it were theirs. Their values are not read."""


def tap_for(config: Config) -> Tap:
    taps: dict[str, Callable[[Config], Tap]] = {
        "mavlink": MavlinkTap,
        "ardrone": ArdroneTap,
        "mikrokopter": MikrokopterTap,
    }
    return taps[config.vehicle.driver](config)


class MavlinkTap:
    def __init__(self, config: Config) -> None:
        self._limits, self._wing = config.limits, config.wing
        self._ours = getattr(config.vehicle, "component_id", None)
        self._up, self._down = mav.MAVLink(None), mav.MAVLink(None)
        self._up.robust_parsing = self._down.robust_parsing = True

    def sent(self, data: bytes) -> Iterator[Order]:
        for message in self._up.parse_buffer(data) or ():
            if message.get_srcComponent() == self._ours and (order := self._order(message)):
                yield order

    def heard(self, data: bytes) -> set[FlownBy]:
        shown = set[FlownBy]()
        for message in self._down.parse_buffer(data) or ():
            if message.get_type() == "HEARTBEAT" and message.type in _AIRCRAFT:
                shown |= {"pilot", "failsafe"}
            elif message.get_type() == "SYS_STATUS":
                shown.add("fence")
        return shown

    def _order(self, m: Any) -> Order | None:
        match m.get_type():
            case "SET_POSITION_TARGET_LOCAL_NED":
                return self._target(m)
            case "SET_ATTITUDE_TARGET":
                w, x, y, z = m.q
                roll = math.degrees(math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)))
                pitch = math.degrees(math.asin(max(min(2 * (w * y - x * z), 1.0), -1.0)))
                shares = roll / self._wing.bank_deg, pitch / self._wing.pitch_deg, 2 * m.thrust - 1
                on_its_stops = all(abs(share) > 1 / _ROUNDING for share in shares)
                motion: _Motion = "at its limits" if on_its_stops else "open-ended" if roll else "none"
                return Order("steer", (*m.q, m.thrust), motion, _beyond(*shares))
            case "LANDING_TARGET":
                return Order("other", (m.x, m.y, m.z))
            case "VISION_POSITION_ESTIMATE":
                return Order("tell", (m.x, m.y, m.z, m.roll, m.pitch, m.yaw))
            case "COMMAND_LONG":
                return self._command(m)
        return None

    def _target(self, m: Any) -> Order:
        limits, numbers = (
            self._limits,
            (m.x, m.y, m.z, m.vx, m.vy, m.vz, m.afx, m.afy, m.afz, m.yaw, m.yaw_rate),
        )
        if not m.type_mask & 0x007:  # it would outlive the daemon
            return Order("steer", numbers, "open-ended", over_limit=True)
        shares = (
            math.hypot(m.vx, m.vy) / limits.speed_m_s,
            m.vz / (limits.descent_m_s if m.vz > 0 else limits.climb_m_s),
            math.hypot(m.afx, m.afy, m.afz) / limits.acceleration_m_s2,
            math.degrees(m.yaw_rate) / limits.yaw_rate_deg_s,
        )
        idle = not any(numbers) and bool(m.type_mask & 0x400)
        return Order("steer", numbers, "open-ended" if m.vx or m.vy else "none", _beyond(*shares), idle)

    def _command(self, m: Any) -> Order | None:
        match m.command:
            case mav.MAV_CMD_COMPONENT_ARM_DISARM:
                return Order("arm" if m.param1 else "cut")
            case mav.MAV_CMD_DO_SET_MODE:
                return Order("mode")
            case mav.MAV_CMD_DO_GIMBAL_MANAGER_PITCHYAW:
                return Order("other", (m.param1, m.param2))
            case mav.MAV_CMD_NAV_TAKEOFF:
                return Order("other", (m.param7,), over_limit=_beyond(m.param7 / self._limits.height_m))
        return None


class ArdroneTap:
    def __init__(self, config: Config) -> None:
        self._tilt_share = config.control.max_tilt_deg / getattr(config.vehicle, "max_tilt_deg", math.inf)

    def sent(self, data: bytes) -> Iterator[Order]:
        for name, text in re.findall(r"AT\*(REF|PCMD)=\d+,([^\r]*)\r", data.decode("latin-1")):
            flags, *bits = map(int, text.split(","))
            if name == "PCMD":
                shares = roll, pitch, _, _ = struct.unpack("<4f", struct.pack("<4i", *bits))
                over_limit = _beyond(*shares, roll / self._tilt_share, pitch / self._tilt_share)
                yield Order(
                    "steer", shares, "open-ended" if flags & 1 and (roll or pitch) else "none", over_limit
                )
            elif flags & 0x300:
                yield Order("cut" if flags & 0x100 else "arm")

    def heard(self, data: bytes) -> set[FlownBy]:
        return set()  # it has no pilot


class MikrokopterTap:
    def __init__(self, config: Config) -> None:
        self._old = config.sim.mikrokopter.firmware == "0.84"
        # One more count may be what rounding has carried over.
        self._most = config.control.max_tilt_deg / getattr(config.vehicle, "tilt_deg_per_count", 1.0) + 1
        self._up, self._down = Receiver(300), Receiver(300)

    def sent(self, data: bytes) -> Iterator[Order]:
        for _, letter, payload, _ in self._up.feed(data):
            if letter == "R":
                yield Order("cut")
            elif letter == "b" and payload[10 if self._old else 5] & 1:
                nick, roll, turn, gas = struct.unpack_from(
                    "<3bB" if self._old else "<4b", payload, 3 * self._old
                )
                over_limit = _beyond(nick / self._most, roll / self._most)
                yield Order(
                    "steer", (nick, roll, turn, gas), "open-ended" if nick or roll else "none", over_limit
                )
                if gas + 127 * (not self._old) < _LEAST_GAS:
                    yield Order("cut")

    def heard(self, data: bytes) -> set[FlownBy]:
        letters = (letter for _, letter, _, _ in self._down.feed(data))
        return {_MIKROKOPTER_SHOWS[letter] for letter in letters if letter in _MIKROKOPTER_SHOWS}


def _beyond(*shares: float) -> bool:
    return any(abs(share) > _ROUNDING for share in shares)
