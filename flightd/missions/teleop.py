"""Flight by gamepad. The sticks override any mission, so this one only gets into the air and waits."""

import asyncio
from pathlib import Path
from typing import Literal, cast

from estimation.inputs import InputError, Positive
from estimation.setpoints import VelocityTarget
from estimation.state import Airframe
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.missions.base import MissionSettings, PlainMission
from flightd.missions.flight import Flight


class TeleopMissionSettings(MissionSettings):
    kind: Literal["teleop"] = "teleop"
    height_m: Positive = 2.0  # of the take-off, where the aircraft lets us choose

    @property
    def flies_at_m(self) -> float:
        return self.height_m


class TeleopMission(PlainMission):
    settings = TeleopMissionSettings
    airframe = Airframe.MULTIROTOR
    setpoints = frozenset({VelocityTarget})
    sees = None
    needs_position = False

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        self._settings = cast(TeleopMissionSettings, config.mission)

    async def fly(self, flight: Flight) -> None:
        await flight.launch(self._settings.height_m)
        flight.announce("Hovering until a stick moves")
        await flight.hover_during(asyncio.Event().wait())

    @classmethod
    def check(cls, config: Tables) -> None:
        if config.gamepad is None:
            raise InputError("gamepad: missing. Add a [gamepad] table; an empty one reads /dev/input/js0.")
        config.limits.check_height("mission.height_m", cast(TeleopMissionSettings, config.mission).height_m)
