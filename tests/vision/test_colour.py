import cv2
import numpy as np
import pytest

from tests.support.tools import flightd, json_lines
from vision.blobs import find_blobs
from vision.colour import learn_colour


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


def test_the_command_prints_a_table_and_refuses_a_patch_outside(tmp_path):
    cv2.imwrite(str(tmp_path / "shirt.png"), scene((30, 30, 220)))
    done = flightd("detect", "blobs", "shirt.png", "--learn", "20,20,20,30", "--json", cwd=tmp_path)
    assert len(json_lines(done.stdout)[0]["blobs"]) == 2 and done.stderr.startswith("[blobs]\nhue_deg = [35")
    assert "outside" in flightd("detect", "blobs", "shirt.png", "--learn", "300,0,5,5", cwd=tmp_path).stderr
