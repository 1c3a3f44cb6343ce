"""The NaviCtrl, between the host and the FlightCtrl. It stores waypoints, but does not fly them."""

import math
import struct
from collections.abc import Callable

from flightd.sim._mikrokopter.flight_ctrl import FlightCtrl
from flightd.sim._mikrokopter.uart import Receiver, framed

_ESCAPE = bytes([0x1B, 0x1B, 0x55, 0xAA, 0x00])
_MOST_POINTS, _STREAMS_END_S = 31, 4.0


class NaviCtrl:
    def __init__(
        self, flight_ctrl: FlightCtrl, home_deg: tuple[float, float], transmit: Callable[[bytes], None]
    ) -> None:
        self.redirected = False
        self.points: list[bytes] = []
        self._flight_ctrl, self._home_deg, self._transmit = flight_ctrl, home_deg, transmit
        self._receiver, self._parameters, self._tail = Receiver(150), dict[int, bytes](), b""
        self._interval_s, self._due, self._subscribed_at = 0.0, 0.0, -math.inf

    def from_flight_ctrl(self, data: bytes) -> None:
        if self.redirected:
            self._transmit(data)

    def receive(self, now: float, data: bytes) -> None:
        if self.redirected:
            self.redirected, self._tail = _ESCAPE not in self._tail + data, data[-4:]
            self._flight_ctrl.receive(now, data)
            return
        for address, letter, payload, raw in self._receiver.feed(data):
            if address == "b" and letter in "by":
                self._flight_ctrl.receive(now, raw)
            elif letter == "v":
                self._answer("V", bytes([0, 24, 11, 0, 1]).ljust(10, b"\0"))
            elif letter == "o" and payload:
                self._interval_s, self._subscribed_at = payload[0] / 100, now
            elif address == "c":
                self._handle(letter, payload.ljust(30, b"\0"))

    def step(self, now: float) -> None:
        if (
            not self.redirected
            and self._interval_s
            and self._due <= now < self._subscribed_at + _STREAMS_END_S
        ):
            self._due = now + self._interval_s
            sensed, data = self._flight_ctrl.sensed, bytearray(82)
            lat, lon = (round(degrees * 1e7) for degrees in self._home_deg)
            struct.pack_into("<BiiiB", data, 0, 5, lon, lat, 0, 1)
            struct.pack_into("<BBh", data, 49, len(self.points), 9, round(sensed.height_m * 20))
            data[57], data[67] = round(10 * sensed.volts), sensed.motors_on
            self._answer("O", bytes(data))

    def _answer(self, letter: str, payload: bytes) -> None:
        self._transmit(framed("c", letter, payload))

    def _handle(self, letter: str, payload: bytes) -> None:
        first, valid, index = payload[0], payload[12], payload[18]
        match letter:
            case "u":
                self.redirected = first == 0
            case "z":
                self._answer("Z", payload[:2])
            case "e":
                self._answer("E", b"No Error".ljust(25, b"\0"))
            case "j":
                self._parameters |= {payload[1]: payload[2:4]} if first else {}
                self._answer("J", payload[1:2] + self._parameters.get(payload[1], bytes(2)))
            case "s" if valid == 1 and index:
                self.points = [payload[:30]]
            case "w":
                if stored := valid == 1 and index == len(self.points) + 1 <= _MOST_POINTS:
                    self.points.append(payload[:30])
                elif not valid and not index:
                    self.points = []
                self._answer("W", bytes([index * stored]))
            case "x" if first:
                point = bytes([first]) + self.points[first - 1] if first <= len(self.points) else b""
                self._answer("X", bytes([len(self.points)]) + point)
