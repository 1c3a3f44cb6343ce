"""Flies a plane round a circle: as a leader, or to identify its model."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from pydantic import Field

from control.circle import CircleTracker, sweep
from estimation.inputs import Number
from estimation.wings import WingEstimate, WingTarget
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.missions._wing import WingMission, WingMissionSettings
from flightd.missions.flight import Flight, MissionError

_ON_CIRCLE_M, _ON_HEIGHT_M = 5.0, 2.0
_CAPTURE_S = 300.0


class CircleMissionSettings(WingMissionSettings):
    kind: Literal["circle"] = "circle"
    sweep_s: Annotated[Number, Field(ge=45)] | None = None  # for `flightd identify`, before `duration_s`


class CircleMission(WingMission):
    settings = CircleMissionSettings
    sees = None

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        super().__init__(config, bus, folder)
        self._settings = cast(CircleMissionSettings, config.mission)
        self._circled_s = 0.0

    async def fly(self, flight: Flight) -> None:
        tracker = self._plan_circle(flight)
        await flight.launch(self._settings.height_m)
        flight.announce("Joining the circle")
        await self._capture(flight, tracker)
        if self._settings.sweep_s is not None:
            flight.announce("Sweeping the controls")
            await self._sweep(flight, tracker, self._settings.sweep_s)
        flight.announce("Circling")
        await self._circle(flight, tracker)

    def results(self) -> dict[str, Any]:
        return {"circled_s": round(self._circled_s, 1)}

    async def _capture(self, flight: Flight, tracker: CircleTracker) -> None:
        circle, elapsed_s = tracker.circle, 0.0

        def step(dt: float, estimate: WingEstimate) -> WingTarget | None:
            nonlocal elapsed_s
            if (elapsed_s := elapsed_s + dt) > _CAPTURE_S:
                raise MissionError(f"the circle has not been reached in {_CAPTURE_S:g} s")
            place = estimate.own.position_ned
            level = abs(place[2] - circle.centre_ned[2]) < _ON_HEIGHT_M
            return None if level and abs(circle.outside_m(place)) < _ON_CIRCLE_M else tracker.step(estimate)

        await flight.steer_wing(self._estimate, step)

    async def _sweep(self, flight: Flight, tracker: CircleTracker, duration_s: float) -> None:
        elapsed_s = 0.0

        def step(dt: float, estimate: WingEstimate) -> WingTarget | None:
            nonlocal elapsed_s
            if (elapsed_s := elapsed_s + dt) >= duration_s:
                return None
            return sweep(tracker.step(estimate), elapsed_s, duration_s, self._config.wing)

        await flight.steer_wing(self._estimate, step)

    async def _circle(self, flight: Flight, tracker: CircleTracker) -> None:
        def step(dt: float, estimate: WingEstimate) -> WingTarget | None:
            self._circled_s += dt
            return (
                tracker.step(estimate) if self._circled_s < (self._settings.duration_s or math.inf) else None
            )

        await flight.steer_wing(self._estimate, step)
