"""Reads `sim.ground`: the part of a GeoTIFF that a flight can see, laid flat around the site."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from numpy.typing import NDArray
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError
from rasterio.transform import Affine, from_gcps
from rasterio.windows import Window

from estimation.inputs import InputError, unreadable
from flightd.sim._world import Array, Site

_DEGREES = "EPSG:4326"
_MAX_TEXELS = 4096
_GRID = 33  # points a side, by which a box is followed from one projection to another
_SAMPLES = 512  # a side, in the search for data within an area
# Files beside a GeoTIFF can name a URL for GDAL to open, so none is read.
_GDAL = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "GDAL_CACHEMAX": 64 << 20}

_Bytes = NDArray[np.uint8]


@dataclass(frozen=True)
class Patch:
    """Rows run north and columns east."""

    bgr: _Bytes
    known: NDArray[np.bool_]  # where the file has data
    corner_ne: Array  # the centre of the first texel
    texel_m: float

    def touches(self, area: shapely.Polygon) -> bool:
        """Whether it has data anywhere in the area."""
        step = max(self.known.shape) // _SAMPLES + 1
        places = self.corner_ne + np.argwhere(self.known[::step, ::step]) * step * self.texel_m
        return bool(shapely.contains_xy(area.buffer(step * self.texel_m), places).any())


def middle_deg(path: Path) -> tuple[float, float]:
    """The latitude and longitude of the picture's middle."""
    with _opened(path) as source:
        return source.middle_deg()


def read_patch(path: Path, site: Site, box_ne: Array, finest_m: float) -> Patch | None:
    """What the file has of a box, which is given by its low and high corners. None if it is elsewhere."""
    with _opened(path) as source:
        return source.patch(site, box_ne, finest_m)


@contextmanager
def _opened(path: Path) -> Iterator["_Source"]:
    # GDAL takes some names for URLs, and waits for ever on a pipe. Neither is a regular file.
    try:
        if not path.is_file():
            raise InputError(f"sim.ground: {path}: no such file. Name a GeoTIFF on this computer.")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"sim.ground: {unreadable(path, error)}") from error
    try:
        with rasterio.Env(**_GDAL), warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(path.resolve(), driver="GTiff") as dataset:
                yield _Source(path, dataset)
    except (RasterioError, CRSError, CPLE_BaseError) as error:
        raise InputError(
            f"sim.ground: {path}: it is damaged, or is not a GeoTIFF ({error.__cause__ or error}). "
            "Copy or export it again."
        ) from error


