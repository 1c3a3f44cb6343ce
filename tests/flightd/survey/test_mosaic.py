import resource
from dataclasses import dataclass, field

import cv2
import numpy as np
import pytest
import rasterio
import shapely
from rasterio.enums import ColorInterp
from rasterio.warp import transform

from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from flightd.missions.survey._mosaic import _canvas, _write, write_mosaic

SIZE = np.array([320, 240])
PIXEL_M = 0.1
GROUND = np.array([90.0, 130.0, 110.0])
TEAL = np.array([170.0, 160.0, 40.0])
MARKS = np.array([(2.0, 3.0), (17.3, 21.1), (8.6, 37.4), (21.0, -4.5)])
FRAME = LocalFrame(46.8, -92.0)


def plain(points):
    return np.tile(GROUND, (len(points), 1))


def marked(points, marks=MARKS):
    """Plain ground with a teal disc a metre wide at each mark."""
    distance = np.min([np.hypot(*(points - mark).T) for mark in marks], axis=0)
    return GROUND + np.clip((0.55 - distance) / 0.1, 0, 1)[:, None] * (TEAL - GROUND)


def rolling(points):
    north, east = points.T
    return GROUND * (1 + 0.3 * np.sin(north / 3) * np.cos(east / 4))[:, None]


@dataclass
class Shot:
    """Taken straight down, with the top of the picture towards `yaw`."""

    eye_ne: tuple
    yaw: float = 0.0
    scene: object = marked
    gain: object = 1.0
    vignetting: float = 0.0
    good_reads: int = 99
    shrinks: list = field(default_factory=list)
    size_px = (320, 240)

    @property
    def footprint(self):
        return shapely.Polygon(self.to_ground(np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * SIZE - 0.5))

    def axes(self):
        return np.array([(-np.sin(self.yaw), np.cos(self.yaw)), (-np.cos(self.yaw), -np.sin(self.yaw))])

    def to_ground(self, pixels):
        return (pixels - (SIZE - 1) / 2) * PIXEL_M @ self.axes() + self.eye_ne

    def to_pixels(self, points_ne):
        return (points_ne - self.eye_ne) @ self.axes().T / PIXEL_M + (SIZE - 1) / 2

    def read(self, shrink=1):
        self.shrinks.append(shrink)
        if len(self.shrinks) > self.good_reads:
            raise InputError("a.jpg: the file is cut short.")
        pixels = np.mgrid[: SIZE[0], : SIZE[1]].T.reshape(-1, 2)
        radius_2 = ((pixels - SIZE / 2) ** 2).sum(axis=1, keepdims=True) / 200**2
        image = self.scene(self.to_ground(pixels)) * self.gain * (1 - self.vignetting * radius_2)
        image = image.reshape(*SIZE[::-1], 3).clip(0, 255).round().astype(np.uint8)
        return cv2.resize(image, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)


def survey(origin=(0, 0), **options):
    yaws = iter(np.random.default_rng(0).normal(0.3, 0.1, 9))
    places = [(north + origin[0], east + origin[1]) for east in (0, 16, 32) for north in (0, 10, 20)]
    return [Shot(place, next(yaws), **options) for place in places]


class Tiff:
    def __init__(self, path):
        with rasterio.open(path) as file:
            self.crs, self.transform = file.crs, file.transform
            self.bgra = np.dstack(file.read([3, 2, 1, 4]))
        self.bgr, self.opaque = self.bgra[..., :3].astype(float), self.bgra[..., 3] == 255

    def local(self, pixels, frame=None):
        x, y, _ = np.reshape(self.transform, (3, 3)) @ np.vstack([pixels.T + 0.5, np.ones(len(pixels))])
        if frame is None:
            return np.column_stack([y, x])
        lons, lats = transform(self.crs, "EPSG:4326", x, y)
        return np.array([frame.to_local(lat, lon) for lat, lon in zip(lats, lons, strict=True)])

    def places(self):
        height, width = self.opaque.shape
        return self.local(np.mgrid[:width, :height].T.reshape(-1, 2)).reshape(height, width, 2)


