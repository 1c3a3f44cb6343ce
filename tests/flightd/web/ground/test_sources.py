import cv2
import numpy as np
import pytest
import rasterio

from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from flightd._tables.web import GroundSettings
from flightd.config import load_config
from flightd.web._ground._sources import check_ground, open_source
from flightd.web._ground._square import Square, encode
from tests.flightd.web.ground.maps import (
    FRAME,
    SPOTS_NE,
    spots_px,
    sql,
    write_geotiff,
    write_mbtiles,
    write_pmtiles,
)
from tests.support.tools import ROOT, flightd

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def opened(path, indoors=False):
    return open_source(GroundSettings(file=path), indoors)


def assert_in_place(source, frame=FRAME, zooms=(0, 2), within_px=0.15):
    for zoom in zooms:
        tiles = [[source.draw(Square(zoom, x, y), frame) for x in (-1, 0)] for y in (-1, 0)]
        east, south = ((spots_px(np.vstack([np.hstack(row) for row in tiles])) - 256) / 2**zoom).T
        assert np.column_stack([-south, east]) == pytest.approx(np.array(SPOTS_NE), abs=within_px / 2**zoom)


@pytest.mark.parametrize(
    ("crs", "origin", "options"),
    [
        ("EPSG:32633", (78.2, 20.9), {}),  # grid north is 6 degrees off
        ("EPSG:4326", (-33.9, 151.2), {"dtype": "float32", "tiled": True}),
        ("EPSG:4326", (-16.8, 179.9999), {}),
        ("EPSG:3413", (86.0, 100.0), {"compress": "jpeg", "photometric": "ycbcr"}),
        ("EPSG:2263", (40.7, -73.9), {"turn_deg": 30}),  # in feet
        ("EPSG:31467", (50.1, 8.7), {}),  # northing first, and another datum
    ],
)
def test_a_geotiff_lies_where_it_says(tmp_path, crs, origin, options):
    frame = LocalFrame(*origin)
    path = write_geotiff(tmp_path / "map.tif", crs, frame, **options)
    if "dtype" in options:
        with rasterio.open(path, "r+") as file:  # so that the stretch has a range
            file.write(np.full((3, 40, 800), 250, np.float32), window=((0, 40), (0, 800)))
            file.build_overviews([2, 4], rasterio.enums.Resampling.average)
    assert_in_place(source := opened(path), frame)
    assert encode(source.draw(Square(2, 9, 9), frame)) == b""
    assert encode(source.draw(Square(2, 0, 0), LocalFrame(-origin[0], 0))) == b""


def test_an_indoor_mosaic_is_for_indoors(tmp_path):
    path = write_geotiff(tmp_path / "mosaic.tif", None)
    assert_in_place(opened(path, indoors=True), None)
    with pytest.raises(InputError, match="no CRS"):
        opened(path)


def test_a_palette_and_its_gaps_are_shown(tmp_path):
    place = {"transform": rasterio.Affine(1, 0, 0, 0, -1, 0.0), "nodata": 0}
    with rasterio.open(tmp_path / "a.tif", "w", width=20, height=10, count=1, dtype="uint8", **place) as file:
        file.write(np.tile(np.repeat([0, 7], 10), (1, 10, 1)))
        file.write_colormap(1, {7: (200, 100, 50)})
    tile = opened(tmp_path / "a.tif", indoors=True).draw(Square(0, 0, 0), None)
    assert (tile[5, 5, 3], tile[5, 15].tolist(), tile[5, 25, 3]) == (0, [50, 100, 200, 255], 0)


@pytest.mark.parametrize(
    "options", [{}, {"TILE_FORMAT": "JPEG"}, {"TILE_FORMAT": "PNG8", "BLOCKSIZE": 512}], ids=str
)
def test_mbtiles_lie_where_they_say(tmp_path, options):
    """GDAL's coarser zooms are themselves a part of a pixel off."""
    assert_in_place(opened(write_mbtiles(tmp_path / "a #1?.mbtiles", **options)), within_px=0.5)


