"""The person at the transmitter, without whom a MikroKopter does not leave the ground."""

import cmath
from collections.abc import Iterator

import numpy as np

from flightd.sim._airframe import Airframe
from flightd.sim._mikrokopter.flight_ctrl import FlightCtrl, Sticks
from flightd.sim._world import Wander

_HEADROOM = 40.0  # counts above the hover at which the gas stick is left for the host
_LOWEST_M = 0.8
_PATIENCE_S, _KEEPS_S = 1.5, 30.0


class Pilot:
    """Takes off, hovers roughly over `place`, and hands over until someone takes it.

    Lands what comes back.
    """

    def __init__(
        self,
        airframe: Airframe,
        board: FlightCtrl,
        hover_gas: float,
        wander_m: float,
        rng: np.random.Generator,
    ) -> None:
        self.place: tuple[complex, float] = (0, -2.0)
        self.wants_it_back = False
        self.move_m = 0.0, 0.0, 0.0  # north, east and up, from where it is taken back
        self._airframe, self._board, self._hover = airframe, board, hover_gas
        self._sticks = board.sensed.sticks
        self._hand = Wander(rng, [wander_m] * 3, period_s=3.0)
        self._lean: complex = 0  # what the wind needs
        self._now = self._dt = 0.0
        self._script = self._fly()

    def step(self, now: float, dt: float) -> None:
        self._now, self._dt = now, dt
        next(self._script, None)

    def _fly(self) -> Iterator[None]:
        frame, sticks = self._airframe, self._sticks
        yield from self._wait(1.0)
        self._board.sensed.motors_on = True
        while abs(frame.level - self.place[0]) > 0.6 or abs(frame.down - self.place[1]) > 0.3:
            yield from self._hover_for(0.1, self.place)
        yield from self._hover_for(2.0, self.place)
        while True:
            sticks.switch = True
            yield from self._hover_for(_PATIENCE_S, self.place, unless_obeying=True)
            flown = self._board.obeying
            yield from self._watch()
            if frame.on_ground:
                break
            sticks.switch, spot, since = False, (frame.level, frame.down) if flown else self.place, self._now
            if any(self.move_m):
                spot = spot[0] + complex(*self.move_m[:2]), min(spot[1] - self.move_m[2], -_LOWEST_M)
            yield from self._hover_for(2.0, spot)
            while self.wants_it_back and self._now - since < _KEEPS_S:
                yield from self._hover_for(0.1, spot)
            if self.wants_it_back:
                while not frame.on_ground:
                    yield from self._hover_for(0.1, (spot[0], frame.down + 0.5))
                break
        sticks.gas, sticks.nick, sticks.roll = Sticks().gas, 0.0, 0.0
        yield from self._wait(0.5)
        sticks.switch = False
        yield from self._wait(0.5)
        self._board.sensed.motors_on = False

    def _watch(self) -> Iterator[None]:
        """Hands off, with the gas stick raised, until it has landed or nobody is flying it."""
        sticks, idle_s, abandoned_s = self._sticks, 0.0, 0.0
        while (
            sticks.switch and idle_s < 1.0 and not self.wants_it_back and (abandoned_s or self._board.obeying)
        ):
            sticks.nick, sticks.roll = (stick * (1 - self._dt / 0.2) for stick in (sticks.nick, sticks.roll))
            sticks.gas = min(sticks.gas + 60 * self._dt, self._hover + _HEADROOM)
            idle_s = idle_s + self._dt if self._airframe.on_ground and self._board.mixed()[3] < 30 else 0.0
            yield
            abandoned_s = 0.0 if self._board.obeying else abandoned_s + self._dt
            if abandoned_s > 0.5:
                self.wants_it_back = True

    def _wait(self, seconds: float) -> Iterator[None]:
        until = self._now + seconds
        while self._now < until:
            yield

    def _hover_for(
        self, seconds: float, place: tuple[complex, float], unless_obeying: bool = False
    ) -> Iterator[None]:
        frame, sticks = self._airframe, self._sticks
        for _ in self._wait(seconds):
            if unless_obeying and self._board.obeying:
                return
            north, east, down = self._hand.at(self._now)
            way = place[0] + complex(north, east) - frame.level
            slip = way / max(abs(way), 1.0) - frame.level_velocity
            self._lean += 0 if frame.on_ground else 12 * slip * self._dt
            ahead = (22 * slip + self._lean) * cmath.rect(1, -frame.yaw)
            sticks.nick, sticks.roll = min(max(ahead.real, -40), 40), min(max(-ahead.imag, -40), 40)
            sink = min(max(place[1] + down - frame.down, -0.8), 0.5) - frame.down_velocity
            sticks.gas = self._hover - 20 * sink
            yield
