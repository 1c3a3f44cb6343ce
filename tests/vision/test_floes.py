"""Floes, in drawn pictures and in the simulator's."""

import cv2
import numpy as np
import pytest
import shapely
from pydantic import ValidationError

from flightd.config import CameraConfig
from flightd.sim._lens import Lens
from flightd.sim._scenes.ice import Ground
from flightd.sim._world import Truth
from flightd.sim.settings import Ice, RenderedCamera
from vision import _floe_basin_kernel, _floe_kernel, _floe_shore_kernel, floes
from vision.floes import FloeSettings, find_floes

ROWS, COLUMNS = np.mgrid[:360, :640]
DISCS = [(300, 200, 100), (100, 100, 60), (520, 280, 50), (520, 100, 25)]


def disc(x, y, radius):
    return np.hypot(COLUMNS - x, ROWS - y) < radius


SCATTERED = np.any([disc(*each) for each in DISCS], axis=0)


def texture(grain_px, seed=1):
    field = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=ROWS.shape), (0, 0), grain_px)
    return field / field.std()


def photograph(scene, noise=2.0):
    grey = cv2.GaussianBlur(scene.astype(float), (0, 0), 0.8)
    grey += np.random.default_rng(0).normal(0, noise, grey.shape)
    return np.dstack([np.rint(grey).clip(0, 255).astype(np.uint8)] * 3)


def on_water(mask, ice=200, water=60):
    return np.where(mask, ice, water)


def find(picture, **settings):
    return sorted(find_floes(picture, FloeSettings(**settings)), key=lambda floe: -floe.area_px)


def assert_the_discs(found):
    assert len(found) == len(DISCS)
    for floe, (x, y, radius) in zip(found, DISCS, strict=True):
        assert floe.centre_px == pytest.approx((x, y), abs=0.5)
        assert floe.area_px == pytest.approx(disc(x, y, radius).sum(), rel=0.03)
        assert shapely.Polygon(floe.outline_px[0]).area == pytest.approx(floe.area_px, rel=0.01)
        assert not floe.touches_edge


SCENES = {
    "plain": on_water(SCATTERED),
    "dark": on_water(SCATTERED, 36, 12),
    "overexposed": on_water(SCATTERED, 270, 120),
    "hazy": on_water(SCATTERED, 130, 100),
    "ice on the left darker than water on the right": on_water(SCATTERED) * (0.1 + (COLUMNS / 640) ** 2),
    "textured": on_water(SCATTERED, 180 + 20 * texture(4)),
    "melt ponds": on_water(SCATTERED, np.where(disc(270, 170, 14) | disc(335, 225, 18), 80, 200)),
    "among waves": on_water(SCATTERED, 190, 70 + 12 * texture(6)),
}


@pytest.mark.parametrize("name", SCENES)
def test_each_floe_is_found_once_with_its_place_and_area(name):
    assert_the_discs(find(photograph(SCENES[name])))


def test_a_shrunk_picture_is_measured_in_its_own_pixels():
    found = find(photograph(SCENES["plain"])[:359, :639], max_megapixels=0.06)
    assert_the_discs(found)
    assert all(floe.area_px % 4 == 0 for floe in found)


@pytest.mark.parametrize("radius", [15, 40, 90])
def test_floes_that_touch_are_split(radius):
    centres = [150, 150 + 1.8 * radius, 150 + 3.6 * radius]
    found = find(photograph(on_water(np.any([disc(x, 180, radius) for x in centres], axis=0))))
    assert sorted(floe.centre_px[0] for floe in found) == pytest.approx(centres, abs=0.1 * radius)


def test_a_narrow_crack_parts_two_floes():
    slab = (abs(COLUMNS - 320) < 120) & (abs(ROWS - 180) < 60)
    assert len(find(photograph(on_water(slab)))) == 1
    assert len(find(photograph(on_water(slab, np.where(abs(COLUMNS - 320) < 2, 90, 200))))) == 2


@pytest.mark.parametrize(
    "shape",
    [
        disc(250, 180, 80) | disc(350, 180, 80),
        disc(300, 180, 150) & ~disc(380, 180, 110),
        ROWS + COLUMNS > 150,
    ],
    ids=["waisted", "crescent", "nearly the whole view"],
)
def test_one_floe_of_an_odd_shape_stays_whole(shape):
    (floe,) = find(photograph(on_water(shape)))
    assert floe.area_px == pytest.approx(shape.sum(), rel=0.01)