def test_a_coarser_tile_stands_in_for_a_missing_one(tmp_path):
    path = write_mbtiles(tmp_path / "a.mbtiles")
    ((finest, first),) = sql(path, "SELECT MAX(zoom_level), MIN(rowid) FROM tiles")
    sql(path, "DELETE FROM tiles WHERE zoom_level >= ?", finest - 1)
    sql(path, "INSERT INTO tiles SELECT ?, 0, 0, tile_data FROM tiles WHERE rowid > ? LIMIT 1", finest, first)
    assert_in_place(source := opened(path), zooms=[2], within_px=1.5)
    with pytest.raises(InputError, match="Zoom in"):
        source.draw(Square(-5, 0, 0), FRAME)


def test_pmtiles_lie_where_they_say(tmp_path):
    source = opened(write_pmtiles(tmp_path / "a.pmtiles", attribution='<a href="x">&copy; Polar & Co</a>'))
    assert_in_place(source, within_px=0.5)
    assert source.attribution == "© Polar & Co"


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])


def altered(statement, *values):
    return lambda path: sql(write_mbtiles(path), statement, *values)


def vast(path):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(1, 0, 5e5, 0, -1, 5e6), "sparse_ok": True}
    rasterio.open(path, "w", "GTiff", 9000, 9000, 1, dtype="uint8", **place).close()


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.write_text("<html>"), "expected an MBTiles, PMTiles or GeoTIFF"),
        (lambda path: path.write_bytes(cv2.imencode(".tif", np.zeros((9, 9), np.uint8))[1]), "where its pix"),
        (lambda path: cut(write_geotiff(path)), "cut short"),
        (lambda path: cut(write_mbtiles(path)), "damaged"),
        (lambda path: cut(write_pmtiles(path.with_name("a.pm")).rename(path)), "cut short"),
        (lambda path: path.write_bytes(b"PMTiles\3" + bytes(range(200))), "damaged"),
        (lambda path: write_pmtiles(path.with_name("a.pm"), format="pbf").rename(path), "vector tiles"),
        (lambda path: sql(path, "CREATE TABLE other (a)"), "other than MBTiles"),
        (altered("UPDATE metadata SET value = 'pbf' WHERE name = 'format'"), "vector tiles"),
        (altered("UPDATE tiles SET tile_data = ?", b"\x1f\x8b\x08"), "vector tiles"),
        (altered("UPDATE tiles SET tile_data = substr(tile_data, 1, 99)"), "a tile is damaged"),
        (altered("INSERT INTO metadata VALUES ('crs', 'EPSG:4326')"), "Expected Web Mercator"),
        (altered("DELETE FROM tiles"), "no tiles"),
        (vast, "overviews"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, make, reason):
    make(path := tmp_path / "map.mbtiles")
    config = load_config(ROOT / "flightd.toml", [f'web.ground=[{{file="{path}"}}]'])
    with pytest.raises(InputError, match=rf"web.ground\[0\].file: .*map.mbtiles: .*{reason}"):
        check_ground(config)


@pytest.mark.parametrize("command", ["check", "run", "serve"])
def test_the_commands_refuse_it_before_anything_is_made(tmp_path, command):
    (tmp_path / "map.tif").write_text("?")
    (tmp_path / "a.toml").write_text((ROOT / "flightd.toml").read_text() + '[[web.ground]]\nfile = "map.tif"')
    result = flightd(command, "a.toml", cwd=tmp_path)
    assert result.returncode == 2 and "map.tif: expected an MBTiles" in result.stderr
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    "ground",
    [
        '"http://127.0.0.1/{z}/{x}/{y}?SECRET"',
        '{url="http://127.0.0.1/{z}/{x}/{y}?SECRET"}',
        '[{url="http://127.0.0.1/{z}/{x}?SECRET"}]',
        '[{url="http://127.0.0.1/{z}/{x}/{y}{r}?SECRET"}]',
        '[{url="http://me:SECRET@127.0.0.1/{z}/{x}/{y}"}]',
        '[{url="file:///SECRET/{z}/{x}/{y}"}]',
        '[{url="http://127.0.0.1/{z}/{x}/{y}?SECRET", file="a"}]',
    ],
)
def test_a_bad_address_is_refused_and_not_quoted(ground):
    with pytest.raises(InputError, match=r"web\.ground") as refusal:
        load_config(ROOT / "flightd.toml", [f"web.ground={ground}"])
    assert "SECRET" not in str(refusal.value)


def test_even_noise_makes_a_small_tile():
    assert 0 < len(encode(np.random.default_rng(0).integers(0, 256, (256, 256, 4), np.uint8))) <= 12_000
