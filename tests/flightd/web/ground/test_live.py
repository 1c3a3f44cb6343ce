import cv2
import numpy as np
import pytest

from estimation._alignment.model import Plane
from flightd.web._ground._live import LiveMosaic
from flightd.web._ground._square import Square
from tests.flightd.web.ground.maps import SPOTS_NE, spots_px
from vision._placement import PlacedPicture, Placement
from vision.camera import Calibration

LENS = Calibration(640, 480, np.array([[500.0, 0, 319.5], [0, 500, 239.5], [0, 0, 1]]), np.zeros(5))


def picture(north, east, reads):
    """From 20 m, with the top of the picture to the east, and so its right to the south."""
    bgr = np.full((480, 640, 3), 60, np.uint8)
    rows, columns = np.mgrid[:480, :640]
    for band, spot in zip((2, 1, 0), SPOTS_NE, strict=True):
        column, row = 319.5 + 25 * (north - spot[0]), 239.5 + 25 * (east - spot[1])
        bgr[np.hypot(columns - column, rows - row) < 60, band] = 250

    def read(shrink):
        reads.append((north, east))
        return cv2.resize(bgr, (640 // shrink, 480 // shrink), interpolation=cv2.INTER_AREA)

    axes = np.array([[-1.0, 0, 0], [0, -1, 0], [0, 0, 1]])
    return PlacedPicture(Placement(LENS, np.array([north, east, -20.0]), axes, Plane(0.0)), read)


def decoded(webp):
    return cv2.imdecode(np.frombuffer(webp, np.uint8), cv2.IMREAD_COLOR) if webp else np.zeros((256, 256, 3))


def test_pictures_lie_where_they_were_taken_and_are_laid_once():
    pictures, reads = [], []
    mosaic = LiveMosaic(pictures)
    assert (mosaic.growth(0), mosaic.tile(Square(2, 0, -1))) == ({"pictures": 0, "bounds": None}, b"")
    pictures += [picture(north + 4, east - step, reads) for north, east in SPOTS_NE for step in (-3, 4)]
    growth = mosaic.growth(5)
    assert growth["pictures"] == 6 and not reads
    assert np.ravel(growth["bounds"]) == pytest.approx([0.2, -50.6, 25.8, -31.4])

    whole = np.vstack([np.hstack([decoded(mosaic.tile(Square(2, x, y))) for x in (-1, 0)]) for y in (-1, 0)])
    east, south = ((spots_px(whole) - 256) / 4).T
    assert np.column_stack([-south, east]) == pytest.approx(np.array(SPOTS_NE), abs=0.08)

    before = mosaic.tile(Square(2, 0, -1))
    reads.clear()
    pictures.append(picture(50, 50, reads))
    assert mosaic.tile(Square(2, 0, -1)) != before and reads == [(50, 50)]


def test_a_long_survey_is_laid_in_turns():
    reads = []
    mosaic = LiveMosaic([picture(-20, 10 * step, reads) for step in range(20)])
    assert (mosaic.tile(Square(0, 0, 0)), len(reads)) == (None, 16)
    assert mosaic.tile(Square(0, 0, 0)) and len(reads) == 20
