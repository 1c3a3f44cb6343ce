"""Maps with coloured spots at known places. GDAL and the PMTiles library write them."""

import contextlib
import sqlite3

import cv2
import numpy as np
import rasterio
import rasterio.shutil
from pmtiles.convert import mbtiles_to_pmtiles
from rasterio.warp import transform

from estimation.geodesy import LocalFrame

FRAME = LocalFrame(78.2232, 15.6469)
SPOTS_NE = (31.0, 18.0), (-22.0, 40.0), (9.0, -37.0)  # red, green and blue
SIDE = 800


def write_geotiff(path, crs="EPSG:32633", frame=FRAME, turn_deg=0, **options):
    """About 160 m square, with spots of 3 m radius."""

    def project(north, east):
        if crs is None:
            return np.array([east, north])
        lat, lon = frame.to_geodetic(north, east)
        return np.ravel(transform("EPSG:4326", crs, [lon % 360], [lat]))

    middle = project(0, 0)
    axes = np.column_stack([project(0, 0.2) - middle, project(-0.2, 0) - middle])
    scale = np.linalg.norm(axes, axis=1)
    place = (
        rasterio.Affine.translation(*middle)
        @ rasterio.Affine.scale(scale[0], -scale[1])
        @ rasterio.Affine.rotation(turn_deg)
        @ rasterio.Affine.translation(-SIDE / 2, -SIDE / 2)
    )
    rgb = np.full((3, SIDE, SIDE), 60, np.uint8)
    rows, columns = np.mgrid[:SIDE, :SIDE] + 0.5
    for band, spot in zip(rgb, SPOTS_NE, strict=True):
        column, row = ~place @ tuple(project(*spot))
        band[np.hypot(columns - column, rows - row) < 15] = 250
    layout = {"width": SIDE, "height": SIDE, "count": 3, "dtype": "uint8"} | options
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=place, **layout) as file:
        file.write(rgb.astype(layout["dtype"]))
    return path


def write_mbtiles(path, frame=FRAME, **options):
    source = write_geotiff(path.with_suffix(".tif"), frame=frame)
    rasterio.shutil.copy(source, path, driver="MBTiles", ZOOM_LEVEL_STRATEGY="UPPER", **options)
    with rasterio.open(path, "r+") as file:
        file.build_overviews([2, 4, 8], rasterio.enums.Resampling.average)
    return path


def write_pmtiles(path, **metadata):
    source = write_mbtiles(path.with_suffix(".mbtiles"))
    for name, value in metadata.items():
        sql(source, "DELETE FROM metadata WHERE name = ?", name)
        sql(source, "INSERT INTO metadata VALUES (?, ?)", name, value)
    mbtiles_to_pmtiles(source, path, None)
    return path


def sql(path, statement, *values):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement, values).fetchall()


def spots_px(bgr):
    """The (column, row) of the red, green and blue spot, from the picture's outer corner."""
    bgr = bgr[..., :3].astype(float)
    weights = ((bgr[..., band] - np.median(bgr, axis=2) - 40).clip(0) for band in (2, 1, 0))
    moments = map(cv2.moments, weights)
    return np.array([(each["m10"] / each["m00"], each["m01"] / each["m00"]) for each in moments]) + 0.5
