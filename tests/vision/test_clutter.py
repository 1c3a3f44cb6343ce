"""Pictures that show nothing, or far too much."""

import cv2
import numpy as np
import pytest

from estimation.state import Pose
from tests.vision.test_led_pose import CAMERA, locator
from vision.blobs import BlobSettings, find_blobs
from vision.camera import Mount
from vision.ground import project_view
from vision.leds import SpotSettings, find_spots
from vision.tags import TagDetector, tag_cells

ROWS, COLUMNS = np.mgrid[:480, :640]
ABOVE = Pose(0.0, (0.0, 0.0, -20.0), (1.0, 0.0, 0.0, 0.0))


def white_where(mask):
    return np.dstack([mask * np.uint8(255)] * 3)


def checkerboard(side):
    return white_where((ROWS // side + COLUMNS // side) % 2 == 0)


def dots(pitch, side):
    return white_where((ROWS % pitch < side) & (COLUMNS % pitch < side))


WHITE = white_where(ROWS >= 0)
CLUTTER = {
    "noise": np.random.default_rng(0).integers(0, 256, (480, 640, 3), np.uint8),
    "checkerboard": checkerboard(1),
    "coarser checkerboard": checkerboard(6),
    "too many blobs": dots(11, 5),
    "too many holes": 255 - dots(11, 7),
}


@pytest.mark.parametrize("name", CLUTTER)
def test_clutter_is_mapped_neither_as_objects_nor_as_open_ground(name):
    (blob,) = find_blobs(CLUTTER[name], BlobSettings())
    assert blob.is_clutter and blob.touches_edge
    assert project_view([blob], CAMERA.lens, Mount(), ABOVE, 0.0) is None


def test_outlines_with_too_many_points_are_clutter():
    rows, columns = np.mgrid[:1400, :1000]
    zigzags = white_where((rows + abs(columns % 200 - 100)) % 48 < 24)
    assert [blob.is_clutter for blob in find_blobs(zigzags, BlobSettings())] == [True]
    assert not any(blob.is_clutter for blob in find_blobs(zigzags[:1000], BlobSettings()))


def test_just_under_the_limit_every_blob_is_found():
    assert [blob.area_px for blob in find_blobs(dots(13, 5)[:, :637], BlobSettings())] == [25] * 37 * 49


def test_a_white_picture_is_one_object_of_unknown_extent():
    view = project_view(find_blobs(WHITE, BlobSettings()), CAMERA.lens, Mount(), ABOVE, 0.0)
    assert not view.whole and view.cut[0].area == pytest.approx(view.footprint.area, rel=0.01)


def test_no_leader_is_seen_in_clutter():
    finder = locator()
    assert not any(finder.locate(0.0, each) for each in (WHITE, dots(16, 2), dots(40, 3), *CLUTTER.values()))
    assert [len(find_spots(dots(pitch, 1), SpotSettings())) for pitch in (8, 5)] == [4800, 0]


@pytest.mark.parametrize("family", ["36h11", "4x4_50"])
def test_no_tag_is_seen_in_clutter(family):
    detector = TagDetector(family)
    assert not any(
        detector.detect(each) for each in (WHITE, CLUTTER["noise"], checkerboard(1), checkerboard(6))
    )


def test_aruco_is_not_searched_for_among_thousands_of_squares():
    marker = np.pad(tag_cells("4x4_50", 3), 2, constant_values=True).astype(np.uint8) * 255
    found = []
    for picture in (checkerboard(32), dots(10, 8)):
        picture[:100, :100] = cv2.resize(marker, (100, 100), interpolation=cv2.INTER_NEAREST)[..., None]
        found.append([tag.id for tag in TagDetector("4x4_50").detect(picture)])
    assert found == [[3], []]
