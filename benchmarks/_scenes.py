"""Pictures from the simulator's cameras."""

import numpy as np
from numpy.typing import NDArray
from shapely import box

from flightd._tables.sim.plane import Lights
from flightd.config import CameraConfig
from flightd.sim._lens import Lens
from flightd.sim._plane.lights import LedLens
from flightd.sim._scenes.ice import Ground
from flightd.sim._world import Truth
from flightd.sim.settings import SCENARIOS, Ice, RenderedCamera
from vision.camera import Mount
from vision.pattern_file import load_pattern

Picture = NDArray[np.uint8]

WING_CAMERA = CameraConfig(
    source="sim", calibration=SCENARIOS / "trainer/camera.yaml", mount=Mount(pitch_deg=0.0)
)
LEDS = load_pattern(SCENARIOS / "trainer/leds.toml")

_STILL = (0.0, 0.0, 0.0)


def ice_frames() -> list[Picture]:
    """A survey's lane, from 20 m."""
    rng = np.random.default_rng(0)
    lens = Lens(CameraConfig(source="sim"), RenderedCamera(), rng)
    ground = Ground(box(0, 0, 60, 60), Ice(), 14.0, 0.04, rng)
    views = (Truth(0, (5.0 * i, 5.0 * i, -20), (5, 0, 0), _STILL, _STILL) for i in range(1, 11))
    return [lens.render(ground.paint, view) for view in views]


def led_frames() -> list[Picture]:
    """The leader from 6 to 14 m behind, with glints."""
    lens = LedLens(WING_CAMERA, LEDS, RenderedCamera(), Lights(), np.random.default_rng(0))
    own = Truth(0, _STILL, _STILL, _STILL, _STILL)
    return [
        lens.render(own, Truth(0, (6.0 + 2 * i, 0.5, -0.5), _STILL, (0.1 * i, 0.0, 0.0), _STILL))
        for i in range(5)
    ]
