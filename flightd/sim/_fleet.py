"""Several whole daemons over one sea, each on an aircraft of its own."""

import asyncio
import contextlib
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, cast

from drivers.vehicle import CommandError
from flightd import topics
from flightd.config import Config
from flightd.daemon import Daemon
from flightd.missions.survey.settings import FleetSurveySettings, SurveySettings
from flightd.recorder._files import new_run_folder, write_json
from flightd.recorder._journal import SPEAKER
from flightd.sim._camera import BlankCamera, SimCamera
from flightd.sim._faults.draw import with_random_faults
from flightd.sim._fleet_score import Flown, score_fleet, survey_times
from flightd.sim._mesh import Mesh
from flightd.sim._multirotor import Rig, camera_in_its_place, in_its_place
from flightd.sim._referee.silence import against_silence
from flightd.sim._scenes.survey import SurveyScene
from flightd.sim._site import site_deg
from flightd.sim._world import Site

_LEAST_APART = 0.6  # of a layer

_Report = dict[str, Any]


class FleetRig:
    """Used as a `Rig`. The daemon that it is given flies `fleet.name`; it makes the others itself."""

    def __init__(self, config: Config, *, sockets: bool) -> None:
        config = with_random_faults(config)
        assert config.fleet is not None
        self._config, self._fleet, self._sockets = config, config.fleet, sockets
        mesh = Mesh(config.sim)
        self._configs = {
            name: config.model_copy(update={"fleet": self._fleet.model_copy(update={"name": name})})
            for name in (self._fleet.name, *self._fleet.peers)
        }
        self._cameras = {name: camera_in_its_place(own) for name, own in self._configs.items()}
        first, *others = self._cameras.values()
        first.place(Site(*site_deg(config.sim)))
        self._scene = cast(SurveyScene, first.scene)
        for camera in others:
            camera.scene, camera.problem = self._scene, None
        self._rigs = {
            name: Rig(own, sockets=sockets, network=mesh.node(name), camera=self._cameras[name])
            for name, own in self._configs.items()
        }
        self.hardware = self._rigs[self._fleet.name].hardware

    async def fly(self, daemon: Daemon, folder: Path) -> tuple[_Report, _Report]:
        daemons, folders = {self._fleet.name: daemon}, {self._fleet.name: folder}
        for name in self._fleet.peers:
            folders[name] = new_run_folder(folder / name)
            daemons[name] = Daemon(self._configs[name], self._rigs[name].hardware, folders[name])
        flights = [
            asyncio.create_task(
                _fly(
                    name,
                    self._rigs[name],
                    self._cameras[name],
                    daemons[name],
                    folders[name],
                    name != self._fleet.name,
                )
            )
            for name in daemons
        ]
        relaying = asyncio.create_task(_pass_on_orders(daemon, [daemons[name] for name in self._fleet.peers]))
        try:
            flown = await asyncio.gather(*flights)
        finally:
            relaying.cancel()
        summary, score = (
            flown[0].summary,
            {"outcome": flown[0].summary["outcome"], "seed": self._config.sim.seed},
        )
        score |= score_fleet(
            flown, self._scene, _LEAST_APART * cast(FleetSurveySettings, self._config.mission).layer_m
        )
        if not self._sockets:
            score = against_silence(score, self._config, partial(FleetRig, sockets=False))
        if self._config.sim.fleet.compare and not self._sockets and not daemon.supervisor.stopping:
            score |= await self._compare(flown)
        write_json(folder / "score.json", score)
        return summary, score

    async def _compare(self, fleet: list[Flown]) -> _Report:
        """With the first aircraft flying the same area alone, and with no faults."""
        config, first = self._config, self._fleet.aircraft[0]
        mission = SurveySettings(
            **config.mission.model_dump(include=SurveySettings.model_fields.keys() - {"kind"})
        )
        sim = config.sim.model_copy(update={"faults": ()})
        recording = config.recording.model_copy(update={"frames": False})
        config = self._configs[first].model_copy(
            update={"mission": mission, "sim": sim, "recording": recording}
        )
        camera, scene = BlankCamera(in_its_place(config)[0]), self._scene
        camera.problem = None
        rig = Rig(config, sockets=False, camera=camera)
        with tempfile.TemporaryDirectory() as folder:
            daemon = Daemon(config, rig.hardware, Path(folder))
            asyncio.get_running_loop().call_later(len(fleet) * sim.time_limit_s, daemon.supervisor.shut_down)
            alone = await asyncio.create_task(_fly("one alone", rig, camera, daemon, Path(folder), True))
        (survey_s, flight_s), (alone_s, alone_flight_s) = (
            survey_times(fleet, scene),
            survey_times([alone], scene),
        )
        if survey_s is None or alone_s is None:
            return {"speedup": None}
        return {
            "survey_s": round(survey_s, 1),
            "alone_s": round(alone_s, 1),
            "speedup": round(alone_s / survey_s, 2),
            "speedup_to_landing": round(alone_flight_s / flight_s, 2),
        }


async def _fly(name: str, rig: Rig, camera: SimCamera, daemon: Daemon, folder: Path, quiet: bool) -> Flown:
    SPEAKER.set(name if quiet else "")
    summary, score, run = await rig.fly_watched(daemon, folder)
    return Flown(name, summary, score, run, camera.lens)


async def _pass_on_orders(first: Daemon, others: list[Daemon]) -> None:
    """There is one operator, and one process to stop."""
    while not first.supervisor.stopping:
        await asyncio.sleep(0.2)
        for other in others:
            if (
                first.bus.latest(topics.LAUNCH)
                and (said := other.bus.latest(topics.SUPERVISOR))
                and said.ready
            ):
                with contextlib.suppress(CommandError):
                    other.supervisor.command("start")
    for other in others:
        other.supervisor.shut_down()
