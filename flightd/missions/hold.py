"""Keeps a pose relative to the pad."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from control.station import keep_station, station_on, way_to
from estimation.frames import vec3, wrap_angle
from estimation.inputs import Degrees, Number, Positive
from estimation.setpoints import Setpoint
from estimation.state import Position
from flightd import topics
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.missions._pad import PadMission, PadMissionSettings
from flightd.missions.flight import Flight, MissionError
from flightd.supervisor._facts import Approach
from flightd.supervisor._ground import OverPad

_LOST_S, _CLIMB_AFTER_S = 4.0, 0.7
_SETTLE_S, _EASE_S = 30.0, 1.5


class HoldSettings(PadMissionSettings):
    kind: Literal["hold"] = "hold"
    height_m: Positive = 1.5  # above the pad
    offset_m: tuple[Number, Number] = (0.0, 0.0)  # towards the pad's top, and its right
    yaw_deg: Degrees = 0.0  # from the pad's top
    duration_s: Positive | None = None
    give_up_m: Positive = 1.0


class Hold(PadMission):
    settings = HoldSettings

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        super().__init__(config, bus, folder)
        self._settings = cast(HoldSettings, config.mission)
        self._held_s = 0.0

    async def fly(self, flight: Flight) -> None:
        await flight.launch(self._settings.height_m)
        while self._held_s < (self._settings.duration_s or math.inf):
            await self._find_pad(flight)
            flight.announce("Holding over the pad")
            await self._hold(flight)

    @classmethod
    def check(cls, config: Tables) -> None:
        super().check(config)
        config.limits.check_height("mission.height_m", cast(HoldSettings, config.mission).height_m)

    def results(self) -> dict[str, Any]:
        return {"held_s": round(self._held_s, 1)}

    async def _hold(self, flight: Flight) -> None:
        """Until the time is up or the pad is lost. It gives up rather than swing ever wider."""
        settings, limits = self._settings, self._config.limits
        unsettled_s: float | None = 0.0
        slack = np.zeros(3)

        def step(now: float, dt: float, own: Position) -> Setpoint | None:
            nonlocal unsettled_s, slack
            pad, unseen_s = self._pad(now), self._unseen_s(now)
            if pad is None or unseen_s > _LOST_S or self._held_s >= (settings.duration_s or math.inf):
                return None
            self._held_s += dt
            flight._over_pad(OverPad(now, Approach.FOLLOWING, pad.position_ned))
            blind = unseen_s > _CLIMB_AFTER_S  # from higher up, it sees more
            point = station_on(
                pad, (*settings.offset_m, -max(settings.height_m, settings.search_height_m * blind))
            )
            way = way_to(point, own)
            miss_m = math.hypot(*way[:2])

            # A leap at the station would tilt the camera off the pad, so the station comes to it gently.
            slack = slack * math.exp(-dt / _EASE_S) if dt else way
            if not dt:  # after a hold or a takeover it may be anywhere
                unsettled_s = 0.0
            elif unsettled_s is None and miss_m > settings.give_up_m:
                raise MissionError(f"the aircraft has swung {miss_m:.1f} m off, beyond mission.give_up_m")
            elif unsettled_s is not None and (unsettled_s := unsettled_s + dt) > _SETTLE_S:
                raise MissionError(f"the aircraft has not settled in {_SETTLE_S:g} s")
            elif miss_m < settings.give_up_m / 2:
                unsettled_s = None
            return keep_station(
                own,
                replace(point, position_ned=vec3(point.position_ned - slack)),
                limits,
                flight.response_s,
                acceleration_ned=pad.acceleration_ned,
                yaw=wrap_angle(pad.yaw + math.radians(settings.yaw_deg)),
            )

        await flight.steer(step, topics.PAD_STATE)
