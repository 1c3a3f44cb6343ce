"""Joins a leader on its circle, and holds a slot behind it by its LEDs."""

import math
from collections import Counter
from pathlib import Path
from typing import Any, Literal, Self, cast

from pydantic import model_validator

from control.circle import CircleTracker
from control.formation import Formation, FormationSettings, Phase, Slot
from estimation.inputs import InputError, Positive
from estimation.state import GlobalPosition
from estimation.wings import LeaderReport, WingEstimate, WingTarget
from flightd import topics
from flightd._perception import Detector
from flightd._perception.leds import LedDetector
from flightd._tables import Tables
from flightd._tables.wing import LeaderConfig
from flightd.bus import Bus
from flightd.missions._wing import WingMission, WingMissionSettings
from flightd.missions.flight import Flight, MissionError
from flightd.topics import FormationStatus

__all__ = ["FormationMission", "FormationMissionSettings", "LeaderConfig"]

_STEEPEST_CAMERA_DEG = 30.0


class FormationMissionSettings(WingMissionSettings, FormationSettings):
    """The circle is the leader's."""

    kind: Literal["formation"] = "formation"
    sweep_to_m: Positive | None = None  # the slot moves to this far behind, and back, within `duration_s`
    give_up_s: Positive = 300.0  # out of the slot

    @property
    def spread_m(self) -> tuple[float, float]:
        return self.standoff_m, 2 * self.stack_m

    def slot_after(self, held_s: float) -> Slot:
        if self.sweep_to_m is None or self.duration_s is None:
            return self.slot
        share = abs(1 - 2 * held_s / self.duration_s)
        behind_m = self.sweep_to_m + share * (self.slot.behind_m - self.sweep_to_m)
        return self.slot.model_copy(update={"behind_m": behind_m})

    @model_validator(mode="after")
    def _sweep_has_room(self) -> Self:
        if self.sweep_to_m is not None and self.duration_s is None:
            raise ValueError("sweep_to_m needs a duration_s")
        if self.sweep_to_m is not None and not self.min_separation_m < self.sweep_to_m <= self.standoff_m:
            raise ValueError("sweep_to_m must lie between min_separation_m and standoff_m")
        return self


class FormationMission(WingMission):
    settings = FormationMissionSettings
    sees = "leds"

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        super().__init__(config, bus, folder)
        self._settings = cast(FormationMissionSettings, config.mission)
        self._reports = bus.subscribe(topics.LEADER, size=50)
        self._leader_height_m = self._held_s = 0.0
        self._entered: Counter[str] = Counter()
        self._formation(self._rehearsal)  # for its gains

    async def fly(self, flight: Flight) -> None:
        formation = self._formation(self._plan_circle(flight))
        await flight.launch(self._settings.height_m - self._settings.stack_m)
        in_slot = await self._keep_slot(flight, formation)
        await self._leave(flight, formation)
        if not in_slot:
            raise MissionError(
                f"out of the slot for {self._settings.give_up_s:g} s, which is mission.give_up_s"
            )

    @classmethod
    def check(cls, config: Tables) -> None:
        super().check(config)
        if config.leader is None:
            raise InputError("leader: missing. Give its telemetry's url, and the pattern of its LEDs.")
        if abs(config.camera.mount.pitch_deg) > _STEEPEST_CAMERA_DEG:
            raise InputError("camera.mount: it must look ahead at the leader. Give its pitch_deg, near 0.")
        _ = config.leader.leds_frd_m, config.camera.lens  # reading them checks them

    def detector(self, config: Tables, bus: Bus) -> Detector:
        detector = LedDetector(bus, config)
        detector.expect = self._filter.expect
        return detector

    def needs(self) -> str | None:
        """The leader goes first, so that the two never share the runway or the climb."""
        for _, report in self._reports.drain():
            if isinstance(report, LeaderReport) and isinstance(report.measurement, GlobalPosition):
                self._leader_height_m = report.measurement.height_above_home_m
        if self._leader_height_m < self._settings.height_m - self._settings.stack_m / 2:
            return "the leader has not climbed to its circle"
        return super().needs()

    def results(self) -> dict[str, Any]:
        return {"held_s": round(self._held_s, 1), "phases": dict(self._entered)}

    def _formation(self, tracker: CircleTracker) -> Formation:
        return Formation(tracker, self._settings, self._config.wing.dynamics, self._config.wing)

    async def _keep_slot(self, flight: Flight, formation: Formation) -> bool:
        """Join, close and hold, as often as it takes. Returns whether the slot was held for its time."""
        settings, away_s = self._settings, 0.0

        def step(dt: float, estimate: WingEstimate) -> WingTarget | None:
            nonlocal away_s
            holding = formation.phase is Phase.HOLD
            self._held_s, away_s = self._held_s + dt * holding, 0.0 if holding else away_s + dt
            if self._held_s >= (settings.duration_s or math.inf) or away_s > settings.give_up_s:
                return None
            formation.slot = settings.slot_after(self._held_s)
            target = formation.step(estimate)
            self._tell(flight, formation, estimate.t)
            return target

        await flight.steer_wing(self._estimate, step, topics.LEADER_POSE)
        return away_s <= settings.give_up_s

    async def _leave(self, flight: Flight, formation: Formation) -> None:
        """The autopilot's return knows nothing of the leader, so it begins well clear."""

        def step(dt: float, estimate: WingEstimate) -> WingTarget | None:
            target = formation.leave(estimate)
            self._tell(flight, formation, estimate.t)
            return target

        await flight.steer_wing(self._estimate, step)

    def _tell(self, flight: Flight, formation: Formation, now: float) -> None:
        last, phase = self._bus.latest(topics.FORMATION), formation.phase.value
        if last is None or last.phase != phase:
            self._entered[phase] += 1
            self._bus.publish(topics.FORMATION, FormationStatus(now, phase, formation.reason))
            flight.announce(f"{phase.capitalize()}: {formation.reason}")
