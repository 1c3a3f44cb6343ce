import json

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation.inputs import InputError
from estimation.wings import LeaderPose
from flightd.cli._leds import detect_leds
from flightd.config import CameraConfig
from flightd.sim.settings import SCENARIOS
from vision.camera import Mount
from vision.led_pose import LedLocator, LedSettings
from vision.pattern_file import load_pattern

CAMERA = CameraConfig(source="sim", calibration=SCENARIOS / "trainer/camera.yaml")
LEDS = load_pattern(SCENARIOS / "trainer/leds.toml")
LEVEL = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])
FOUR = np.array([[0, -0.9, 0], [0, 0.9, 0], [-0.9, 0, -0.3], [0.3, 0.1, 0.2]])


def locator(leds=LEDS, **settings):
    return LedLocator(leds, CAMERA.lens, Mount(pitch_deg=0.0), LedSettings(**settings))


def pixels(leds, rotation, position):
    lens = CAMERA.lens
    return cv2.projectPoints(
        leds @ rotation.T + position, np.zeros(3), np.zeros(3), lens.matrix, lens.distortion
    )[0][:, 0]


def any_pose(rng):
    turned = Rotation.from_euler("ZYX", rng.uniform(-1, 1, 3) * (20, 10, 30), degrees=True)
    return LEVEL @ turned.as_matrix(), rng.uniform(3, 15) * np.array([*rng.uniform(-0.15, 0.15, 2), 1])


def error(pose, rotation, position):
    return np.r_[
        pose.position_m - position, Rotation.from_matrix(pose.camera_from_leader @ rotation.T).as_rotvec()
    ]


def glints(rng, count):
    return rng.uniform(0, (640, 480), (count, 2))


@pytest.mark.parametrize(("leds", "share"), [(LEDS, 0.98), (FOUR, 0.95)])
def test_the_pose_among_two_glints_is_right_and_its_covariance_honest(leds, share):
    rng, finder, surprises = np.random.default_rng(1), locator(leds, noise_px=0.5), []
    for _ in range(400):
        truth = any_pose(rng)
        spots = np.vstack([rng.normal(pixels(leds, *truth), 0.5), glints(rng, 2)])
        if pose := finder.search(0.0, rng.permutation(spots)):
            miss = error(pose, *truth)
            surprises.append(miss @ np.linalg.solve(pose.covariance, miss))
    assert np.sum(np.array(surprises) < 50) >= share * 400
    assert 4.5 < np.median(surprises) < 6.5  # 5.35 for six degrees of freedom


def test_glints_alone_give_no_pose():
    rng, finder = np.random.default_rng(2), locator()
    assert not any(finder.search(0.0, glints(rng, 7)) for _ in range(500))


def test_a_leader_on_its_back_is_not_believed():
    inverted = LEVEL @ Rotation.from_euler("X", 170, degrees=True).as_matrix()
    assert locator(noise_px=0.5).search(0.0, pixels(LEDS, inverted, (0, 0, 5))) is None


def test_a_pattern_that_looks_the_same_two_ways_gives_no_pose():
    flat = np.array([[0, -0.9, 0], [0, 0.9, 0], [0, 0, -0.5], [0, 0.3, 0.3], [0, -0.4, 0.2]])
    yawed = LEVEL @ Rotation.from_euler("Z", 25, degrees=True).as_matrix()
    assert locator(flat).search(0.0, pixels(flat, yawed, (0, 0, 3))) is not None
    assert locator(flat).search(0.0, pixels(flat, yawed, (0, 0, 50))) is None


def test_following_copes_with_a_hidden_led_and_is_not_biased():
    rng, finder, position = np.random.default_rng(3), locator(), np.array([0.5, 0.3, 12.0])
    expected = LeaderPose(0.0, (0.53, 0.28, 12.15), LEVEL, np.diag([0.05, 0.05, 0.2, 0.02, 0.02, 0.02]) ** 2)
    seen = [np.delete(rng.normal(pixels(LEDS, LEVEL, position), 3), i % 5, axis=0) for i in range(500)]
    poses = [finder.follow(0.0, np.vstack([glints(rng, 2), spots]), expected) for spots in seen]
    found = [pose.position_m for pose in poses if pose]
    assert len(found) > 450 and np.mean(found, axis=0) == pytest.approx(position, abs=0.08)
    assert finder.follow(0.0, np.vstack([glints(rng, 2), seen[0][1:]]), expected) is None


def test_detect_leds_prints_a_line_for_each_picture(tmp_path, capsys):
    picture = np.zeros((480, 640, 3), np.uint8)
    cv2.imwrite(tmp_path / "empty.png", picture)
    for centre in pixels(LEDS, LEVEL, (0.4, -0.2, 6.0)):
        cv2.circle(picture, np.rint(centre * 16).astype(int).tolist(), 48, (0, 0, 255), -1, cv2.LINE_AA, 4)
    cv2.imwrite(tmp_path / "leader.png", picture)
    images = [tmp_path / "empty.png", tmp_path / "leader.png"]
    detect_leds(images, CAMERA.calibration, SCENARIOS / "trainer/leds.toml", as_json=True)
    empty, leader = map(json.loads, capsys.readouterr().out.splitlines())
    assert empty["pose"] is None
    assert leader["pose"]["position_m"] == pytest.approx([0.4, -0.2, 6.0], abs=0.05)
    assert leader["pose"]["rotation"] == pytest.approx(LEVEL, abs=0.02)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("leds = []", "leds_frd_m is missing"),
        ("leds_frd_m = [[0, 0, 0]", "not valid TOML"),
        ("leds_frd_m = [[0,0,0], [0,1,0], [0,0,1]]", "4 to 16"),
        ("leds_frd_m = [[0,0,0], [0,1,0], [0,0,1], [0,5,1,0]]", "LED 4 is"),
        ("leds_frd_m = [[0,0,0], [0,900,0], [0,0,1], [1,0,0]]", "give metres"),
        ("leds_frd_m = [[0,0,0], [0,nan,0], [0,0,1], [1,0,0]]", "LED 2"),
        ("leds_frd_m = [[0,0,0], [0,1,0], [0,0,1], [0,1,0]]", "2 and 4"),
        ("leds_frd_m = [[0,0,0], [0,1,0], [0,2,0], [0,3,0]]", "one line"),
    ],
)
def test_a_bad_pattern_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "leds.toml").write_text(text)
    with pytest.raises(InputError, match=f"leds.toml.*{cause}"):
        load_pattern(tmp_path / "leds.toml")
