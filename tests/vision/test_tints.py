import cv2
import numpy as np
import pytest

from vision._colour_scout import ColourScout
from vision._follow.boxes import Place
from vision._tints import Tints

TOP, TROUSERS, GRASS = np.array([150, 110, 190]), np.array([90, 55, 50]), (62, 112, 84)
AT = Place(np.array([80.0, 60.0]), np.array([14.0, 36.0]))


def picture(top=TOP, trousers=TROUSERS, scale=1.0, light=1.0, seed=0):
    fine = np.full((480, 640, 3), GRASS, np.float32)
    for colour, rows in (top, (-64, 0)), (trousers, (0, 64)):
        corners = np.rint(np.array([(-22, rows[0]), (22, rows[1])]) * scale + (320, 240)).astype(int)
        cv2.rectangle(fine, *corners.tolist(), np.asarray(colour).tolist(), cv2.FILLED)
    soft = cv2.GaussianBlur(cv2.resize(fine, (160, 120), interpolation=cv2.INTER_AREA), (0, 0), 0.6)
    noise = np.random.default_rng(seed).normal(0, 3, soft.shape)
    return np.clip(soft * light + noise, 0, 255).astype(np.uint8)


@pytest.fixture(scope="module")
def measure():
    scout, tints = ColourScout(picture(), AT), Tints()
    for seed in range(4):
        assert tints.of(picture(), AT, scout.odds) == ()
        tints.study(picture(seed=seed), AT, scout.odds)
    return lambda bgr, place=AT: tints.of(bgr, place, scout.odds)


def apart(one, other):
    return np.linalg.norm(np.subtract(one, other)[:, :2], axis=1)


@pytest.mark.parametrize(("scale", "light"), [(1, 0.75), (1, 1.2), (0.6, 1), (3, 1)])
def test_distance_and_light_leave_them_as_they_were(measure, scale, light):
    seen = measure(picture(scale=scale, light=light, seed=9), Place(AT.centre + 2 * scale, AT.size * scale))
    assert apart(seen, measure(picture())).max() < 1.5


def test_a_slightly_redder_top_shows_in_that_colour_alone(measure):
    changes = apart(measure(picture(top=TOP + np.array([-4, 0, 4]), seed=9)), measure(picture()))
    assert changes.max() == pytest.approx(8 / np.sqrt(2), abs=1) and changes.min() < 1


def test_they_are_more_doubtful_from_afar(measure):
    far = measure(picture(scale=0.6), Place(AT.centre, AT.size * 0.6))
    assert all(there[2] > here[2] for there, here in zip(far, measure(picture()), strict=True))


def test_a_colour_that_is_hidden_has_none(measure):
    assert measure(picture(trousers=GRASS)).count(None) == 1


@pytest.mark.parametrize("centre", [(0, 0), (159, 119), (-50, 60), (400, 400)])
def test_a_place_at_the_edge_or_beyond_has_none(measure, centre):
    assert measure(picture(), Place(np.array(centre, float), AT.size)) == (None, None)
