import tomllib

import cv2
import numpy as np
import pytest

from tests.support.tools import flightd, json_lines
from vision.blobs import find_blobs
from vision.colour import _learn, learn_colour


def scene(colour):
    """Two shirts of the colour on grass, one in shade, and a blue one."""
    picture = np.full((120, 200, 3), (62, 112, 84), np.float32)
    picture[20:50, 20:40], picture[70:100, 100:120], picture[20:50, 150:170] = (
        colour,
        np.multiply(colour, 0.8),
        (200, 80, 30),
    )
    return np.clip(picture + np.random.default_rng(0).normal(0, 5, picture.shape), 0, 255).astype(np.uint8)


@pytest.mark.parametrize(
    "colour", [(30, 30, 220), (30, 110, 245), (235, 235, 235)], ids=["red", "orange", "white"]
)
def test_a_patch_with_some_background_in_it_teaches_the_colour(colour):
    blobs = find_blobs(scene(colour), learn_colour(scene(colour), (16, 18, 26, 34)))
    assert np.array([blob.centre_px for blob in blobs]) == pytest.approx(
        np.array([(29.5, 34.5), (109.5, 84.5)]), abs=1
    )


def painted(ground, *patches, light=1.0):
    picture = np.full((360, 640, 3), ground, np.float32)
    for (x, y, w, h), colour in patches:
        picture[y : y + h, x : x + w] = colour
    noise = np.random.default_rng(1).normal(0, 3, picture.shape)
    return np.clip(light * picture + noise, 0, 255).astype(np.uint8)


@pytest.mark.parametrize(
    ("ground", "subject", "box"),
    [
        ((120, 135, 145), (150, 130, 118), (300, 100, 20, 40)),
        ((62, 112, 84), (30, 30, 220), (285, 90, 50, 60)),
        ((62, 112, 84), (30, 30, 220), (306, 110, 7, 7)),
        ((130, 110, 60), (35, 30, 30), (298, 98, 24, 44)),
    ],
    ids=["pale blue on pale brown", "a box that is mostly grass", "a tap", "black on water"],
)
def test_the_subject_alone_is_found_again_in_other_light(ground, subject, box):
    lesson = _learn(painted(ground, ((300, 100, 20, 40), subject)), box)
    assert lesson.doubt is None
    for light in (0.85, 1.15):
        (blob,) = find_blobs(painted(ground, ((100, 200, 20, 40), subject), light=light), lesson.settings)
        assert blob.centre_px == pytest.approx((109.5, 219.5), abs=2) and blob.area_px > 600


def test_a_subject_smaller_than_a_speck_is_kept():
    picture = painted((62, 112, 84), ((300, 100, 6, 2), (30, 30, 220)))
    assert [blob.area_px for blob in find_blobs(picture, learn_colour(picture, (299, 99, 8, 4)))] == [12]


def test_a_tap_on_one_floe_finds_them_all_and_says_that_they_are_alike():
    floes = [((20 + 75 * n, 40 + 150 * (n % 2), 60, 110), (245 - 5 * n,) * 3) for n in range(8)]
    lesson = _learn(picture := painted((90, 60, 30), *floes), (190, 80, 9, 9))
    assert [blob.area_px for blob in find_blobs(picture, lesson.settings)] == pytest.approx(
        [6600] * 8, rel=0.02
    )
    assert "7 other patches" in lesson.doubt


def test_a_subject_that_is_coloured_as_its_ground_is_doubted():
    assert "covers" in _learn(painted((62, 112, 84)), (300, 100, 20, 40)).doubt
    noise = np.random.default_rng(0).integers(0, 256, (360, 640, 3), np.uint8)
    assert _learn(noise, (300, 100, 20, 40)).doubt is not None
    assert _learn(np.zeros((1, 1, 3), np.uint8), (0, 0, 5, 5)).settings.value[0] == 0


def test_the_command_prints_a_table_and_refuses_a_patch_outside(tmp_path):
    cv2.imwrite(str(tmp_path / "shirt.png"), scene((30, 30, 220)))
    done = flightd("detect", "blobs", "shirt.png", "--learn", "20,20,20,30", "--json", cwd=tmp_path)
    assert len(json_lines(done.stdout)[0]["blobs"]) == 2 and "#" not in done.stderr
    low, high = tomllib.loads(done.stderr)["blobs"]["hue_deg"]
    assert low > 300 and high < 60
    grass = flightd("detect", "blobs", "shirt.png", "--learn", "60,60,9,9", cwd=tmp_path)
    assert "\n# Colour will not single this out" in grass.stderr and tomllib.loads(grass.stderr)
    assert "outside" in flightd("detect", "blobs", "shirt.png", "--learn", "300,0,5,5", cwd=tmp_path).stderr
