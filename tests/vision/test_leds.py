import json

import cv2
import numpy as np
import pytest
from scipy import ndimage

from vision.leds import SpotSettings, find_spots


def in_order(spots):
    return np.array(sorted(map(tuple, np.round(spots, 3))))


def test_the_spots_of_real_infrared_frames(shared):
    for name, expected in json.loads((shared / "led/expected.json").read_text())["files"].items():
        found = find_spots(cv2.imread(str(shared / "led" / name), cv2.IMREAD_GRAYSCALE), SpotSettings())
        blobs = [(blob["x"], blob["y"], blob["area_px"]) for blob in expected["blobs"]]
        assert in_order(found[:, :3]) == pytest.approx(in_order(blobs), abs=0.002), name


@pytest.mark.parametrize("seed", range(5))
def test_tangled_shapes_agree_with_scipy(seed):
    rng, picture = np.random.default_rng(seed), np.zeros((300, 400), np.uint8)
    picture[-40:, -50:] = rng.integers(0, 256, (40, 50)) * (rng.random((40, 50)) < 0.8)
    picture[0, 0] = 255
    labels, count = ndimage.label(picture > 128, np.ones((3, 3)))
    centres = ndimage.center_of_mass(picture - 128.0, labels, range(1, count + 1))
    found = find_spots(picture, SpotSettings())
    assert in_order(found[:, 1::-1]) == pytest.approx(in_order(centres), abs=0.002)
    assert list(found[:, 3]) == sorted(found[:, 3], reverse=True)


def test_a_plain_camera_finds_a_red_led_against_a_bright_sky_through_jpeg():
    picture = np.full((120, 160, 3), (250, 235, 220), np.uint8)
    cv2.circle(picture, (50, 70), 4, (40, 40, 255), cv2.FILLED)
    cv2.circle(picture, (100, 30), 4, (255, 255, 255), cv2.FILLED)
    picture = cv2.imdecode(cv2.imencode(".jpg", picture)[1], cv2.IMREAD_COLOR)
    assert find_spots(picture, SpotSettings(colour="red"))[:, :2] == pytest.approx(
        np.array([[50, 70]]), abs=0.3
    )


def test_the_threshold_follows_the_exposure_but_finds_nothing_in_noise():
    picture = np.random.default_rng(0).integers(0, 20, (120, 160), np.uint8)
    assert len(find_spots(picture, SpotSettings())) == 0
    picture[60:62, 80:82] = 70
    assert find_spots(picture, SpotSettings())[:, :3].tolist() == [[80.5, 60.5, 4]]
