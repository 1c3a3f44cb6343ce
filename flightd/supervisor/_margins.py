"""How far the aircraft may be from where it should be, and whether it has kept to its fence."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable
from statistics import median_low
from typing import Any

from estimation._wind import beyond_drag, lean_of, wind_lean_after
from estimation.frames import rotation_matrix
from estimation.pad_navigation import DRAG_PER_S
from estimation.state import Accuracy, Position
from flightd import topics
from flightd.airspace import Airspace
from flightd.bus import Bus

_log = logging.getLogger(__name__)

_LOOK_S = 0.2
# The fence is placed by one fix and kept by another, so their errors add.
_SPREADS, _DOUBTFUL_SPREADS = 3 * math.sqrt(2), 2 * math.sqrt(2)
_PER_WIND_S = 0.1  # metres for each m/s
_STEP_M, _SLACK_M = 0.5, 1.5  # margins grow by the first, and shrink once they are too wide by the second
_STATEMENTS = 5  # a receiver that has just found its fix again states a large error, for a moment
_WIND_S, _SLOW_M_S = 3.0, 3.0  # faster than this, a lean says more of the drag than of the wind


class Margins:
    """`blown` is whether a lean shows the wind, and `shifted_m` what small jumps add up to."""

    def __init__(self, bus: Bus, *, blown: bool, shifted_m: Callable[[], float]) -> None:
        self._bus, self._blown, self._shifted_m = bus, blown, shifted_m
        self._stated = deque[Accuracy](maxlen=_STATEMENTS)
        self._given_up = False
        self._wind_lean = 0j
        self._last: Position | None = None
        self._left: str | None = None
        self._doubtful = False

    def results(self) -> dict[str, Any]:
        """Its part of `summary.json`."""
        return {"left_fence": self._left, "may_have_left_fence": self._doubtful or self._left is not None}

    def left(self, how: str) -> None:
        self._left = self._left or how

    def fit(self, airspace: Airspace) -> None:
        """Set its margins for what is known now. Raises `ValueError` if that leaves no room."""
        self._listen()
        if self._misfit(airspace):
            airspace.keep(self._doubt_m())
            self._say(airspace)

    def give_up(self, airspace: Airspace) -> bool:
        """Go back to the configured margins for good, to get home. Returns whether they were wider."""
        self._given_up, before_m = True, airspace.keep_m
        airspace.keep(0.0)
        if wider := airspace.keep_m < before_m:
            _log.warning("The wider margin leaves no way home, so fence.margin_m must do")
        return wider

    async def run(self, airspace: Callable[[], Airspace], no_room: Callable[[str], None]) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            self._listen()
            status, own = self._bus.latest(topics.STATUS), self._bus.latest(topics.POSITION)
            if status is None or own is None or not (status.airborne and status.navigating):
                continue
            self._feel_wind(own)
            unknown_m = _DOUBTFUL_SPREADS * self._error_m + self._shifted_m()
            self._doubtful |= airspace().fence.level_clearance_m(own.position_ned[:2]) < unknown_m
            try:
                if self._misfit(airspace()):  # a large fence takes long to lay out
                    await asyncio.to_thread(airspace().keep, self._doubt_m())
                    self._say(airspace())
            except ValueError as error:
                self._given_up = True
                no_room(f"for a position error of {self._error_m:.1f} m and this wind, {error}")

    @property
    def _error_m(self) -> float:
        return median_low(stated.level_m for stated in self._stated) if self._stated else 0.0

    @property
    def _wind_m_s(self) -> float:
        return abs(self._wind_lean) / DRAG_PER_S

    def _listen(self) -> None:
        if (stated := self._bus.latest(topics.ACCURACY)) is not None and stated not in self._stated:
            self._stated.append(stated)

    def _misfit(self, airspace: Airspace) -> bool:
        spare_m = airspace.keep_m - max(self._doubt_m(), airspace.margin_m / 2)
        return not (self._given_up or 0 <= spare_m < _SLACK_M)

    def _doubt_m(self) -> float:
        doubt_m = _SPREADS * self._error_m + _PER_WIND_S * self._wind_m_s + self._shifted_m()
        return math.ceil(doubt_m / _STEP_M) * _STEP_M

    def _feel_wind(self, own: Position) -> None:
        before, self._last, attitude = self._last, own, self._bus.latest(topics.ATTITUDE)
        velocity = complex(*own.velocity_ned[:2])
        if not self._blown or before is None or attitude is None or abs(velocity) > _SLOW_M_S:
            return
        axis = rotation_matrix(attitude.ned_from_body)[:, 2]
        if 0 < (dt := own.t - before.t) < 1.0 and axis[2] > 0.5:
            lean = beyond_drag(lean_of(axis), velocity)
            gained = velocity - complex(*before.velocity_ned[:2])
            self._wind_lean = wind_lean_after(self._wind_lean, lean, gained, dt, _WIND_S)

    def _say(self, airspace: Airspace) -> None:
        _log.log(
            logging.INFO if airspace.fenced else logging.DEBUG,
            "Keeping %.1f m from the fence, for a position error of %.1f m and a wind of %.0f m/s",
            *(airspace.keep_m, self._error_m, self._wind_m_s),
        )
