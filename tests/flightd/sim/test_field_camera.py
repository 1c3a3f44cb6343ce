"""Field conditions: what the camera does to its pictures."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapely import box

from flightd._tables.sim.plane import Lights
from flightd.config import CameraConfig, load_config
from flightd.sim._camera import Shutter
from flightd.sim._lens import Lens
from flightd.sim._optics import Optics
from flightd.sim._plane.lights import LedLens
from flightd.sim._scenes.ice import Ground
from flightd.sim._world import Truth
from flightd.sim.rig import find_scenario
from flightd.sim.settings import RenderedCamera, SimSettings
from tests.support.tools import in_virtual_time

CAMERA = CameraConfig(source="sim")
FIELD = SimSettings(conditions="field")
EXACT = {"mount_error_deg": 0, "focal_error": 0, "noise": 0, "glints_per_frame": 0, "exposure_s": 0}
HOVER = Truth(0.0, (0.0, 0.0, -5.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


def lens(**settings):
    return Lens(CAMERA, RenderedCamera(**EXACT | settings), np.random.default_rng(0))


def grey(level):
    return lambda view: np.full((360, 640, 3), level, np.uint8)


def centroid(image):
    moments = cv2.moments(image[..., 2] * (image[..., 2] > 40))
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


def later(truth, dt):
    turn = Rotation.from_euler("ZYX", truth.roll_pitch_yaw[::-1]) * Rotation.from_rotvec(
        np.multiply(truth.rates_frd, dt)
    )
    place = np.add(truth.position_ned, np.multiply(truth.velocity_ned, dt))
    return replace(truth, position_ned=tuple(place), roll_pitch_yaw=tuple(turn.as_euler("ZYX")[::-1]))


def test_the_mount_the_lever_arm_and_the_distortion_are_off():
    exact, errors = Optics(CAMERA, RenderedCamera(**EXACT), np.random.default_rng(0)), []
    corner = np.append(exact.directions(np.zeros(2)), 1.0)[None]
    for seed in range(200):
        optics = Optics(
            CAMERA, FIELD.camera.model_copy(update={"focal_error": 0}), np.random.default_rng(seed)
        )
        turn = Rotation.from_matrix(exact.body_from_camera.T @ optics.body_from_camera)
        moved = np.linalg.norm(optics.project(corner)) / np.linalg.norm(exact.matrix[:2, 2])
        errors.append((turn.as_rotvec(degrees=True)[0], optics.lever[0], moved))
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx((2, 0.03, 0.01), rel=0.15)


@in_virtual_time
async def test_the_delay_is_off():
    class Blind(Shutter):
        def _render(self, truth):
            raise NotImplementedError

    config = load_config(find_scenario("survey"), ["sim.conditions=field", "camera.latency_s=0.2"])
    sims = (config.sim.model_copy(update={"seed": seed}) for seed in range(200))
    delays = [Blind(config.model_copy(update={"sim": sim}), "").latency_s for sim in sims]
    assert (np.mean(delays), np.std(delays)) == pytest.approx((0.2, 0.05), abs=0.008)


def test_the_corners_are_dark():
    image = lens(vignetting=FIELD.camera.vignetting).render(grey(200), HOVER)
    assert image[0, 0, 0] / image[180, 320, 0] == pytest.approx(0.65, abs=0.01)


def test_the_exposure_follows_the_light_late_and_only_so_far():
    def levels(camera):
        scene = [90] * 10 + [170] * 40 + [20] * 40
        shots = (camera.render(grey(level), replace(HOVER, t=i / 10)) for i, level in enumerate(scene))
        return np.array([image[180, 320, 0] for image in shots], float)

    # The same seed gives both the same flicker.
    stops = 2.2 * np.log2(levels(lens(auto_exposure_stops=FIELD.camera.auto_exposure_stops)) / levels(lens()))
    dim, bright = (math.log2(0.18 / (level / 255) ** 2.2) for level in (90, 170))
    assert stops[[0, 10, 15, 49]] == pytest.approx(
        [dim, dim, bright + (dim - bright) / math.e, bright], abs=0.05
    )
    assert stops[-1] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("north_m", [1.4, -1.4])
@pytest.mark.parametrize(
    "motion", [{"velocity_ned": (3, 5, -1)}, {"rates_frd": (1, 0, 0)}, {"rates_frd": (0, 1, 2)}]
)
def test_each_row_shows_the_moment_at_which_it_is_read(motion, north_m):
    rolling, whole = lens(readout_s=FIELD.camera.readout_s), lens()
    truth, point = replace(HOVER, **motion), np.array([[north_m, 1.0, 0.0]])
    view = rolling.view(truth)
    (pixel,) = view.pixels(point)
    (expected,) = whole.view(later(truth, 0.025 * (pixel[1] / 359 - 0.5))).pixels(point)
    assert math.dist(expected, whole.view(truth).pixels(point)[0]) > 3

    laid, picture = np.zeros((360, 640, 3), np.uint8), np.zeros((41, 41, 3), np.uint8)
    picture[15:26, 15:26] = 255
    view.lay(laid, picture, complex(north_m, 1.0), 0.0, 0.41, 0.0)
    texels = np.array([[100, 0, 20 - 100 * north_m], [0, 100, -80], [0, 0, 1]])
    for seen in (pixel, centroid(laid), centroid(view.ground(picture, texels, 0.0, cv2.BORDER_CONSTANT))):
        assert seen == pytest.approx(expected, abs=0.3)


def test_what_keeps_pace_with_the_camera_is_not_skewed():
    point, view = (
        np.array([[1.4, 1.0, 0.0]]),
        lens(readout_s=0.025).view(replace(HOVER, velocity_ned=(3, 5, 0))),
    )
    view.follow(3 + 5j, 0.0)
    assert view.pixels(point) == pytest.approx(lens().view(HOVER).pixels(point))


def test_the_leaders_lights_are_read_by_rows_and_dimmed_at_the_edge():
    def shot(own, readout_s=0.0, vignetting=0.0):
        lights = Lights(noise_px=0, glints_per_frame=0, hidden=0, vignetting=vignetting)
        camera, led = RenderedCamera(**EXACT, readout_s=readout_s), np.array([[12.0, 20.0, 45.0]])
        return LedLens(CAMERA, led, camera, lights, np.random.default_rng(0)).render(own, HOVER)

    own = replace(HOVER, rates_frd=(1, 0, 0), velocity_ned=(15, 0, 0))
    pixel = centroid(shot(own, readout_s=0.025))
    assert pixel == pytest.approx(centroid(shot(later(own, 0.025 * (pixel[1] / 359 - 0.5)))), abs=0.4)
    assert math.dist(pixel, centroid(shot(own))) > 3
    assert shot(own, vignetting=FIELD.lights.vignetting).max() < 0.9 * shot(own).max()


def test_the_sea_moves_and_the_floes_do_not():
    def shots(ice):
        ground = Ground(box(-25, -25, 25, 25), ice, 14, 0.04, np.random.default_rng(3))
        view = lens().view(replace(HOVER, position_ned=(0, 0, -20)))
        return [ground.paint(view, t)[..., 0].astype(np.float32) for t in (0.0, 0.02, 1.0)]

    still, _, still_later = shots(SimSettings().ice)
    assert (still == still_later).all()

    moving = shots(FIELD.ice)
    ice = cv2.erode(np.uint8(still > 200), np.ones((5, 5))) > 0
    water = cv2.erode(np.uint8(still < 160), np.ones((41, 41))) > 0
    assert ice.sum() > 1000 and (moving[0][ice] == still[ice]).all() and (moving[2][ice] == still[ice]).all()
    assert moving[0][water].std() == pytest.approx(still[water].std(), rel=0.35)
    first, soon, late = ((image - cv2.GaussianBlur(image, (0, 0), 5))[water] for image in moving)
    assert np.corrcoef(first, soon)[0, 1] > 0.9 and abs(np.corrcoef(first, late)[0, 1]) < 0.3
