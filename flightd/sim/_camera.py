"""The rendered camera: it photographs the truth, and delivers late."""

import asyncio
import itertools
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator

import numpy as np

from drivers.cameras import PublishFrame
from estimation.state import Frame
from flightd.config import Config
from flightd.sim._lens import Image, Lens
from flightd.sim._scenes import scene_for
from flightd.sim._world import Site, Truth, generator
from flightd.sim.settings import Fault

_BLACK = 8  # a sensor with no light still has its noise


class Shutter(ABC):
    """A `Camera` of anything. It takes no picture while it has a `problem`."""

    def __init__(self, config: Config, problem: str) -> None:
        self.problem: str | None = problem
        self.taken: dict[int, Truth] = {}  # by sequence number; for the score alone
        self._config, self._settings = config, config.sim.camera
        self._rng = generator(config.sim.seed, "shutter")
        self.latency_s = max(
            config.camera.latency_s + self._rng.normal(0, self._settings.latency_error_s), 0.0
        )
        self._faults = [fault for fault in config.sim.faults if fault.kind.startswith("camera_")]
        self._loop = asyncio.get_running_loop()
        self._started = self._loop.time()
        self._due = 0.0
        self._shots: asyncio.Queue[Truth] = asyncio.Queue(1)

    @property
    def late_s(self) -> float:
        """Its latency, with any fault's."""
        return self.latency_s + sum(fault.delay_s for fault in self._suffering("camera_lag"))

    def see(self, truth: Truth) -> None:
        """Offer the truth as often as it is known. The shutter takes what its rate allows."""
        if truth.t < self._due - 1e-6:
            return
        self._due = max(self._due + 1 / self._settings.rate_hz, truth.t + 0.5 / self._settings.rate_hz)
        dark = self._suffering("camera_outage")
        if not dark and self._rng.random() >= self._settings.loss and not self._shots.full():
            self._shots.put_nowait(truth)

    async def shots(self) -> AsyncIterator[tuple[int, Truth, Image]]:
        """Each picture, with its sequence number and the truth it shows, as soon as it is rendered."""
        image = None
        for sequence in itertools.count():
            truth = await self._shots.get()
            if self.problem is not None:
                continue
            self.taken[sequence] = truth
            if self._suffering("camera_blackout") and image is not None:
                image = self._rng.integers(_BLACK, size=image.shape, dtype=np.uint8)
            elif image is None or not self._suffering("camera_freeze"):
                image = await asyncio.to_thread(self._render, truth)
            yield sequence, truth, image

    async def run(self, publish: PublishFrame) -> None:
        loop, arrival = self._loop, 0.0
        async for sequence, truth, image in self.shots():
            delay_s = max(self.late_s + self._rng.normal(0, self._settings.jitter_s), 0.0)
            arrival = max(truth.t + delay_s, arrival + 1e-3)
            # Stamped as a real driver would: the arrival, less the latency that the config believes.
            loop.call_at(arrival, publish, Frame(arrival - self._config.camera.latency_s, sequence, image))

    def _suffering(self, kind: str) -> list[Fault]:
        return [f for f in self._faults if f.kind == kind and f.in_force(self._loop.time() - self._started)]

    @abstractmethod
    def _render(self, truth: Truth) -> Image:
        """Called on another thread."""


class SimCamera(Shutter):
    """It looks at the mission's scene, which is laid out once the site is known.

    `world` has the scene's seed, if that is not this aircraft's.
    """

    def __init__(self, config: Config, world: Config | None = None) -> None:
        super().__init__(config, "the simulated camera has not yet been told where the aircraft is")
        self.lens = Lens(config.camera, config.sim.camera, generator(config.sim.seed, "lens"))
        self.scene = scene_for(config)(world or config, self.lens, self._started)

    def place(self, site: Site) -> None:
        """Lay out the scene. This takes a moment."""
        self.scene.place(site)
        self.problem = None

    def see(self, truth: Truth) -> None:
        self.scene.see(truth)
        super().see(truth)

    def _render(self, truth: Truth) -> Image:
        return self.lens.render(self.scene.paint, truth)


class BlankCamera(SimCamera):
    """For a flight that is only timed. What its pictures would have shown is still known."""

    def _render(self, truth: Truth) -> Image:
        return np.zeros((*self.lens.size[::-1], 3), np.uint8)