class _Source:
    def __init__(self, path: Path, dataset: Any) -> None:
        self._path, self._dataset = path, dataset
        points, their_crs = dataset.gcps
        self._crs = dataset.crs or their_crs
        transform = from_gcps(points) if points else dataset.transform
        on_earth = self._crs and (self._crs.is_geographic or self._crs.is_projected)
        if not on_earth or transform.is_identity or transform.is_degenerate:
            raise self._unplaced()
        if dataset.tags(ns="OVERVIEWS"):  # the other file may be a URL
            raise InputError(
                f"sim.ground: {path}: it names another file for its overviews. Copy it with gdal_translate."
            )
        if "complex" in dataset.dtypes[0]:
            raise InputError(f"sim.ground: {path}: it holds complex numbers. Export it as a picture.")
        self._crs_from_pixel = np.reshape(tuple(transform), (3, 3))
        self._middle = self._crs_from_pixel @ (dataset.width / 2, dataset.height / 2, 1)

    def middle_deg(self) -> tuple[float, float]:
        try:
            (lon,), (lat,) = warp.transform(self._crs, _DEGREES, [self._middle[0]], [self._middle[1]])
        except CPLE_BaseError as error:
            raise self._unplaced() from error
        if not (abs(lat) <= 90 and math.isfinite(lon)):
            raise self._unplaced()
        return lat, math.remainder(lon, 360)

    def patch(self, site: Site, box_ne: Array, finest_m: float) -> Patch | None:
        local = f"+proj=aeqd +lat_0={site.lat_deg} +lon_0={site.lon_deg} +datum=WGS84"
        if (window := self._window(local, box_ne)) is None:
            return None
        columns, rows = _grid(np.array([(0, 0), (window.width, window.height)]))
        placed = self._crs_from_pixel[:2] @ [(1, 0, window.col_off), (0, 1, window.row_off), (0, 0, 1)]
        east, north = warp.transform(self._crs, local, *placed @ (columns, rows, np.ones_like(rows)))
        places = np.column_stack([north, east])
        low, high = np.maximum(places.min(axis=0), box_ne[0]), np.minimum(places.max(axis=0), box_ne[1])
        if not (low < high).all():
            return None

        sides_m = np.linalg.norm(places[[-_GRID, _GRID - 1]] - places[0], axis=1)
        pixels = np.array([window.width, window.height])
        texel_m = max(finest_m, float((sides_m / pixels).min()), float((high - low).max()) / _MAX_TEXELS)
        width, height = np.clip(np.ceil(sides_m / texel_m), 1, pixels).astype(int).tolist()
        flat = np.zeros((4, *np.ceil((high - low) / texel_m).astype(int)), np.uint8)
        warp.reproject(
            self._read(window, (height, width)),
            flat,
            src_transform=Affine(*(placed * (window.width / width, window.height / height, 1)).flat),
            src_crs=self._crs,
            dst_transform=Affine(texel_m, 0, low[1], 0, texel_m, low[0]),
            dst_crs=local,
            resampling=Resampling.bilinear,
        )
        return Patch(np.dstack(list(flat[:3])), flat[3] > 127, low + texel_m / 2, texel_m)

    def _window(self, local: str, box_ne: Array) -> Any:
        """The pixels that hold the box, if any do."""
        north, east = _grid(box_ne)
        try:
            x, y = map(np.array, warp.transform(local, self._crs, east, north))
        except CPLE_BaseError:  # the file's projection does not reach so far
            return None
        if self._crs.is_geographic:  # the picture may lie across the antimeridian
            x = self._middle[0] + (x - self._middle[0] + 180) % 360 - 180
        if not np.isfinite([x, y]).all():
            return None
        pixels = np.linalg.solve(self._crs_from_pixel, np.array([x, y, np.ones_like(x)]))[:2].T
        size = self._dataset.width, self._dataset.height
        first = np.clip(np.floor(pixels.min(axis=0)) - 1, 0, size).astype(int)
        last = np.clip(np.ceil(pixels.max(axis=0)) + 1, 0, size).astype(int)
        return Window(*first.tolist(), *(last - first).tolist()) if (first < last).all() else None

    def _read(self, window: Any, shape: tuple[int, int]) -> _Bytes:
        """Planes of blue, green, red and opacity."""
        dataset, bands = self._dataset, self._bands()
        indexed = dataset.colorinterp[0] is ColorInterp.palette
        part = {
            "window": window,
            "out_shape": (len(bands), *shape),
            "resampling": Resampling.nearest if indexed else Resampling.average,
        }
        values, opacity = dataset.read(bands, **part), dataset.read_masks(bands, **part).max(axis=0)
        opacity[~np.isfinite(values).all(axis=0)] = 0
        if indexed:
            palette = np.zeros((np.iinfo(values.dtype).max + 1, 4), np.uint8)
            for index, colour in dataset.colormap(1).items():
                palette[index] = colour
            values = np.moveaxis(palette[:, 2::-1][values[0]], 2, 0)
        elif values.dtype != np.uint8:
            values = _stretched(values, opacity > 0)
        return np.concatenate([np.broadcast_to(values, (3, *shape)), opacity[None]])

    def _bands(self) -> list[int]:
        """Blue, green and red, or else grey. Bands that are not named are taken to begin with red."""
        meanings, colours = self._dataset.colorinterp, (ColorInterp.blue, ColorInterp.green, ColorInterp.red)
        if all(colour in meanings for colour in colours):
            return [meanings.index(colour) + 1 for colour in colours]
        return [3, 2, 1] if sum(meaning is not ColorInterp.alpha for meaning in meanings) >= 3 else [1]

    def _unplaced(self) -> InputError:
        return InputError(
            f"sim.ground: {self._path}: it does not say where on Earth it is. "
            "Export it as a GeoTIFF with a CRS and a georeference, from QGIS or gdal_translate."
        )


def _grid(box: Array) -> tuple[Array, Array]:
    """Both coordinates of points all over a box. The second changes fastest."""
    first, second = np.meshgrid(*np.linspace(box[0], box[1], _GRID).T, indexing="ij")
    return first.ravel(), second.ravel()


def _stretched(values: NDArray[Any], known: NDArray[np.bool_]) -> _Bytes:
    """Few files fill their type's range. One scale for all bands, from zero, keeps the colours."""
    stretched = np.zeros(values.shape, np.uint8)
    if known.any():
        low, high = min(float(values[:, known].min()), 0.0), float(values[:, known].max())
        for band, result in zip(values, stretched, strict=True):
            result[known] = np.rint(np.interp(band[known], (low, high), (0, 255)))
    return stretched
