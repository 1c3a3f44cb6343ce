"""The FlightCtrl's serial port: one frame in at a time, one out at a time, and no check on who is flying."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from flightd.sim._mikrokopter.uart import Receiver, framed

_HANDLING_S, _STREAMS_END_S, _COMPASS_S, _MOTOR_TEST_S = 0.002, 4.0, 0.1, 0.5
_LABELS = {0: "AngleNick", 1: "AngleRoll", 7: "Gas", 9: "Voltage [0.1V]", 10: "Receiver Level", 12: "Motor 1"}
_MIXER = (
    b"\1" + b"Quadro".ljust(12, b"\0") + struct.pack("8b", 64, 64, 0, 64, 64, -64, 0, 64).ljust(64, b"\0")
)
_CYCLE_S = 20 * 256 * 8 / 20e6  # twenty overflows of timer 0
_GIER_GRAD_FAKTOR = 1220  # a degree of the yaw gyro's sum, from board 2.0 on


def _factory_slots(old: bool) -> dict[int, bytes]:
    """Only the revision and Gier_P, which is byte 25, mean anything."""
    revision, gains = (85, (12, 6, 6, 6, 6)) if old else (106, (6, 6, 4, 4, 4))
    return {
        slot: bytes([revision, *range(slot, slot + 24), gain, *range(slot + 25, slot + 90)])
        for slot, gain in enumerate(gains, start=1)
    }


def _past_dead_band(stick: float) -> float:
    return stick - 4 if stick > 4 else stick + 4 if stick < -4 else 0.0


def _channel(counts: float) -> float:
    return min(max(counts, -127), 127)


@dataclass
class Sticks:
    """Counts, as the receiver gives them. Positive is nose down, left down and turn left."""

    nick: float = 0.0
    roll: float = 0.0
    yaw: float = 0.0
    gas: float = -120.0
    switch: bool = False


@dataclass
class Sensed:
    angles_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)  # nick, roll and heading
    height_m: float = 0.0
    volts: float = 16.6
    receiver: int = 200
    motors_on: bool = False
    sticks: Sticks = field(default_factory=Sticks)


class FlightCtrl:
    def __init__(self, old: bool, baud: int, transmit: Callable[[bytes], None]) -> None:
        self.sensed = Sensed()
        self.harmed: list[str] = []  # the letters that it obeyed, with the motors on, to its ruin
        self.dropped = 0  # frames that came while it held another
        self.active_slot = 3  # the pilot chooses another with the sticks, as the gyros are calibrated
        self._old, self._byte_s, self._transmit = old, 10 / baud, transmit
        self._gas_offset = 120 if old else 127
        self._receiver, self._control = Receiver(170 if old else 220), bytes(11 if old else 7)
        self._pending: dict[str, Callable[[], bytes]] = {}
        self._streams: dict[str, list[float]] = {}  # the interval, and when it is next due
        self._slots = _factory_slots(old)
        self._mixer, self._motor_blocks, self._serial_channels = _MIXER, [bytes(8)] * 4, [0] * 12
        self._test: tuple[float, bytes] = (-math.inf, bytes(4))
        self._received_at = self._access_at = self._subscribed_at = self._free_at = (
            self._compass_at
        ) = -math.inf
        self._now = 0.0

    @property
    def obeying(self) -> bool:
        return bool(self._control[10 if self._old else 5] & 1) and self.sensed.sticks.switch

    def mixed(self) -> tuple[float, float, float, float]:
        """Nick, roll, turn to the right, and gas from zero: the pilot's, with the host's mixed in.

        Old firmware adds the host's yaw after the dead band, and new firmware before it.
        """
        sticks = self.sensed.sticks
        nick, roll, gas = sticks.nick, sticks.roll, sticks.gas + self._gas_offset
        turn = _past_dead_band(-sticks.yaw)
        if not self.obeying:
            return nick, roll, turn, max(gas, 0.0)
        if self._old:
            more = struct.unpack_from("<3bB", self._control, 3)
            return nick + more[0], roll + more[1], turn + more[2], max(min(gas, more[3]), 0.0)
        more = struct.unpack_from("<4b", self._control)
        gas = gas + more[3] if self._control[5] & 2 else min(gas, more[3] + 127)
        turn = _past_dead_band(-_channel(sticks.yaw + more[2]))
        return _channel(nick + more[0]), _channel(roll + more[1]), turn, max(gas, 0.0)

    def turn_deg_s(self, turn: float) -> float:
        """Each cycle takes this much from the gyro's sum, which the motors then bring back to zero."""
        gier_p, stick = self._slots[self.active_slot][25], int(turn)
        soll_gier = int(gier_p * stick * abs(stick) / 512) + int(gier_p * stick / 4)  # as C divides
        return soll_gier / _GIER_GRAD_FAKTOR / _CYCLE_S

    def receive(self, now: float, data: bytes) -> None:
        for address, letter, payload, raw in self._receiver.feed(data):
            if now - len(raw) * self._byte_s - self._received_at < _HANDLING_S / 2:
                self.dropped += 1
                continue
            self._received_at = self._now = now
            if letter in ("abdhlpt" if self._old else "b"):
                self._access_at = now
            if self.sensed.motors_on and (letter in "RK" or (address == "b" and letter in "qfm")):
                self.harmed.append(letter)
            self._handle(letter, payload)
            if address == "b":
                self._handle_own(letter, payload.ljust(1, b"\0"))
        self.step(now)

    def step(self, now: float) -> None:
        """What is waiting goes out as soon as the line is free, with the values of that moment."""
        self._now = now
        if now - self._access_at > (5.1 if self._old else 2.0):
            self._control = bytes(len(self._control))
        if now - self._subscribed_at > _STREAMS_END_S:
            self._streams.clear()
        for letter, stream in self._streams.items():
            if now >= stream[1] - 1e-6 and now >= self._free_at:
                stream[1] = now + stream[0]
                self._pending[letter] = {"D": self._debug, "C": self._angles, "H": self._display}[letter]
        if now >= self._free_at and self._old and now - self._compass_at > _COMPASS_S:
            self._compass_at = now
            self._send(framed("d", "k", self._angles()[:4] + bytes(4)))
        while self._pending and self._free_at < now + _HANDLING_S:
            letter = next(iter(self._pending))
            self._send(framed("b", letter, self._pending.pop(letter)()))

    def _send(self, data: bytes) -> None:
        self._free_at = max(self._free_at, self._now) + len(data) * self._byte_s
        self._transmit(data)

    def _answer(self, letter: str, payload: bytes = b"") -> None:
        self._pending[letter.upper()] = lambda: payload

    def _handle(self, letter: str, payload: bytes) -> None:
        """What it takes at any address."""
        first = payload[0] if payload else 0
        match letter:
            case "b" if self._old or len(payload) == 9:
                self._control = (payload + self._control[len(payload) :])[: len(self._control)]
                if number := self._control[9 if self._old else 4]:
                    self._answer("b", bytes([number]))
            case "v":
                self._answer("v", bytes([0, 84, 11] if self._old else [2, 12, 11]).ljust(10, b"\0"))
            case "a":
                labels = _LABELS | {5: "Height Value" if self._old else "Altitude [0.1m]"}
                self._answer("a", bytes([min(first, 31)]) + labels.get(first, str(first)).ljust(16).encode())
            case "d" | "c" | "h":
                interval = payload[1 if letter == "h" else 0] / 100
                self._subscribed_at = self._now
                self._streams[letter.upper()] = [interval or math.inf, self._now if interval else math.inf]
            case "l":
                self._answer("l", bytes([first, 17]) + self._display())
            case "g":
                self._answer("g", self._control)
            case "t":
                self._test = self._now, payload[:4]
                self._answer("t")

    def _handle_own(self, letter: str, payload: bytes) -> None:
        first, running = payload[0], self.sensed.motors_on
        slot = self.active_slot if first == 255 else min(max(first, 1), 5)
        match letter:
            case "p":
                self._pending["P"] = self._channels
            case "q":
                self._answer("q", bytes([slot]) + self._slots[slot])
            case "s":
                if stored := first == slot and payload[1] == self._slots[slot][0] and not running:
                    self._slots[slot], self.active_slot = payload[1:92].ljust(91, b"\0"), slot
                self._answer("s", bytes([slot * stored]))
            case "f":
                self._answer("f", bytes([self.active_slot]))
            case "n":
                self._answer("n", self._mixer)
            case "m":
                self._mixer = payload[:77] if first == 1 else self._mixer
                self._answer("m", bytes([first == 1]))
            case "y":
                self._serial_channels = list(struct.unpack_from("12b", payload.ljust(12, b"\0")))
            case "u" | "w":
                error = 1 if running else 0 if 1 <= first <= 4 else 2
                if letter == "w" and not error:
                    self._motor_blocks[first - 1] = payload[1:9]
                block = bytes([first]) + self._motor_blocks[(first - 1) % 4]
                self._answer(letter, bytes([not error, error]) + block * (letter == "u"))

    def _angles(self) -> bytes:
        return struct.pack("<3h8x", *(round(10 * angle) for angle in self.sensed.angles_deg))

    def _display(self) -> bytes:
        return f"{'+ MikroKopter +':20}{f'{self.sensed.volts:.1f} V':60}".encode()

    def _channels(self) -> bytes:
        sticks, channels = self.sensed.sticks, [0] * (26 if self._old else 35)
        channels[1:6] = map(
            round, (sticks.gas, sticks.roll, sticks.nick, sticks.yaw, 127 if sticks.switch else -127)
        )
        first = 13 if self._old else 17
        channels[first : first + 12] = self._serial_channels
        return struct.pack(f"<{len(channels)}h", *channels)

    def _debug(self) -> bytes:
        sensed, analog, gas = self.sensed, [0] * 32, round(self.mixed()[3])
        testing = self._now - self._test[0] < _MOTOR_TEST_S
        analog[:2] = (round(10 * angle) for angle in sensed.angles_deg[:2])
        analog[5], analog[7] = round(sensed.height_m / (0.05 if self._old else 0.1)), 4 * gas
        analog[9], analog[10] = round(10 * sensed.volts), sensed.receiver
        analog[12:16] = [max(gas, 8)] * 4 if sensed.motors_on else self._test[1] if testing else bytes(4)
        return struct.pack("<2x32h", *analog)