WATERS = {
    "calm": np.ones(ROWS.shape),
    "a gradient of light": 0.4 + COLUMNS / 640,
    "a pool of light": 0.4 + np.exp(-((COLUMNS - 320) ** 2 + (ROWS - 180) ** 2) / 100**2),
    "ripples": 1 + 0.15 * texture(1.5),
    "chop": 1 + 0.2 * texture(6),
    "swell": 1 + 0.3 * np.sin((COLUMNS + ROWS) / 4 + texture(20)),
    "a cross sea": 1 + 0.3 * np.sin(COLUMNS / 9) * np.sin(ROWS / 7),
}


@pytest.mark.parametrize("name", WATERS)
def test_nothing_is_found_on_open_water(name):
    for exposure, noise in (15, 0), (60, 2), (60, 15), (200, 2):
        picture = photograph(exposure * WATERS[name], noise)
        assert find(picture) == []
        picture[ROWS > COLUMNS] = 0
        assert find(picture) == []


@pytest.mark.parametrize("extension", [".png", ".jpg"])
def test_a_floe_against_black_touches_the_edge(extension):
    picture = photograph(on_water(SCATTERED | disc(630, 190, 35), 150, 100))
    picture[ROWS + COLUMNS < 180] = 0
    picture = cv2.imdecode(cv2.imencode(extension, picture)[1], cv2.IMREAD_COLOR)
    found = sorted(find(picture), key=lambda floe: floe.centre_px)
    assert [floe.touches_edge for floe in found] == [True, False, False, False, True]


def test_black_specks_in_dark_water_are_not_the_outside():
    picture = photograph(on_water(SCATTERED, 60, 5))
    assert (picture == 0).sum() > 1000
    assert_the_discs(find(picture))


def test_the_simulators_floes_are_found_once_each_with_true_areas():
    rng, still = np.random.default_rng(3), (0.0, 0.0, 0.0)
    lens = Lens(CameraConfig(source="sim"), RenderedCamera(glints_per_frame=0), rng)
    ground = Ground(shapely.box(0, 0, 60, 60), Ice(), 14.0, 0.04, rng)
    errors = []
    for shape in ground.objects[:12]:  # the first is a sheet
        truth = Truth(0, (shape.centroid.x, shape.centroid.y, -20), (5, 0, 0), still, still)
        corners = shapely.get_coordinates(shape.segmentize(0.2))
        drawn = shapely.Polygon(lens.view(truth).pixels(np.pad(corners, ((0, 0), (0, 1)))))
        seen = drawn & shapely.box(-0.5, -0.5, 639.5, 359.5)
        found = find(lens.render(ground.paint, truth))
        (floe,) = (each for each in found if seen.intersects(shapely.Polygon(each.outline_px[0])))
        assert floe.touches_edge == (seen.area < drawn.area - 1)
        errors.append(floe.area_px / seen.area - 1)
    assert abs(np.mean(errors)) < 0.01 and np.abs(errors).max() < 0.04


def test_the_settings_leave_out_small_and_faint_floes():
    assert len(find(photograph(SCENES["plain"]), min_area_px=2500)) == 3
    assert find(photograph(SCENES["hazy"]), min_contrast=0.6) == []
    with pytest.raises(ValidationError):
        FloeSettings(max_megapixels=0)


def test_noise_and_too_many_floes_are_clutter(monkeypatch):
    (blob,) = find(np.random.default_rng(0).integers(0, 256, (360, 640, 3), np.uint8))
    assert blob.is_clutter and blob.touches_edge
    monkeypatch.setattr(floes, "_MOST_RINGS", len(DISCS) - 1)
    assert [blob.is_clutter for blob in find(photograph(SCENES["plain"]))] == [True]


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (300, 2), (40, 50)])
def test_a_blank_picture_of_any_size_has_no_floes(shape):
    for level in 0, 128, 255:
        assert find(np.full((*shape, 3), level, np.uint8)) == []


@pytest.mark.parametrize(
    "picture", [np.zeros((9, 9), np.uint8), np.zeros((9, 9, 3)), np.zeros((0, 9, 3), np.uint8)]
)
def test_other_arrays_are_refused(picture):
    with pytest.raises(ValueError, match="8-bit BGR"):
        find(picture)


def test_after_the_warm_up_no_picture_needs_the_compiler():
    floes.warm_up()
    modules = _floe_kernel, _floe_basin_kernel, _floe_shore_kernel
    kernels = [each for module in modules for each in vars(module).values() if hasattr(each, "signatures")]
    assert {len(each.signatures) for each in kernels} == {1}
    find(photograph(SCENES["textured"])[::-1, 1::2])
    assert {len(each.signatures) for each in kernels} == {1}
