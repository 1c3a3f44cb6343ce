"""What the daemon needs from a mission."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

from estimation.frames import Vec3
from estimation.state import Airframe, Origin, Stamped
from flightd._perception import DETECTORS, Detector
from flightd._tables import Tables
from flightd._tables.mission import MissionSettings
from flightd.airspace import Airspace, ZoneSettings
from flightd.bus import Bus
from flightd.missions._course import Course, detoured
from flightd.missions.flight import Flight
from vision._placement import PlacedPicture

__all__ = ["Mission", "MissionSettings", "PlainMission"]


class Mission(ABC):
    settings: ClassVar[type[MissionSettings]]
    airframe: ClassVar[Airframe]
    setpoints: ClassVar[frozenset[type[Stamped]]]
    sees: ClassVar[str | None] = "blobs"  # which of the table of detectors it needs
    needs_position: ClassVar[bool] = True
    relative: ClassVar[bool] = False  # it flies by what it sees, so a position that drifts will do
    on_page: ClassVar[bool] = True  # whoever can reach the page may choose it

    @abstractmethod
    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        """Do the slow preparations here: no link is open yet."""

    @classmethod
    @abstractmethod
    def check(cls, config: Tables) -> None:
        """Raise `InputError` for whatever can be known not to work before meeting the aircraft."""

    @abstractmethod
    def needs(self) -> str | None:
        """What is still missing before it can start, or None."""

    @abstractmethod
    async def observe(self) -> None:
        """Estimate, for ever. It goes on when `fly` has ended or the pilot has taken over."""

    def begin(self, launch_ned: Vec3, airspace: Airspace) -> None:  # noqa: B027 - few need it
        """Tell the estimator where the flight begins. A replay calls this and `observe`, but never `fly`."""

    def report(self, now: float) -> None:  # noqa: B027
        """Publish the estimate that `fly` would steer by now. A replay calls it every tick."""

    @abstractmethod
    async def fly(self, flight: Flight) -> None:
        """The flight card. When it returns, the aircraft flies home, and lands unless it is a plane."""

    async def wind_down(self, must_stop: Callable[[], bool]) -> None:  # noqa: B027
        """Whatever is left to do when the flight is over, with the links still open."""

    @abstractmethod
    async def close(self) -> None:
        """Save the results, however the flight ended."""

    @abstractmethod
    def results(self) -> dict[str, Any]:
        """Its part of `summary.json`, so far."""

    def detector(self, config: Tables, bus: Bus) -> Detector | None:
        """The one that `sees` names."""
        return DETECTORS[self.sees](bus, config) if self.sees else None

    def _placed_pictures(self) -> Sequence[PlacedPicture]:
        """Those of the ground that it has kept so far, for the page's map."""
        return ()

    @classmethod
    def sequel(cls, settings: MissionSettings, folder: Path | None) -> MissionSettings:
        """The settings for the next flight, after one with these, if any, left its results in `folder`.

        It may block, and does not raise, whatever state the folder is in.
        """
        return settings

    @classmethod
    def zones(cls, config: Tables) -> tuple[ZoneSettings, ...]:
        """Those that the flight must keep to."""
        return config.fence.all_zones

    @classmethod
    def airspace_for(cls, config: Tables, launch_ned: Vec3, origin: Origin | None) -> Airspace:
        return Airspace(config.limits, launch_ned, config.fence, cls.zones(config), origin)

    @classmethod
    def _course(cls, config: Tables, airspace: Airspace, launch_ned: Vec3, origin: Origin | None) -> Course:
        """For the operator to see beforehand. Raises `InputError` or `FenceError` as the flight would."""
        top = *launch_ned[:2], launch_ned[2] - (config.mission.flies_at_m or 0.0)
        return Course(*detoured(airspace, launch_ned, [(airspace.fence.nearest_allowed(top), math.inf)]))

    @classmethod
    def describe(cls, summary: dict[str, Any], score: dict[str, Any]) -> list[str]:
        """The last words on the console."""
        plain = ((key, value) for key, value in score.items() if not isinstance(value, list | dict))
        figures = ", ".join(f"{key} {value}" for key, value in plain if key not in ("outcome", "seed"))
        truth = [f"Against the simulator's truth: {figures}."] if figures else []
        return [f"{summary['mission'].capitalize()} {summary['outcome']}.", *truth]


class PlainMission(Mission):
    """One that waits for nothing, estimates nothing and saves nothing, until it says otherwise."""

    def needs(self) -> str | None:
        return None

    async def observe(self) -> None:
        await asyncio.Event().wait()

    async def close(self) -> None:
        """There is nothing to save."""

    def results(self) -> dict[str, Any]:
        return {}
