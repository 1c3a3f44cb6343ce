"""The rendered camera: it photographs the truth, and delivers late."""

import asyncio
import itertools
from collections.abc import AsyncIterator

import numpy as np
from shapely import Polygon

from drivers.cameras import PublishFrame
from estimation.state import Frame
from flightd.config import Config
from flightd.missions.survey.settings import SurveySettings
from flightd.sim._ground import Ground, Image
from flightd.sim._lens import Lens
from flightd.sim._world import Site, Truth, generator


class SimCamera:
    """A `Camera` over ground that is laid out around the mission's area, once the site is known."""

    def __init__(self, config: Config) -> None:
        assert isinstance(config.mission, SurveySettings)
        self.problem: str | None = "the simulated camera has not yet been told where the aircraft is"
        self.lens = Lens(config.camera, config.sim.camera, generator(config.sim.seed, "lens"))
        self.ground: Ground | None = None
        self.site: Site | None = None  # None too indoors, where maps are in metres
        self.height_m = config.mission.height_m
        self.taken: dict[int, Truth] = {}  # by sequence number; for the score alone
        self._config, self._survey, self._settings = config, config.mission, config.sim.camera
        self._rng = generator(config.sim.seed, "shutter")
        self.latency_s = max(
            config.camera.latency_s + self._rng.normal(0, self._settings.latency_error_s), 0.0
        )
        self._outages = [fault for fault in config.sim.faults if fault.kind == "camera_outage"]
        self._started = asyncio.get_running_loop().time()
        self._due = 0.0
        self._shots: asyncio.Queue[Truth] = asyncio.Queue(1)

    def place(self, site: Site) -> None:
        """Lay out the ground. This takes a moment."""
        survey = self._survey
        area = Polygon(survey.area_m or site.to_ne(*np.array(survey.area_deg).T))
        pixel_m = survey.height_m / self.lens.focal_px
        rng = generator(self._config.sim.seed, "sea")
        self.ground = Ground(
            area,
            self._config.sim.floor or self._config.sim.ice,
            pixel_m * self.lens.short_side_px,
            pixel_m,
            rng,
        )
        self.site, self.problem = None if self._config.indoors else site, None

    def see(self, truth: Truth) -> None:
        """Offer the truth as often as it is known. The shutter takes what its rate allows."""
        if truth.t < self._due - 1e-6:
            return
        self._due = max(self._due + 1 / self._settings.rate_hz, truth.t + 0.5 / self._settings.rate_hz)
        dark = any(fault.in_force(truth.t - self._started) for fault in self._outages)
        if not dark and self._rng.random() >= self._settings.loss and not self._shots.full():
            self._shots.put_nowait(truth)

    async def shots(self) -> AsyncIterator[tuple[int, Truth, Image]]:
        """Each picture, with its sequence number and the truth it shows, as soon as it is rendered."""
        for sequence in itertools.count():
            truth = await self._shots.get()
            if self.ground is not None:
                self.taken[sequence] = truth
                yield sequence, truth, await asyncio.to_thread(self.lens.render, self.ground, truth)

    async def run(self, publish: PublishFrame) -> None:
        loop, arrival = asyncio.get_running_loop(), 0.0
        async for sequence, truth, image in self.shots():
            delay_s = max(self.latency_s + self._rng.normal(0, self._settings.jitter_s), 0.0)
            arrival = max(truth.t + delay_s, arrival + 1e-3)
            # Stamped as a real driver would: the arrival, less the latency that the config believes.
            loop.call_at(arrival, publish, Frame(arrival - self._config.camera.latency_s, sequence, image))
