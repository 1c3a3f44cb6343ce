"""Pictures of the pad from the simulator's camera."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from estimation.frames import quaternion_from_euler
from flightd.config import load_config
from flightd.sim._lens import Lens
from flightd.sim._scenes.base import LEGS_M
from flightd.sim._scenes.pad import PadScene
from flightd.sim._world import Truth, generator
from tests.support.tools import ROOT
from vision.pad_finder import PadFinder

CLEAN = "sim.pad={shadow=0, glare=0, ghosts_per_frame=0}"


class Studio:
    """The pad lies at the origin. The finder is told an attitude that is about a degree off."""

    def __init__(self, *overrides, size=(1280, 720), seed=0):
        config = load_config(ROOT / "flightd.toml", [CLEAN, "camera.mount={}", *overrides])
        self._config, self._rng = config, np.random.default_rng(seed)
        config.camera.__dict__["lens"] = config.camera.lens.scaled_to(*size)
        self.lens = Lens(config.camera, config.sim.camera, generator(seed, "lens"))
        self.finder = PadFinder(config.pad, config.camera.lens, config.camera.mount)
        self._bias = np.radians(self._rng.choice([-1.0, 1.0], 3))
        self.relight(seed)

    def relight(self, seed):
        """Another yaw, shadow, glare and cover."""
        sim = self._config.sim.model_copy(update={"seed": seed})
        grass = getattr(self, "scene", None) and self.scene._grass
        self.scene = PadScene(self._config.model_copy(update={"sim": sim}), self.lens, 0.0)
        if grass is not None:
            self.scene._grass = grass

    def anywhere(self, range_m):
        """Tilted by up to 15 degrees, with the pad's centre somewhere in the middle half of the picture."""
        angles = *np.radians(self._rng.uniform(-15, 15, 2)), self._rng.uniform(-math.pi, math.pi)
        towards = np.append(self._rng.uniform(-1, 1, 2) * (0.18, 0.32), 1.0)
        return range_m * towards / np.linalg.norm(towards), angles

    def truth(self, t, pad_frd, angles):
        place = np.array([0, 0, LEGS_M]) - Rotation.from_euler("ZYX", angles[::-1]).apply(pad_frd)
        return Truth(t, tuple(place), (0.0, 0.0, 0.0), angles, (0.0, 0.0, 0.0))

    def look(self, t, pad_frd, angles, retouch=lambda view, image: None):
        def paint(view):
            image = self.scene.paint(view)
            retouch(view, image)
            return image

        self.image = self.lens.render(paint, self.truth(t, pad_frd, angles))
        self.believed = quaternion_from_euler(*angles + self._bias + np.radians(self._rng.normal(0, 0.3, 3)))
        return self.finder.find(t, self.image, self.believed)

    def acquire(self, pad_frd, angles, frames=5):
        """From no lock."""
        self.finder._track = None
        sightings = (self.look(index / 20, pad_frd, angles) for index in range(frames))
        return next((seen for seen in sightings if seen is not None), None)
