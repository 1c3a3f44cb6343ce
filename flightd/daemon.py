"""Puts the parts together, and runs one flight."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable, Collection, Coroutine, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from control.teleop import Teleop
from drivers.cameras import Camera
from drivers.fleet.network import Network
from drivers.gamepad import Gamepad
from drivers.mavlink.leader import LeaderListener
from drivers.tasks import beside
from drivers.vehicle import CommandError, Vehicle
from estimation.inputs import InputError
from estimation.state import Airframe, Battery, Frame, Regime
from flightd import topics
from flightd._devices import (
    DRIVERS,
    make_config_camera,
    make_gamepad,
    make_leader,
    make_network,
    make_vehicle,
    pass_on_sightings,
)
from flightd._devices.teleop import fly_by_hand
from flightd._perception import Detector, Onlooker
from flightd._preflight import check_aircraft, check_disk
from flightd._tables.vision import LensAwaitedError
from flightd.bus import Bus
from flightd.config import Config, revised_config
from flightd.fleet.bridge import Bridge
from flightd.missions import MISSIONS
from flightd.missions._grounded import grounded
from flightd.missions.base import Mission
from flightd.missions.flight import Flight, MissionError
from flightd.recorder import Recorder
from flightd.recorder._journal import Journal
from flightd.supervisor import LaunchRecord, Supervisor
from flightd.topics import Finding, MissionChoice
from vision._placement import PlacedPicture

_log = logging.getLogger(__name__)

_Job = Callable[[], Awaitable[None]]
_Jobs = dict[str, _Job]

_PULSE_S, _MISSED_PULSES = 0.2, 5
_DISK_S = 5.0


@dataclass(frozen=True)
class Hardware:
    """All that the daemon knows of the world."""

    vehicle: Vehicle
    camera: Camera
    launches: LaunchRecord
    gamepad: Gamepad | None = None
    leader: LeaderListener | None = None
    network: Network | None = None
    run_job: Callable[[str, _Job], Awaitable[None]] = lambda name, job: job()  # the computer itself

    @classmethod
    def from_config(cls, config: Config) -> Self:
        """The real devices, not yet open."""
        launches = LaunchRecord.for_vehicle(config.vehicle.url)
        vehicle, camera = make_vehicle(config), make_config_camera(config)
        return cls(
            vehicle,
            camera,
            launches,
            make_gamepad(config),
            make_leader(config.leader_in_use),
            make_network(config),
        )


class Daemon:
    """One flight, with its results in `folder`. Make it inside the event loop that will run it."""

    def __init__(self, config: Config, hardware: Hardware, folder: Path) -> None:
        self.bus = Bus()
        self.summary: dict[str, Any] = {}  # once it has run
        self._config, self._hardware, self._folder = config, hardware, folder
        self._mission, self._detector = self._prepare(config)
        self.supervisor = Supervisor(
            self.bus,
            hardware.vehicle,
            config.failsafe,
            config.limits,
            start=config.start,
            arm_timeout_s=config.mission.arm_timeout_s,
            launches=hardware.launches,
            mission_needs=self._mission_needs,
            camera_problem=lambda: self.camera_problem,
            sight=self._detector.sight if self._detector else None,
            located=config.navigation.mode != "none",
            gamepad=config.gamepad is not None,
            wing=config.wing if self._mission.airframe is Airframe.FIXED_WING else None,
            traits=DRIVERS[config.vehicle.driver].traits,
            preflight=self._preflight,
        )
        self._disk = check_disk(folder)
        self._rested: Battery | None = None
        self._bad_input: InputError | None = None
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._recorder: Recorder | None = None

    @property
    def config(self) -> Config:
        """With any mission that the operator has chosen since."""
        return self._config

    @property
    def camera_problem(self) -> str | None:
        return self._hardware.camera.problem or (self._detector.problem if self._detector else None)

    @property
    def _looked_at(self) -> Frame | None:
        return self._detector.looked_at if self._detector else None

    @property
    def _placed_pictures(self) -> Sequence[PlacedPicture]:
        return self._mission._placed_pictures()

    @property
    def _look_s(self) -> float:
        """How long the detector takes over a frame."""
        return (self._detector.look_s if self._detector else None) or 0.0

    def choose_mission(self, table: dict[str, Any]) -> None:
        """Replace `[mission]`, before the flight. How it starts stays as it was.

        Raises `InputError` for a bad table, and `CommandError` if it is too late or needs a restart.
        """
        self._check_choosing()
        old, config = self._config, self._with_mission(table)
        kind = MISSIONS[config.mission.kind]
        same_parts = (kind.airframe, config.navigation.mode) == (self._mission.airframe, old.navigation.mode)
        if not same_parts or config.leader_in_use != old.leader_in_use:
            raise CommandError(
                f"{config.mission.kind} needs other parts running; put it in the config, and restart"
            )
        self._mission, detector = self._prepare(config)
        self._config, self._detector = config, detector or self._detector
        if detector is not None:
            self.supervisor.need_sight(detector.sight)
        self._start(self._mission_jobs())
        chosen = json.dumps(config.for_recording()["mission"])
        self.bus.publish(topics.MISSION_CHOICE, MissionChoice(asyncio.get_running_loop().time(), chosen))
        assert self._recorder is not None
        self._recorder._attach({k: path for k, path in config.files().items() if k.startswith("mission.")})
        _log.info("The mission is now %s", config.mission.kind)

    @property
    def _choosing(self) -> bool:
        status = self.bus.latest(topics.STATUS)
        return bool(self._tasks) and not (self.bus.latest(topics.LAUNCH) or (status and status.armed))

    def _check_choosing(self) -> None:
        if not self._choosing:
            raise CommandError("the mission can be changed only before the flight, while disarmed")

    def _with_mission(self, table: dict[str, Any]) -> Config:
        """It changes nothing, so any thread may call it."""
        config = self._config
        return revised_config(
            config, mission=table | config.mission.model_dump(include={"start", "arm_timeout_s"})
        )

    async def run(self, linger: _Job | None = None) -> dict[str, Any]:
        """Fly until the aircraft disarms, a plane is returning, or it is shut down. Returns the summary.

        Then the driver and the recording go on until `linger` returns, and nothing is commanded.
        Bad input that shows only once the links are open is raised when the aircraft is safe.
        """
        config, bus = self._config, self.bus
        recording = config.recording.model_copy(update={"frames": config.keeps_frames})
        self._recorder = recorder = Recorder(
            bus, self._folder / "flight.mcap", config.for_recording(), recording, config.files()
        )
        journal = Journal(bus, self._folder, lambda: self._results(recorder))
        jobs: _Jobs = {
            "recorder": recorder.run,
            "journal": journal.run,
            "disk": self._watch_disk,
            **self._mission_jobs(),
            "camera": lambda: self._hardware.camera.run(bus.sink(topics.FRAME)),
        }
        if config.navigation.mode == "pad":
            jobs["navigator"] = lambda: pass_on_sightings(bus, self._hardware.vehicle)
        if config.gamepad is not None and (gamepad := self._hardware.gamepad) is not None:
            teleop = Teleop(config.gamepad, config.limits)
            jobs["teleop"] = lambda: fly_by_hand(bus, teleop, self.supervisor)
            jobs["gamepad"] = lambda: gamepad.run(bus.sink(topics.GAMEPAD))
        if (leader := self._hardware.leader) is not None:
            jobs["leader"] = lambda: leader.run(bus.sink(topics.LEADER))
        if (network := self._hardware.network) is not None:
            jobs["fleet"] = Bridge(bus, config, network, self.supervisor.command).run
        self._start(jobs)
        self._tasks["vehicle"] = asyncio.create_task(self._drive(), name="vehicle")
        try:
            await self.supervisor.run(linger)
            await self._watch("estimator", lambda: self._mission.wind_down(lambda: self.supervisor.stopping))
        finally:
            tasks, self._tasks = self._tasks, {}
            # A map can take minutes to finish, and a ground station's packets pass through the driver.
            last = [tasks.pop("vehicle"), tasks.pop("recorder")]
            try:
                await _cancelled(tasks.values())
                await self._watch("estimator", self._mission.close)
            finally:
                await _cancelled(last)
            await recorder.close()
            self.summary = await journal.close()
        if self._bad_input is not None:
            raise self._bad_input
        return self.summary

    def _prepare(self, config: Config) -> tuple[Mission, Detector | None]:
        kind = MISSIONS[config.mission.kind]
        if lacking := kind.setpoints - self._hardware.vehicle.accepts:
            names = " or ".join(sorted(setpoint.__name__ for setpoint in lacking))
            raise InputError(
                f"mission.kind: {config.mission.kind} needs a {names}, which this vehicle does not take."
            )
        self._fence_in_degrees = any(zone.in_degrees for zone in kind.zones(config))
        try:
            mission = kind(config, self.bus, self._folder)
            if (detector := mission.detector(config, self.bus)) is not None:
                _ = config.camera.lens  # reading it checks it
        except LensAwaitedError as error:
            return grounded(kind, str(error)), None
        return mission, detector

    def _mission_jobs(self) -> _Jobs:
        detector, keep = self._detector or Onlooker(self.bus, self._config), self._config.keeps_frames
        return {
            "vision": lambda: detector.run(keep),
            "estimator": self._mission.observe,
            "mission": self._fly,
        }

    def _start(self, jobs: _Jobs) -> None:
        """Each replaces any job of its name."""
        for name, job in jobs.items():
            if name in self._tasks:
                self._tasks[name].cancel()
            self._tasks[name] = asyncio.create_task(self._watch(name, job), name=name)

    async def _fly(self) -> None:
        launch_ned = await self.supervisor.started()
        airspace = self._mission.airspace_for(self._config, launch_ned, self.bus.latest(topics.ORIGIN))
        airspace.check_launch()
        self.supervisor.airspace = airspace
        await self._mission.fly(Flight(self.bus, self.supervisor, self._config.limits, launch_ned))
        self.supervisor.report("mission_complete", "the mission has ended")

    async def _drive(self) -> None:
        """Only the driver can bring the aircraft home, so it is started again if it fails or hangs."""
        publish = self.bus.sink(*topics.FROM_VEHICLE)
        while True:
            await self._watch("vehicle", lambda: self._hardware.vehicle.run(publish), self._feel_pulse())
            await asyncio.sleep(0.1)

    async def _feel_pulse(self) -> None:
        """A driver reports on its link, up or down. Looks are counted, so a stalled loop is no hang."""
        missed, before = 0, self.bus.latest(topics.LINK)
        while missed < _MISSED_PULSES:
            await asyncio.sleep(_PULSE_S)
            link = self.bus.latest(topics.LINK)
            missed, before = missed + 1 if link is before and link is not None else 0, link
        raise TimeoutError("it has stopped reporting")

    async def _watch(self, name: str, job: _Job, *watchdogs: Coroutine[Any, Any, None]) -> None:
        """Turn a job's failure into an event, so that it ends the flight in order."""
        try:
            await beside(self._hardware.run_job(name, job), *watchdogs)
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

    async def _watch_disk(self) -> None:
        while self.bus.latest(topics.LAUNCH) is None:
            self._disk = await asyncio.to_thread(check_disk, self._folder)
            await asyncio.sleep(_DISK_S)

    def _preflight(self) -> list[Finding]:
        latest = self.bus.latest
        if (link := latest(topics.LINK)) is None:
            return [self._disk]
        status, battery = latest(topics.STATUS), latest(topics.BATTERY)
        if status is not None and not status.armed:
            self._rested = battery
        reported = status, latest(topics.POSITION), battery, latest(topics.SETUP), self._rested
        return [*check_aircraft(self._config, link, *reported), self._disk]

    def _mission_needs(self) -> str | None:
        status, kind = self.bus.latest(topics.STATUS), self._config.mission.kind
        if status is not None and status.unsupported:
            problem = f"this is {status.unsupported}, which flightd does not fly"
            self._refuse(InputError(f"vehicle.url: {problem}."))
            return problem
        if status is not None and status.airframe is not self._mission.airframe:
            problem = f"{kind} needs a {self._mission.airframe} aircraft, and this one is {status.airframe}"
            self._refuse(InputError(f"mission.kind: {problem}. Check vehicle.url and vehicle.system_id."))
            return problem
        if DRIVERS[self._config.vehicle.driver].handed_over and not (
            status and status.regime is Regime.OFFBOARD
        ):
            return "waiting for the pilot to hand over"
        if self._fence_in_degrees and self.bus.latest(topics.ORIGIN) is None:
            return "the autopilot has not said where on Earth it is, so the fence cannot be placed"
        leader = self._hardware.leader
        return (leader and leader.problem) or self._mission.needs()

    def _results(self, recorder: Recorder) -> dict[str, Any]:
        return {
            **self.supervisor.results(),
            "mission": self._config.mission.kind,
            **self._mission.results(),
            "recording": {"dropped": recorder.dropped, "problem": recorder.problem},
        }


async def _cancelled(tasks: Collection[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