def discs(bgra):
    """The centre and area of each teal patch."""
    teal = cv2.inRange(bgra, (130, 0, 0, 255), (255, 255, 75, 255))
    _, _, stats, centres = cv2.connectedComponentsWithStats(teal)
    return centres[1:], stats[1:, cv2.CC_STAT_AREA]


def worst_miss_m(found, marks):
    assert len(found) == len(marks)
    return max(np.linalg.norm(found - mark, axis=1).min() for mark in marks)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mosaic.tif"


@pytest.mark.parametrize(
    ("frame", "epsg"),
    [
        (FRAME, 32615),
        (LocalFrame(-33.9, 151.2), 32756),
        (LocalFrame(78.2, 17.9), 32633),
        (LocalFrame(-16.8, 179.98108), 32760),
        (LocalFrame(87.0, -120.0), 5041),
        (LocalFrame(-85.0, 40.0), 5042),
        (None, None),
    ],
)
def test_marks_lie_where_they_are_on_earth(path, frame, epsg):
    # So far from the origin, taking local metres for true ones would miss by many pixels.
    origin = (3000, 2000)
    marks = MARKS + origin
    mosaic = write_mosaic(path, survey(origin, scene=lambda points: marked(points, marks))[::2], frame)
    tiff = Tiff(path)
    assert mosaic.epsg == (tiff.crs and tiff.crs.to_epsg()) == epsg
    assert worst_miss_m(tiff.local(discs(tiff.bgra)[0], frame), marks) < 0.3 * PIXEL_M


def test_the_file_is_tiled_and_compressed_with_overviews_and_nothing_beside_it(path):
    mosaic = write_mosaic(path, survey(), FRAME)
    assert (mosaic.pixel_m, mosaic.coarsened, mosaic.skipped) == (PIXEL_M, False, {})
    assert list(path.parent.iterdir()) == [path]
    with rasterio.open(path) as file:
        assert (file.shape[::-1], file.res) == (mosaic.size_px, (PIXEL_M, PIXEL_M))
        assert (file.block_shapes[0], file.overviews(1)) == ((256, 256), [2, 4])
        assert file.colorinterp == (ColorInterp.red, ColorInterp.green, ColorInterp.blue, ColorInterp.alpha)
        assert path.stat().st_size < file.width * file.height
    with rasterio.open(path, overview_level=1) as small:
        green, alpha = small.read([2, 4])
    assert green[alpha > 0].min() >= GROUND[1] - 3, "the transparent black must not darken the edge"


def test_it_is_opaque_on_the_pictures_and_transparent_elsewhere(path):
    shots = [*survey(), Shot((50, 60), 1.0)]
    write_mosaic(path, shots, None)
    tiff, seen = Tiff(path), shapely.union_all([shot.footprint for shot in shots])
    north, east = np.moveaxis(tiff.places(), -1, 0)
    assert tiff.opaque[shapely.contains_xy(seen.buffer(-PIXEL_M), north, east)].all()
    assert not tiff.bgra[~shapely.contains_xy(seen.buffer(PIXEL_M), north, east)].any()


def test_exposure_white_balance_and_vignetting_do_not_show(path):
    shots = survey(scene=rolling, vignetting=0.35)
    random = np.random.default_rng(1)
    logs = random.normal(0, 0.15, (9, 1)) + random.normal(0, 0.03, (9, 3))
    # No overlap can tell a level or a slope that all exposures share from the ground's own.
    trend = np.array([(1, *shot.eye_ne) for shot in shots])
    for shot, gain in zip(shots, np.exp(logs - trend @ np.linalg.lstsq(trend, logs)[0]), strict=True):
        shot.gain = gain
    write_mosaic(path, shots, None)
    tiff = Tiff(path)
    ratio = tiff.bgr / rolling(tiff.places().reshape(-1, 2)).reshape(tiff.bgr.shape)
    assert np.abs(ratio[tiff.opaque] - 1).max() < 0.08
    assert ratio[tiff.opaque].std() < 0.015


