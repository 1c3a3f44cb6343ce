"""Connects a plane, and any leader, to a daemon, and scores what it did."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drivers.cameras import make_camera
from drivers.links import Link, make_link
from flightd import topics
from flightd._devices import make_leader, make_network, make_vehicle
from flightd.config import Config
from flightd.daemon import Daemon, Hardware
from flightd.missions._wing import WingMissionSettings
from flightd.missions.formation import FormationMissionSettings
from flightd.recorder._files import new_run_folder
from flightd.sim._ardupilot.sitl import TruthTap
from flightd.sim._faults.draw import with_random_faults
from flightd.sim._plane.air import Air
from flightd.sim._plane.leader import Leader, centre_of, give_the_word
from flightd.sim._plane.lights import LedCamera
from flightd.sim._plane.score import score_circle, score_formation
from flightd.sim._referee.silence import against_silence
from flightd.sim._run import check_ground, fly_in, save
from flightd.sim._scenes.base import Run
from flightd.sim._score import clearances_m, score_fence, score_safety
from flightd.sim._site import site_deg
from flightd.sim._stage import Stage
from flightd.sim._world import Array, Site, Track, Truth
from flightd.supervisor import LaunchRecord

_SITL_HZ = 25.0  # ArduPlane sends no SIM_STATE when asked for 50 Hz, the rate of its main loop
_SCORED = topics.SUPERVISOR, topics.EVENT, topics.PHASE, topics.FORMATION, topics.WING_ESTIMATE


class WingRig:
    """Stand-in planes or, if `vehicle.url` and `leader.url` name links, ArduPlane SITL. Used as a `Rig`."""

    def __init__(self, config: Config, *, sockets: bool) -> None:
        check_ground(config)
        config = with_random_faults(config)
        assert isinstance(config.mission, WingMissionSettings)
        self._config, self._plan, self._sockets = config, config.mission, sockets
        self._track, self._air = Track(asyncio.get_running_loop().time()), Air(config.sim)
        self._own: list[Truth] = []
        self._ahead: list[Truth] = []
        leader = config.leader_in_use
        self._camera = LedCamera(config, leader.leds_frd_m) if leader else None
        self._stage = Stage(config, None, self._see, air=self._air)
        self._tap: TruthTap | None = None
        self._leader: Leader | None = None
        if sockets:
            self._stage.listen()
        if config.vehicle.url != "sim":
            self._tap = TruthTap(make_link(config.vehicle.url), self._see, _SITL_HZ)
        elif leader is not None:
            self._leader = Leader(config, centre_of(self._config, self._site()), self._air, self._see_leader)
        unused = config.camera.model_copy(update={"source": "none"})
        self.hardware = Hardware(
            make_vehicle(self._stage.config, self._open_vehicle),
            self._camera or make_camera(unused),
            LaunchRecord.for_vehicle(config.vehicle.url) if self._tap else LaunchRecord(),
            leader=make_leader(config.leader_in_use, self._open_leader),
            network=make_network(config),
            run_job=self._stage.computer.run_job,
        )

    async def fly(self, daemon: Daemon, folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        """Run a daemon that was given this rig's hardware. Returns its summary and the score."""
        published = daemon.bus.subscribe(*_SCORED, size=1_000_000)
        leading = [self._leader.run(new_run_folder(folder / "leader"))] if self._leader else []
        word = give_the_word(daemon, self._config)
        summary = await fly_in(daemon, self._stage, *leading, word, to_the_end=not self._sockets)

        run = Run(folder, self._track, {}, [message for _, message in published.drain()])
        score = {"outcome": summary["outcome"], "seed": self._config.sim.seed} | self._score(run)
        clearance_m = clearances_m(self._track, self._config, self._site())
        score |= score_fence(self._track, self._config, clearance_m)
        score |= score_safety(
            self._stage.referee, run, clearance_m, summary["outcome"], leader_m=self._apart_m()
        )
        if not self._sockets:
            score = against_silence(score, self._config, partial(WingRig, sockets=False))
        save(folder, score, self._track)
        return summary, score

    def _score(self, run: Run) -> dict[str, Any]:
        plan, span = self._plan, run.mission_span()
        if span is None or not (steered := [truth for truth in self._own if span[0] <= truth.t <= span[1]]):
            return {}
        if isinstance(plan, FormationMissionSettings):
            figures = score_formation(self._own, self._ahead, self._air, plan, run)
        else:
            figures = score_circle(
                steered, (*centre_of(self._config, self._site()), -plan.height_m), plan.radius_m
            )
        return {name: value and round(value, 4) for name, value in figures.items()}

    def _apart_m(self) -> Array | None:
        if not (isinstance(self._plan, FormationMissionSettings) and self._ahead):
            return None
        leader = Track(0.0)
        for truth in self._ahead:
            leader.add(truth)
        apart = self._track.positions() - leader.positions_at(self._track.times())
        return np.asarray(np.linalg.norm(apart, axis=1) - self._plan.min_separation_m)

    def _site(self) -> Site:
        on_sitl = self._tap is not None and self._tap.site.done()
        return self._tap.site.result() if self._tap and on_sitl else Site(*site_deg(self._config.sim))

    def _open_vehicle(self, url: str) -> Link:
        return self._tap or (make_link(url) if self._sockets else self._stage.open_direct(url))

    def _open_leader(self, url: str) -> Link:
        return (
            self._leader.link
            if self._leader
            else TruthTap(make_link(url), self._see_leader, _SITL_HZ, self._tap)
        )

    def _see(self, truth: Truth) -> None:
        self._own.append(truth)
        self._track.add(truth)
        if self._camera is not None:
            self._camera.see(truth)

    def _see_leader(self, truth: Truth) -> None:
        assert self._camera is not None
        self._ahead.append(truth)
        self._camera.see_leader(truth)
