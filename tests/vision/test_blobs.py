import cv2
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import Polygon

from vision._colour_kernel import threshold
from vision.blobs import BlobSettings, find_blobs, warm_up


def opencv_mask(bgr, hue, saturation, value, side):
    hsv = cv2.cvtColor(bgr, cv2.COLOR_BGR2HSV)
    ranges = [hue] if hue[0] <= hue[1] else [(hue[0], 179), (0, hue[1])]
    masks = [
        cv2.inRange(hsv, (low, saturation[0], value[0]), (high, saturation[1], value[1]))
        for low, high in ranges
    ]
    return cv2.morphologyEx(np.maximum.reduce(masks), cv2.MORPH_OPEN, np.ones((side, side), np.uint8))


def settings_for(hue, saturation, value, side):
    return BlobSettings(
        hue_deg=[2 * step for step in hue],
        saturation=[level / 255 for level in saturation],
        value=[level / 255 for level in value],
        opening_px=side,
        min_area_px=1,
    )


@given(
    seed=st.integers(0, 10_000),
    size=st.tuples(st.integers(1, 90), st.integers(1, 90)),
    hue=st.tuples(st.integers(0, 179), st.integers(0, 179)),
    saturation=st.tuples(st.integers(0, 60), st.integers(120, 255)),
    value=st.tuples(st.integers(0, 120), st.integers(180, 255)),
    side=st.sampled_from([1, 3, 5, 9]),
)
def test_blobs_equal_opencv_s_pixel_for_pixel(seed, size, hue, saturation, value, side):
    rng = np.random.default_rng(seed)
    patches = cv2.resize(rng.integers(0, 256, (6, 6, 3), np.uint8), size)
    bgr = cv2.add(patches, rng.integers(0, 20, patches.shape, np.uint8))
    _, _, stats, centres = cv2.connectedComponentsWithStats(opencv_mask(bgr, hue, saturation, value, side))
    expected = sorted(
        (area, *centre.round(6)) for area, centre in zip(stats[1:, 4], centres[1:], strict=True)
    )

    blobs = find_blobs(bgr, settings_for(hue, saturation, value, side))
    np.testing.assert_allclose(
        sorted((b.area_px, *np.round(b.centre_px, 6)) for b in blobs), expected, atol=1e-5
    )


@pytest.mark.parametrize(
    "limits", [(170, 10, 40, 200, 30, 250), (31, 97, 0, 255, 0, 255), (0, 179, 0, 76, 148, 255)]
)
def test_every_colour_is_judged_as_opencv_judges_it(limits):
    bgr = np.ascontiguousarray(
        np.arange(1 << 24, dtype=np.uint32).view(np.uint8).reshape(4096, 4096, 4)[..., :3]
    )
    rows = bgr.reshape(4096, -1)
    rows.setflags(write=False)
    bits = np.unpackbits(threshold(rows, limits).view(np.uint8), axis=1, bitorder="little")
    expected = opencv_mask(bgr, limits[:2], limits[2:4], limits[4:], 1)
    assert np.array_equal(bits[1:-1, 64:-64] > 0, expected > 0)


@given(st.integers(0, 10_000))
def test_an_outline_holds_exactly_its_blob_s_pixels(seed):
    mask = np.random.default_rng(seed).random((24, 30)) < 0.6
    rows, columns = np.mgrid[:24, :30]
    inside = np.zeros(mask.shape, int)
    for blob in find_blobs(np.dstack([mask * np.uint8(255)] * 3), BlobSettings(opening_px=1, min_area_px=1)):
        outline = Polygon(blob.outline_px[0], blob.outline_px[1:])
        assert outline.is_valid
        inside += shapely.contains_xy(outline, columns, rows)
    pinholes = (
        cv2.filter2D(mask.astype(np.uint8), -1, np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]), borderType=0)
        == 4
    )
    assert np.array_equal(inside > 0, mask | pinholes)


def test_outline_area_and_edge_flag():
    bgr = np.zeros((100, 120, 3), np.uint8)
    cv2.circle(bgr, (60, 50), 20, (255, 255, 255), cv2.FILLED)
    cv2.circle(bgr, (60, 50), 6, (0, 0, 0), cv2.FILLED)
    bgr[90:, :10] = bgr[5:9, 5:9] = 255
    ring, corner = find_blobs(bgr, BlobSettings())
    assert Polygon(ring.outline_px[0], ring.outline_px[1:]).area == pytest.approx(ring.area_px, abs=0.5)
    assert (ring.touches_edge, corner.touches_edge) == (False, True)


def test_hue_wraps_through_red():
    bgr = np.repeat([[[0, 30, 255], [30, 0, 255], [0, 255, 0]]], 6, axis=1).repeat(6, axis=0).astype(np.uint8)
    (red,) = find_blobs(bgr, BlobSettings(hue_deg=(340, 20), saturation=(0.5, 1)))
    assert (red.area_px, red.centre_px) == (72, (5.5, 2.5))


def test_no_picture_makes_the_kernel_compile_again():
    warm_up()
    compiled = len(threshold.signatures)
    frozen = np.zeros((20, 20, 3), np.uint8)
    frozen.flags.writeable = False
    for picture in (frozen, frozen[::2, ::-1], np.zeros((1, 1, 3), np.uint8)):
        find_blobs(picture, BlobSettings(opening_px=5))
    assert len(threshold.signatures) == compiled


def test_a_grey_picture_is_refused():
    with pytest.raises(ValueError, match="BGR"):
        find_blobs(np.zeros((9, 9), np.uint8), BlobSettings())
