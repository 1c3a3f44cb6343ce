"""Bare ground, on which every other scene builds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import cv2
import numpy as np
import shapely

from estimation.state import Stamped
from flightd.bus import Bus, Topic
from flightd.config import Config
from flightd.sim._lens import Image, Lens, View
from flightd.sim._referee.record import Places
from flightd.sim._scenes.terrain import Terrain
from flightd.sim._world import Array, Site, Track, Truth, generator
from flightd.topics import State, SupervisorStatus

_M = TypeVar("_M", bound=Stamped)

LEGS_M = 0.15  # how far the ground is below the centre of an aircraft that stands on it
_GRASS = (62, 112, 84)  # blue, green, red
_TILE = 1024


@dataclass(frozen=True)
class Run:
    """What a score is made from."""

    folder: Path
    track: Track
    taken: dict[int, Truth]  # what each frame shows, by its sequence number
    published: list[Stamped]

    def all(self, kind: type[_M]) -> list[_M]:
        return [message for message in self.published if isinstance(message, kind)]

    def mission_span(self) -> tuple[float, float] | None:
        """From when the mission first steered to when it last did."""
        changes = self.all(SupervisorStatus)
        steering = [index for index, status in enumerate(changes) if status.state is State.MISSION]
        if not steering:
            return None
        return changes[steering[0]].t, changes[min(steering[-1] + 1, len(changes) - 1)].t


class Scene:
    """Times are the loop's; the run began at `started`."""

    texel_m = 0.02
    scored: tuple[Topic[Any], ...] = ()  # what its score reads, beyond what every score does
    handover: tuple[complex, float] = (0, -2.0)  # where a pilot would hover to hand over

    def __init__(self, config: Config, lens: Lens, started: float) -> None:
        self._config, self._lens, self._started = config, lens, started
        self._terrain: Terrain | None = None

    def place(self, site: Site) -> None:
        """Lay it out, before the first picture. This may take a moment."""
        if (path := self._config.sim.ground) is not None:
            self._terrain = Terrain(
                path, site, shapely.Point(0, 0).buffer(self._range_m()), 0.0, self.texel_m
            )

    def see(self, truth: Truth) -> None:
        """Told the truth as often as it is known."""

    async def attend(self, bus: Bus, taken: Mapping[int, Truth]) -> None:
        """Do what a person at the page must, for the mission to fly."""

    def surface(self, level: complex) -> tuple[float, complex]:
        """Where an aircraft would come to rest here now, and how fast that moves."""
        return 0.0, 0

    def paint(self, view: View) -> Image:
        if self._terrain is not None:
            return self._terrain.paint(view, LEGS_M)
        return view.ground(self._grass, np.diag([1 / self.texel_m, 1 / self.texel_m, 1]), LEGS_M, step=3)

    def locates(self, truth: Truth) -> bool:
        """False if the aircraft gets its position from something here that it cannot see now."""
        return True

    def apart_m(self, track: Track) -> Array | None:
        """How much further than it must each row of the track was from anybody."""
        return None

    def pad_along(self, track: Track) -> tuple[Places, Places] | None:
        """The pad's place and velocity at each row of the track."""
        return None

    def score(self, run: Run) -> dict[str, Any]:
        return {}

    def _range_m(self) -> float:
        """How far from the site the ground matters. The less it is, the sharper `sim.ground` can be."""
        return self._config.limits.distance_m

    @cached_property
    def _grass(self) -> Image:
        """A tile that repeats without a seam."""
        rng, waves = generator(self._config.sim.seed, "grass"), np.fft.fftfreq(_TILE)
        frequency = np.hypot(waves[:, None], waves[: _TILE // 2 + 1])
        noise = np.fft.rfft2(rng.standard_normal((_TILE, _TILE)))
        texture = np.fft.irfft2(noise * np.exp(-((frequency / 0.25) ** 2)) / (frequency + 0.004))
        texture *= 0.15 / texture.std()
        return cast(Image, cv2.merge([cv2.convertScaleAbs(texture, alpha=c, beta=c) for c in _GRASS]))
