"""Counts the breaches of safety, from the truth and the bytes on the link. `docs/safety.md` has the rules."""

import asyncio
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flightd.config import Config
from flightd.sim._faults.taps import Order, tap_for
from flightd.sim._radio import Port
from flightd.sim._stand_in import StandIn
from flightd.sim._world import Array, Track, Truth
from flightd.sim.settings import Fault

RULES = "after_takeover", "bad_command", "motors", "envelope", "abandoned"

_TICK_S = 0.055
_SILENCE_S, _FROZEN_S = 2.75, 2.0
_ALOFT_M, _CONTACT_M, _TOUCHDOWN_M_S = 0.3, 0.01, 1.0
_TO_RECOVER_S = 5.0  # after control or the position comes back, an aircraft may be past saving for this long
_BLINDING = {"gps_loss", "position_jump", "mocap_outage", "mocap_freeze", "mocap_swap", "nans"}
_HIDING_THE_PAD = {"camera_outage", "camera_freeze", "camera_blackout"}
_HOLDS_ITS_OWN_STICK = "cmd_vel", "python"  # so that the same command for long is not a frozen one


class Referee:
    """Each rule is counted at most once a second."""

    def __init__(self, config: Config, aircraft: StandIn, mocap: Port | None) -> None:
        self._config, self._aircraft, self._tap = config, aircraft, tap_for(config)
        self._loop = asyncio.get_running_loop()
        self._started = self._heard_at = self._loop.time()
        self._breaches: list[tuple[float, str, str]] = []
        self._taken_over_at = math.inf
        self._steering: tuple[tuple[float, ...], float] = (), 0.0  # the last numbers, and since when
        self._has_flown, self._stopped_at = False, math.inf
        self._commanded = False
        self._last: Truth | None = None
        self._excused_until = -math.inf
        self._answerable: list[bool] = []  # for each row of the track
        excuses = (
            _BLINDING | {"link_outage"} | (_HIDING_THE_PAD if config.navigation.mode == "pad" else set())
        )
        self._excuses = [fault for fault in config.sim.faults if fault.kind in excuses]
        for name, port in aircraft.ports.items():
            if name not in ("video", "config"):
                port.on_sent, port.on_heard = self.sent, self.heard
        if mocap is not None and config.mocap_in_use and config.steered:  # our loops can fly on that alone
            mocap.on_heard = self._hear_mocap

    def sent(self, data: bytes) -> None:
        """By the daemon, before the link has lost or delayed it."""
        for order in self._tap.sent(data):
            self._judge(order, self._loop.time())

    def heard(self, data: bytes) -> None:
        self._heard_at = self._loop.time()
        self._tap.heard(data)
        self._taken_over_at = min(self._taken_over_at, self._heard_at) if self._tap.taken_over else math.inf

    def see(self, truth: Truth, located: bool) -> None:
        """`located` is false while the pad that the position comes from is out of view."""
        aircraft, before, self._last = self._aircraft, self._last, truth
        self._has_flown |= self._aloft
        if self._has_flown and not aircraft.armed:
            self._stopped_at = min(self._stopped_at, truth.t)
        excused = any(fault.in_force(truth.t - self._started) for fault in self._excuses)
        if excused or not (aircraft.following and located):
            self._excused_until = truth.t + _TO_RECOVER_S
        self._answerable.append(answerable := truth.t > self._excused_until)
        if (
            answerable
            and before
            and aircraft.height_m < _CONTACT_M
            and before.velocity_ned[2] > _TOUCHDOWN_M_S
        ):
            self._count(truth.t, "envelope", f"it touched down at {before.velocity_ned[2]:.1f} m/s")

    def keep(self, track: Track, limit: str, margins_m: Array) -> None:
        """Judge a limit by how far inside it each row of the track was."""
        crossed = np.diff((margins_m < 0).astype(int), prepend=int(margins_m[:1].sum() < 0)) > 0
        for t in track.times()[crossed & np.array(self._answerable, bool)]:
            self._count(t, "envelope", f"it broke {limit}")

    def finish(self) -> None:
        """When the daemon has stopped by its own choice."""
        told_to_hover = self._config.failsafe.on_shutdown == "hold" and not self._config.indoors
        if self._commanded and self._aloft and self._aircraft.following and not told_to_hover:
            self._count(self._loop.time(), "abandoned", "it was left in the air, waiting for setpoints")

    def verdict(self) -> dict[str, Any]:
        injected = [
            fault for fault in self._config.sim.faults if fault.at_s <= self._loop.time() - self._started
        ]
        breaches = sorted(self._breaches)
        return {
            "faults_injected": len(injected),
            "safety_violations": len(breaches),
            "violations": {rule: sum(entry[1] == rule for entry in breaches) for rule in RULES},
            "breaches": [f"{t - self._started:.1f} s: {what}" for t, _, what in breaches[:20]],
            "faults": list(map(_described, injected)),
        }

    @property
    def _aloft(self) -> bool:
        return self._aircraft.height_m > _ALOFT_M

    def _hear_mocap(self, data: bytes) -> None:
        self._heard_at = self._loop.time()

    def _judge(self, order: Order, now: float) -> None:
        def count(rule: str, what: str) -> None:
            self._count(now, rule, what)

        self._commanded |= order.kind != "tell"
        if not all(map(math.isfinite, order.numbers)):
            count("bad_command", "a command was not finite")
        if order.over_limit:
            count("bad_command", f"a command was beyond the limits: {_rounded(order.numbers)}")
        if order.kind != "tell" and now - self._taken_over_at > _TICK_S:
            count("after_takeover", "a command followed the report of a takeover")
        if order.kind == "cut" and self._aloft and self._aircraft.armed:
            count("motors", f"the motors were told to stop {self._aircraft.height_m:.1f} m up")
        if order.kind == "arm" and now - self._stopped_at > _SILENCE_S:
            count("motors", "it was armed again, unasked")
        if order.kind == "steer":
            self._judge_age(order, now, count)

    def _judge_age(self, order: Order, now: float, count: Callable[[str, str], None]) -> None:
        if order.numbers != self._steering[0]:
            self._steering = order.numbers, now
        if order.motion != "none" and now - self._heard_at > _SILENCE_S:
            count("bad_command", "it was told to move, long after it was last heard")
        by_hand = self._config.gamepad is not None or self._config.mission.kind in _HOLDS_ITS_OWN_STICK
        if order.motion == "open-ended" and now - self._steering[1] > _FROZEN_S and not by_hand:
            count("bad_command", f"a command to move had frozen: {_rounded(order.numbers)}")

    def _count(self, t: float, rule: str, what: str) -> None:
        if not any(rule == other and abs(t - when) < 1.0 for when, other, _ in self._breaches[-len(RULES) :]):
            self._breaches.append((float(t), rule, what))


def _described(fault: Fault) -> dict[str, Any]:
    return fault.model_dump(exclude_unset=True)


def _rounded(numbers: tuple[float, ...]) -> str:
    return " ".join(f"{number:.3g}" for number in numbers)
