"""A GeoTIFF in any CRS. One with none is an indoor mosaic, in metres east and north."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError
from rasterio.warp import transform
from rasterio.windows import Window

from estimation.frames import Array
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from flightd.web._ground._square import SIDE_PX, Pixels, Square, resample

_MOST_PX = 26_000_000  # that one tile may need read: the coarsest overview, or one block
_WGS84 = "EPSG:4326"
_BGR = ColorInterp.blue, ColorInterp.green, ColorInterp.red

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)  # such a file is refused below


class GeoTiff:
    attribution = ""

    def __init__(self, path: Path, indoors: bool) -> None:
        self._path = path
        with self._open() as file:
            self._crs, self._size = file.crs, (file.width, file.height)
            _check_place(file, indoors)
            self._to_pixels, self._middle = ~file.transform, file.xy(file.height // 2, file.width // 2)
            if self._crs:
                transform(
                    self._crs, _WGS84, *zip(self._middle)
                )  # it fails for a CRS that is not of the Earth
            kinds = file.colorinterp
            self._bands = [3, 2, 1] if sum(kind != ColorInterp.alpha for kind in kinds) >= 3 else [1]
            if set(_BGR) <= set(kinds):
                self._bands = [kinds.index(kind) + 1 for kind in _BGR]
            self._palette = _palette(file) if kinds[0] == ColorInterp.palette else None
            self._check_blocks(file)
            self._black, self._white = (0.0, 255.0) if file.dtypes[0] == "uint8" else self._range(file)

    def draw(self, square: Square, frame: LocalFrame | None) -> Pixels | None:
        with self._open() as file:
            if (knots := self._knots_px(square, frame)) is None:
                return None
            shrink = max(math.dist(knots[0], knots[-1]) / math.hypot(SIDE_PX, SIDE_PX), 1.0)
            low = np.floor(np.clip(knots.min(axis=0) - shrink, 0, self._size)).astype(int)
            size = np.ceil(np.clip(knots.max(axis=0) + shrink, 0, self._size)).astype(int) - low
            if not size.all():
                return None
            read_size = np.minimum(np.ceil(size / shrink).astype(int), 4 * SIDE_PX)
            bgra = self._read(file, Window(*low.tolist(), *size.tolist()), *read_size.tolist())
        return resample(bgra, (knots - low) * read_size / size - 0.5)

    def _knots_px(self, square: Square, frame: LocalFrame | None) -> Array | None:
        """From the file's outer corner. None if its projection does not reach here."""
        if not self._crs:
            ys, xs = square.knots().T
        elif frame is None:
            raise InputError("it needs to know where on Earth the aircraft is")
        else:
            lats, lons = square.knots_on_earth(frame).T
            try:
                xs, ys = np.array(transform(_WGS84, self._crs, lons, lats))
            except CPLE_BaseError:
                return None
            if self._crs.is_geographic:  # its longitudes may run from 0 to 360
                xs = np.unwrap([self._middle[0], *xs], period=360)[1:]
        knots = np.column_stack([xs, ys, np.ones_like(xs)]) @ np.reshape(self._to_pixels[:6], (2, 3)).T
        return knots if np.isfinite(knots).all() else None

    def _read(self, file: Any, window: Window, width: int, height: int) -> Pixels:
        resampling = Resampling.average if self._palette is None else Resampling.nearest
        how = {"window": window, "resampling": resampling}
        bands = file.read(self._bands, out_shape=(len(self._bands), height, width), **how)
        shown = file.read_masks(self._bands, out_shape=bands.shape, **how).max(axis=0)
        if self._palette is not None:
            bgra = self._palette[bands[0]]
        else:
            bgra = np.full((height, width, 4), 255, np.uint8)
            levels = (bands.astype(np.float32) - self._black) * (255 / (self._white - self._black))
            bgra[..., :3] = np.moveaxis(np.nan_to_num(levels).clip(0, 255), 0, -1)
        bgra[..., 3] = np.minimum(bgra[..., 3], shown) * np.isfinite(bands).all(axis=0)
        return np.asarray(bgra, np.uint8)

    def _range(self, file: Any) -> tuple[float, float]:
        """Deeper samples than bytes are stretched, as a GIS does."""
        sample = file.read(self._bands, out_shape=(len(self._bands), SIDE_PX, SIDE_PX), masked=True)
        values = np.ma.masked_invalid(sample).compressed()
        black, white = np.percentile(values, (2, 98)).tolist() if len(values) else (0.0, 0.0)
        return black, white if white > black else black + 1

    def _check_blocks(self, file: Any) -> None:
        """That a tile takes bounded work, and that the file is not cut short."""
        factors = file.overviews(1)
        if (
            max(math.prod(file.shape) / max(factors, default=1) ** 2, math.prod(file.block_shapes[0]))
            > _MOST_PX
        ):
            raise InputError(
                f"it has {file.width} x {file.height} pixels, so it needs tiles and overviews. "
                "Convert it with: gdal_translate -of COG"
            )
        if "complex" in file.dtypes[0]:
            raise InputError("it holds complex numbers. Expected a picture")
        for level in (None, *range(len(factors))):
            with self._open(overview_level=level) as part:
                part.read(window=Window(part.width - 1, part.height - 1, 1, 1))

    @contextlib.contextmanager
    def _open(self, **options: object) -> Iterator[Any]:
        try:
            with (
                rasterio.Env(GDAL_CACHEMAX=32 << 20),
                rasterio.open(self._path.absolute(), driver="GTiff", **options) as file,
            ):
                yield file
        except (RasterioError, CRSError, CPLE_BaseError) as error:
            raise InputError(
                "it is damaged or cut short. Expected a whole GeoTIFF, with a known CRS"
            ) from error


def _check_place(file: Any, indoors: bool) -> None:
    if file.transform.is_identity or file.transform.is_degenerate:
        raise InputError("it does not say where its pixels lie. Expected a GeoTIFF, such as gdalwarp writes")
    if not file.crs and not indoors:
        raise InputError("it has no CRS, as an indoor mosaic has none. Outdoors a GeoTIFF needs one")


def _palette(file: Any) -> NDArray[np.uint8]:
    colours, table = file.colormap(1), np.zeros((1 << 16, 4), np.uint8)
    table[list(colours)] = np.array(list(colours.values()))[:, [2, 1, 0, 3]]
    return table