def test_a_sunny_side_in_every_picture_does_not_add_up_along_the_survey(path):
    shots = [Shot((0, east)) for east in range(0, 160, 16)]
    for shot in shots:
        shot.scene = lambda points, eye=shot.eye_ne: plain(points) * np.exp((points - eye)[:, 1:] / 60)
    write_mosaic(path, shots, None)
    tiff = Tiff(path)
    assert np.abs(tiff.bgr[tiff.opaque] / GROUND - 1).max() < 0.08


def test_two_exposures_from_almost_one_place_are_not_taken_for_a_sunny_side(path):
    write_mosaic(path, [Shot((0, 0), scene=plain, gain=0.8), Shot((0, 3), scene=plain, gain=1.25)], None)
    assert np.abs(Tiff(path).bgr / GROUND - 1).max() < 0.05


def test_a_shadow_on_part_of_one_picture_leaves_no_step(path):
    def shaded(points):
        return plain(points) * (1 - 0.2 * np.exp(-((points - (0, 8)) ** 2).sum(axis=1, keepdims=True) / 50))

    write_mosaic(path, [Shot((0, 0), scene=plain), Shot((0, 16), scene=shaded)], None)
    green = Tiff(path).bgr[120, :, 1]
    assert np.abs(green[4:] - green[:-4]).max() <= 4


def test_objects_that_pictures_misplace_are_neither_ghosted_nor_faded(path):
    shots = survey()
    for shot, shift in zip(shots, np.random.default_rng(2).normal(0, 0.4, (9, 2)), strict=True):
        shot.scene = lambda points, shift=shift: marked(points + shift)
    write_mosaic(path, shots, None)
    tiff = Tiff(path)
    centres, areas = discs(tiff.bgra)
    assert areas == pytest.approx([np.pi * 25] * len(MARKS), rel=0.1)
    columns, rows = centres.round().astype(int).T
    assert np.abs(tiff.bgr[rows, columns] - TEAL).max() < 10


def test_each_place_comes_from_the_picture_most_nearly_overhead(path):
    marks = np.array([(0, 2), (0, 8)])
    shots = [Shot((0, 0), scene=plain), Shot((0, 10), scene=lambda points: marked(points, marks))]
    write_mosaic(path, shots, None)
    tiff = Tiff(path)
    assert worst_miss_m(tiff.local(discs(tiff.bgra)[0]), marks[1:]) < PIXEL_M


def test_another_picture_fills_in_where_a_lens_model_does_not_reach(path):
    class Folded(Shot):
        def to_pixels(self, points_ne):
            near = np.linalg.norm(points_ne - self.eye_ne, axis=1, keepdims=True) < 6
            return np.where(near, super().to_pixels(points_ne), np.nan)

    write_mosaic(path, [Folded((0, 0), scene=plain), Shot((0.01, 0), scene=plain)], None)
    assert np.abs(Tiff(path).bgr - GROUND).max() <= 1


@pytest.mark.parametrize("good_reads", [0, 1])
def test_a_damaged_picture_is_named_and_its_neighbours_fill_in(path, good_reads):
    shots = survey()
    shots[4].good_reads = good_reads
    mosaic = write_mosaic(path, [*shots, Shot((0, 0), scene=plain)], None)
    assert mosaic.skipped == {4: "a.jpg: the file is cut short."}
    tiff = Tiff(path)
    assert tiff.opaque[np.linalg.norm(tiff.places() - shots[4].eye_ne, axis=2) < 15].all()


def test_a_picture_of_no_ground_is_named(path):
    class Sky(Shot):
        footprint = shapely.Polygon()

    assert write_mosaic(path, [Sky((0, 0)), Shot((0, 0))], FRAME).skipped == {0: "it shows no ground."}


