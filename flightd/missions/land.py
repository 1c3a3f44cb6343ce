"""Lands on the pad."""

from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from control.landing import Lander, LandingSettings, Stage
from control.station import station_on, way_to
from estimation.frames import rotation_matrix, vec3
from estimation.inputs import InputError
from estimation.pad_track import PadState
from estimation.setpoints import LandingTarget, Setpoint, VelocityTarget
from estimation.state import Position
from flightd import topics
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.missions._pad import PadMission, PadMissionSettings
from flightd.missions.flight import Flight, MissionError
from flightd.supervisor._facts import Approach
from flightd.supervisor._ground import OverPad

_PRESS_S = 4.0  # for the autopilot to notice the ground
_INITIALISE_S = 2.5  # ArduPilot steers for a target only after two seconds of it
_FED_UNSEEN_S = 1.5
_AUTOPILOT_GATE = {"commit_m": 0.9, "tolerance_m": 0.3}
_TOUCHING_SHARE, _TOUCHING_M = 0.6, 0.3  # of the height at which it commits, and at most
_APPROACH = {
    Stage.ALIGN: Approach.LANDING,
    Stage.DESCEND: Approach.LANDING,
    Stage.COMMIT: Approach.COMMITTED,
    Stage.DOWN: Approach.COMMITTED,
}
_PRECISION_LANDING = {"PLND_ENABLED": 1.0, "PLND_TYPE": 1.0}


class LandSettings(PadMissionSettings, LandingSettings):
    kind: Literal["land"] = "land"
    method: Literal["flightd", "autopilot"] = "flightd"  # which of them steers the descent


class Land(PadMission):
    settings = LandSettings

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        super().__init__(config, bus, folder)
        self._settings = cast(LandSettings, config.mission)
        self._failures: list[str] = []
        self._fed_s = 0.0

    async def fly(self, flight: Flight) -> None:
        settings, config = self._settings, self._config
        ceiling_down_m = flight.launch_ned[2] - settings.search_height_m
        if settings.method == "autopilot":  # it is slower to stop, and its aim is its own affair
            wider = {key: max(getattr(settings, key), least) for key, least in _AUTOPILOT_GATE.items()}
            settings = settings.model_copy(update=wider)
        await flight.launch(settings.search_height_m)
        while True:  # a landing that someone calls off begins again
            lander = Lander(settings, config.limits, flight.response_s, ceiling_down_m)
            self._failures = lander.failures
            while lander.stage is not Stage.DOWN:
                await self._find_pad(flight)
                await self._approach(flight, lander, min(_TOUCHING_SHARE * settings.commit_m, _TOUCHING_M))
                if len(lander.failures) >= settings.attempts:
                    raise MissionError(f"no landing in {settings.attempts} attempts: {lander.failures[-1]}")
            await flight._touch_down()

    @classmethod
    def check(cls, config: Tables) -> None:
        super().check(config)
        settings = cast(LandSettings, config.mission)
        if settings.commit_m >= settings.search_height_m:
            raise InputError("mission.commit_m: it must be below mission.search_height_m.")
        if config.fence.floor_m is not None and config.fence.floor_m > -1:
            raise InputError("fence.floor_m: a landing cannot keep above a floor. Remove it.")
        if settings.method != "autopilot":
            return
        if config.vehicle.driver != "mavlink" or config.indoors:
            raise InputError('mission.method: "autopilot" needs ArduCopter, flying by its own position.')
        if not _PRECISION_LANDING.items() <= getattr(config.vehicle, "parameters", {}).items():
            raise InputError(
                'mission.method: "autopilot" needs PLND_ENABLED = 1 and PLND_TYPE = 1 in '
                "[vehicle.parameters]. "
                "Without them the autopilot ignores the target, and says nothing."
            )

    def results(self) -> dict[str, Any]:
        return {"failed_attempts": list(self._failures)}

    async def _approach(self, flight: Flight, lander: Lander, touches_below_m: float) -> None:
        """Until the aircraft is down, the attempts are spent, or the pad has been lost for good."""
        told, pressed_s = None, 0.0

        def step(now: float, dt: float, own: Position) -> Setpoint | None:
            nonlocal told, pressed_s
            pad = self._pad(now) or (PadState(now) if lander.stage is Stage.DOWN else None)
            if pad is None or lander.stage is Stage.GIVEN_UP:
                return None
            target = lander.step(own, pad, self._unseen_s(now))
            approach = _APPROACH.get(lander.stage, Approach.FOLLOWING)
            flight._over_pad(OverPad(now, approach, pad.position_ned, touches_below_m))
            if lander.stage is not told:
                why = f": {lander.failures[-1]}" if lander.stage in (Stage.CLIMB, Stage.ABANDON) else ""
                flight.announce(f"Landing, {(told := lander.stage)}{why}")
            pressed_s = pressed_s + dt if lander.stage is Stage.DOWN else 0.0
            if self._settings.method == "autopilot":
                self._feed_autopilot(flight, lander.stage, target, dt, own, pad)
            # A landing mode would brake to a stop, so on a moving deck it waits until the autopilot has
            # landed.
            still = np.linalg.norm(own.velocity_ned) < 0.3 and self._settings.method == "flightd"
            return None if pressed_s and (still or not flight.airborne or pressed_s > _PRESS_S) else target

        try:
            await flight.steer(step, topics.PAD_STATE)
        finally:
            flight.let_autopilot_land(lander.stage is Stage.DOWN and self._settings.method == "autopilot")

    def _feed_autopilot(
        self, flight: Flight, stage: Stage, ours: VelocityTarget, dt: float, own: Position, pad: PadState
    ) -> None:
        """It gets the pad as it is now, so the camera's delay is no matter to it.

        ArduPilot descends on when it loses the target, so the funnel stays ours, and takes the aircraft back.
        """
        attitude = self._bus.latest(topics.ATTITUDE)
        fed = self._unseen_s(pad.t) < _FED_UNSEEN_S and attitude is not None
        self._fed_s = self._fed_s + dt if fed and dt else 0.0
        if fed and attitude is not None:
            way = way_to(station_on(pad, (0.0, 0.0, 0.0)), own)
            flight.aim(LandingTarget(pad.t, vec3(way @ rotation_matrix(attitude.ned_from_body))))
        descending = stage is Stage.DESCEND and self._fed_s > _INITIALISE_S and ours.velocity_ned[2] > 0
        flight.let_autopilot_land(descending or stage in (Stage.COMMIT, Stage.DOWN))
