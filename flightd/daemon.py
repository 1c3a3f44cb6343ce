"""Puts the parts together, and runs one flight."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from control.teleop import Teleop
from drivers.cameras import Camera
from drivers.gamepad import Gamepad
from drivers.mavlink.leader import LeaderListener
from drivers.vehicle import Vehicle
from estimation.inputs import InputError
from estimation.sightings import PadSighting
from estimation.state import Airframe, Regime
from flightd import topics
from flightd._indoor import IndoorVehicle
from flightd._journal import Journal
from flightd._teleop import fly_by_hand
from flightd._vehicles import DRIVERS, make_config_camera, make_gamepad, make_leader, make_vehicle
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.missions.flight import Flight, MissionError
from flightd.recorder import Recorder
from flightd.supervisor import LaunchRecord, Supervisor

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hardware:
    """All that the daemon knows of the world."""

    vehicle: Vehicle
    camera: Camera
    launches: LaunchRecord
    gamepad: Gamepad | None = None
    leader: LeaderListener | None = None

    @classmethod
    def from_config(cls, config: Config) -> Self:
        """The real devices, not yet open."""
        launches = LaunchRecord.for_vehicle(config.vehicle.url)
        vehicle, camera = make_vehicle(config), make_config_camera(config)
        return cls(vehicle, camera, launches, make_gamepad(config), make_leader(config))


class Daemon:
    """One flight, with its results in `folder`. Make it inside the event loop that will run it."""

    def __init__(self, config: Config, hardware: Hardware, folder: Path) -> None:
        self.bus = Bus()
        self._config, self._hardware, self._folder = config, hardware, folder
        self._mission = MISSIONS[config.mission.kind](config, self.bus, folder)
        if lacking := self._mission.setpoints - hardware.vehicle.accepts:
            names = " or ".join(sorted(kind.__name__ for kind in lacking))
            raise InputError(
                f"mission.kind: {config.mission.kind} needs a {names}, which this vehicle does not take."
            )
        self._detector = self._mission.detector(config, self.bus)
        self.supervisor = Supervisor(
            self.bus,
            hardware.vehicle,
            config.failsafe,
            config.limits,
            start=config.start,
            arm_timeout_s=config.mission.arm_timeout_s,
            launches=hardware.launches,
            mission_needs=self._mission_needs,
            camera_problem=lambda: hardware.camera.problem,
            sight=topics.LOOKED if self._detector else None,
            located=config.navigation.mode != "none",
            gamepad=config.gamepad is not None,
            wing=config.wing if self._mission.airframe is Airframe.FIXED_WING else None,
        )
        self._zones = self._mission.zones(config)
        self._bad_input: InputError | None = None

    async def run(self) -> dict[str, Any]:
        """Fly until the aircraft disarms, a plane is returning, or it is shut down. Returns the summary.

        Bad input that shows only once the links are open is raised when the aircraft is safe.
        """
        config, bus = self._config, self.bus
        recorder = Recorder(bus, self._folder / "flight.mcap", config.for_recording())
        journal = Journal(bus, self._folder, lambda: self._results(recorder))
        jobs: dict[str, Callable[[], Awaitable[None]]] = {
            "recorder": recorder.run,
            "journal": journal.run,
            **({"vision": self._detector.run} if self._detector else {}),
            "camera": lambda: self._hardware.camera.run(bus.sink(topics.FRAME)),
            "estimator": self._mission.observe,
            "mission": self._fly,
            "vehicle": self._drive,
        }
        if config.navigation.mode == "pad":
            jobs["navigator"] = self._pass_on_sightings
        if config.gamepad is not None and (gamepad := self._hardware.gamepad) is not None:
            teleop = Teleop(config.gamepad, config.limits)
            jobs["teleop"] = lambda: fly_by_hand(bus, teleop, self.supervisor)
            jobs["gamepad"] = lambda: gamepad.run(bus.sink(topics.GAMEPAD))
        if (leader := self._hardware.leader) is not None:
            jobs["leader"] = lambda: leader.run(bus.sink(topics.LEADER))
        tasks = [asyncio.create_task(self._watch(name, job), name=name) for name, job in jobs.items()]
        try:
            await self.supervisor.run()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await self._watch("estimator", self._mission.close)
            await recorder.close()
            summary = await journal.close()
        if self._bad_input is not None:
            raise self._bad_input
        return summary

    async def _fly(self) -> None:
        launch_ned = await self.supervisor.started()
        config, origin = self._config, self.bus.latest(topics.ORIGIN)
        airspace = Airspace(config.limits, launch_ned, config.fence, self._zones, origin)
        airspace.check_launch()
        self.supervisor.airspace = airspace
        await self._mission.fly(Flight(self.bus, self.supervisor, self._config.limits, launch_ned))
        self.supervisor.report("mission_complete", "the mission has ended")

    async def _pass_on_sightings(self) -> None:
        vehicle, sightings = self._hardware.vehicle, self.bus.subscribe(topics.PAD, size=10)
        while True:
            seen = await sightings.get()
            assert isinstance(vehicle, IndoorVehicle) and isinstance(seen, PadSighting)
            vehicle.see(seen)

    async def _drive(self) -> None:
        """Only the driver can bring the aircraft home, so it is started again if it fails."""
        publish = self.bus.sink(*topics.FROM_VEHICLE)
        while True:
            await self._watch("vehicle", lambda: self._hardware.vehicle.run(publish))
            await asyncio.sleep(0.1)

    async def _watch(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        """Turn a job's failure into an event, so that it ends the flight in order."""
        try:
            await job()
        except InputError as error:
            self._refuse(error)
        except MissionError as error:
            self.supervisor.report("mission_failed", str(error))
        except Exception as error:
            _log.exception("The %s task died", name)
            self.supervisor.report("task_died", f"the {name} task died: {error!r}")

    def _refuse(self, error: InputError) -> None:
        self._bad_input = self._bad_input or error
        self.supervisor.report("mission_failed", str(error))

    def _mission_needs(self) -> str | None:
        status, kind = self.bus.latest(topics.STATUS), self._config.mission.kind
        if status is not None and status.airframe is not self._mission.airframe:
            problem = f"{kind} needs a {self._mission.airframe} aircraft, and this one is {status.airframe}"
            self._refuse(InputError(f"mission.kind: {problem}. Check vehicle.url and vehicle.system_id."))
            return problem
        if DRIVERS[self._config.vehicle.driver].handed_over and not (
            status and status.regime is Regime.OFFBOARD
        ):
            return "waiting for the pilot to hand over"
        if any(zone.in_degrees for zone in self._zones) and self.bus.latest(topics.ORIGIN) is None:
            return "the autopilot has not said where on Earth it is, so the fence cannot be placed"
        leader = self._hardware.leader
        return (leader and leader.problem) or self._mission.needs()

    def _results(self, recorder: Recorder) -> dict[str, Any]:
        return {
            "outcome": self.supervisor.outcome.value,
            "mission": self._config.mission.kind,
            **self._mission.results(),
            "recording": {"dropped": recorder.dropped, "problem": recorder.problem},
        }