@pytest.mark.parametrize("good_reads", [[], [0], [1]])
def test_with_no_usable_picture_nothing_is_written(path, good_reads):
    with pytest.raises(InputError, match="no usable picture"):
        write_mosaic(path, [Shot((0, 0), good_reads=count) for count in good_reads], FRAME)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("pixel_m", [0, -1, 1e-6, np.nan, np.inf])
def test_an_absurd_pixel_is_refused(path, pixel_m):
    with pytest.raises(InputError, match=r"own 0\.1 m"):
        write_mosaic(path, [Shot((0, 0))], FRAME, pixel_m)


@pytest.mark.parametrize("pixel_m", [0.03, 3, 1000])
@pytest.mark.parametrize("level", [0, 100, 255])
def test_one_blank_picture_keeps_its_level_at_any_pixel_size(path, pixel_m, level):
    write_mosaic(path, [Shot((0, 0), scene=lambda points: plain(points) * 0 + level)], None, pixel_m)
    tiff = Tiff(path)
    assert (tiff.bgr[tiff.opaque] == level).all() and (tiff.opaque.all() or pixel_m == 1000)


def test_a_mosaic_too_large_is_made_coarser_from_reduced_pictures(path, monkeypatch):
    monkeypatch.setattr(_write, "_REASONABLE_PIXELS", 70_000)
    shots = survey()
    mosaic = write_mosaic(path, shots, None)
    assert mosaic.coarsened and np.prod(mosaic.size_px) == pytest.approx(70_000, rel=0.02)
    assert [shot.shrinks[1:] for shot in shots] == [[2]] * 9
    tiff = Tiff(path)
    assert worst_miss_m(tiff.local(discs(tiff.bgra)[0]), MARKS) < 0.5 * mosaic.pixel_m


def test_the_preview_says_where_it_lies(path, monkeypatch):
    monkeypatch.setattr(_write, "_PREVIEW_PX", 300)
    # At the edge of a zone in the Arctic, the file's north is three degrees from the true one.
    mosaic = write_mosaic(path, survey(), LocalFrame(78.2, 17.9))
    assert max(mosaic.preview.shape) == 300 and mosaic.preview[0, 0, 3] == 0
    centres = discs(mosaic.preview)[0]
    found = np.column_stack([centres, np.ones(len(centres))]) @ mosaic.ne_from_preview.T
    assert worst_miss_m(found, MARKS) < PIXEL_M


def test_the_bytes_are_the_same_again_even_with_tiles_kept_on_disk(path, monkeypatch):
    write_mosaic(path, survey(scene=rolling), FRAME)
    first = path.read_bytes()
    monkeypatch.setattr(_canvas, "_TILES_IN_MEMORY", 1)
    write_mosaic(path, survey(scene=rolling), FRAME)
    assert path.read_bytes() == first


def test_progress_rises_to_its_total_and_each_picture_is_read_twice(path):
    shots, steps = survey(), []
    write_mosaic(path, shots, None, progress=lambda done, total: steps.append((done, total)))
    assert steps == [(done, 19) for done in range(1, 20)]
    assert [shot.shrinks for shot in shots] == [[4, 1]] * 9


def test_an_interrupted_mosaic_leaves_the_old_file_and_no_draft(path):
    def interrupt(done, total):
        if done == total - 2:
            raise KeyboardInterrupt

    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        write_mosaic(path, survey(), None, progress=interrupt)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


@pytest.mark.parametrize("room", [0.01, 0.4, 0.8, 0.999])
def test_a_full_disk_is_an_error_and_leaves_no_file(path, room):
    shots = survey(scene=rolling)[:2]
    write_mosaic(path, shots, FRAME)
    size, limits = path.stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    path.unlink()
    resource.setrlimit(resource.RLIMIT_FSIZE, (round(room * size), limits[1]))
    try:
        with pytest.raises(OSError, match="disk may be full"):
            write_mosaic(path, shots, FRAME)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(path.parent.iterdir())
