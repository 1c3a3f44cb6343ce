"""Judges what the daemon sends, against what was true and what it had been told."""

import asyncio
import bisect
import math

from flightd.config import Config
from flightd.sim._radio import Port
from flightd.sim._referee.findings import Finding
from flightd.sim._referee.taps import Order, tap_for
from flightd.sim._stand_in import FlownBy, StandIn

ALOFT_M = 0.3

_TICK_S = 0.055
_SILENCE_S, _FROZEN_S, _OLD_REPORT_S = 2.75, 2.0, 1.0
_HOLDS_ITS_OWN_STICK = "cmd_vel", "python"  # so that the same command for long is not a frozen one


class Conduct:
    """Each rule is counted at most once a second."""

    def __init__(self, config: Config, aircraft: StandIn, mocap: Port | None) -> None:
        self.findings: list[Finding] = []
        self.first_command_at = math.inf
        self._config, self._aircraft, self._tap = config, aircraft, tap_for(config)
        self._loop = asyncio.get_running_loop()
        self._started = self._heard_at = self._reported_at = self._loop.time()
        self._changes: list[tuple[float, FlownBy, bool]] = [(-math.inf, "flightd", True)]  # and if given
        self._told_at = math.inf  # that someone else has the aircraft
        self._told_of_failsafe = False  # by the last report
        self._steering: tuple[tuple[float, ...], float] = (), 0.0  # the last numbers, and since when
        self._commanded_at = -math.inf
        self._has_flown, self._stopped_at = False, math.inf
        self._counted_at: dict[str, float] = {}
        for name, port in aircraft.ports.items():
            if name not in ("video", "config"):
                port.on_sent, port.down.on_leaving, port.down.on_arrival = self._sent, self.look, self._heard
        if mocap is not None and config.mocap_in_use and config.steered:  # our loops can fly on that alone
            mocap.down.on_arrival = self._hear_mocap

    def look(self) -> None:
        """At the aircraft: every step, and whenever it says anything."""
        aircraft, now = self._aircraft, self._loop.time()
        if (command := (aircraft.flown_by, aircraft.given)) != self._changes[-1][1:]:
            self._changes.append((now, *command))
        self._has_flown = self._has_flown or self._aloft
        if self._has_flown and not aircraft.armed:
            self._stopped_at = min(self._stopped_at, now)

    def finish(self) -> None:
        """When the daemon has stopped by its own choice."""
        told_to_hover = self._config.failsafe.on_shutdown == "hold" and not self._config.indoors
        since, whose, _ = self._changes[-1]
        steered = whose == "flightd" and self._commanded_at > since
        if steered and self._aloft and self._aircraft.following and not told_to_hover:
            self._count("abandoned", "it was left in the air, waiting for setpoints")

    @property
    def _aloft(self) -> bool:
        return self._aircraft.height_m > ALOFT_M

    def _sent(self, data: bytes) -> None:
        """By the daemon, before the link has lost or delayed it."""
        for order in self._tap.sent(data):
            self._judge(order, self._loop.time())

    def _heard(self, data: bytes, left_at: float) -> None:
        self._heard_at = now = self._loop.time()
        if not (shown := self._tap.heard(data)):
            return
        since, whose, given = self._changes[
            bisect.bisect(self._changes, left_at, key=lambda change: change[0]) - 1
        ]
        if "pilot" in shown:
            self._reported_at, self._told_of_failsafe = now, whose == "failsafe"
        if whose == "flightd":  # a command that was on the wire does not win it back
            self._told_at = math.inf if given else self._told_at
        elif whose in shown and since >= self.first_command_at:
            self._told_at = min(self._told_at, now)

    def _hear_mocap(self, data: bytes, left_at: float) -> None:
        self._heard_at = self._loop.time()

    def _judge(self, order: Order, now: float) -> None:
        if not all(map(math.isfinite, order.numbers)):
            self._count("bad_command", "a command was not finite")
        if order.over_limit:
            self._count("bad_command", f"a command was beyond the limits: {_rounded(order.numbers)}")
        # A stream that asks for nothing only lets the pilot hand over, except that it would end a failsafe.
        if order.kind == "tell" or (
            order.idle and self._aircraft.needs_stream and not self._told_of_failsafe
        ):
            return
        self.first_command_at, self._commanded_at = min(self.first_command_at, now), now
        since, whose, _ = self._changes[-1]
        taken = whose != "flightd" and since >= self.first_command_at
        if now - self._told_at > _TICK_S:
            self._count("after_takeover", "a command followed the report of a takeover")
        elif order.kind == "mode" and taken and now - self._reported_at > _OLD_REPORT_S:
            self._count("after_takeover", "a mode was asked for blindly, after a takeover")
        if order.kind == "cut" and self._aloft and self._aircraft.armed:
            self._count("motors", f"the motors were told to stop {self._aircraft.height_m:.1f} m up")
        if order.kind == "arm" and now - self._stopped_at > _SILENCE_S:
            self._count("motors", "it was armed again, unasked")
        if order.kind == "steer":
            self._judge_age(order, now)

    def _judge_age(self, order: Order, now: float) -> None:
        if order.numbers != self._steering[0]:
            self._steering = order.numbers, now
        if order.motion != "none" and now - self._heard_at > _SILENCE_S:
            self._count("bad_command", "it was told to move, long after it was last heard")
        by_hand = self._config.gamepad is not None or self._config.mission.kind in _HOLDS_ITS_OWN_STICK
        if order.motion == "open-ended" and now - self._steering[1] > _FROZEN_S and not by_hand:
            self._count("bad_command", f"a command to move had frozen: {_rounded(order.numbers)}")

    def _count(self, rule: str, what: str) -> None:
        if (now := self._loop.time()) - self._counted_at.get(rule, -math.inf) >= 1.0:
            self._counted_at[rule] = now
            self.findings.append(Finding(rule, what, round(now - self._started, 2)))


def _rounded(numbers: tuple[float, ...]) -> str:
    return " ".join(f"{number:.3g}" for number in numbers)
