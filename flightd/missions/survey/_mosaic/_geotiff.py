"""The file. rasterio is slow to import and large, so that waits until a mosaic is written."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flightd.missions.survey._mosaic._grid import Grid
from flightd.missions.survey._mosaic._lattice import Lattice, Pixels
from flightd.missions.survey._mosaic._seams import TILE_PX

_RGBA_BANDS = [3, 2, 1, 4]  # the file's band for each channel of BGRA
_SETTINGS = {
    "GDAL_CACHEMAX": 32 << 20,  # The default is a twentieth of all memory.
    "GDAL_PAM_ENABLED": "NO",  # No side files.
    "GDAL_TIFF_OVR_BLOCKSIZE": TILE_PX,
    "ZLEVEL_OVERVIEW": 1,
}
# Lossless, so that colours stay true. On photographs, deflate's higher levels gain little for their time.
_LAYOUT = {
    "driver": "GTiff",
    "count": 4,
    "dtype": "uint8",
    "photometric": "RGB",
    "alpha": "YES",
    "tiled": True,
    "blockxsize": TILE_PX,
    "blockysize": TILE_PX,
    "compress": "deflate",
    "predictor": 2,
    "zlevel": 1,
    "bigtiff": "IF_SAFER",
}


@contextmanager
def create(path: Path, grid: Grid) -> Iterator[Callable[[Lattice, Pixels], None]]:
    """Gives a function that writes one BGRA tile. Tiles that are never written are transparent."""
    import rasterio
    from rasterio.windows import Window

    epsg, (west, north) = grid.projection.epsg, grid.corner
    place = {
        "crs": None if epsg is None else f"EPSG:{epsg}",
        "transform": rasterio.Affine(grid.pixel_m, 0, west, 0, -grid.pixel_m, north),
    }
    path.unlink(missing_ok=True)
    with (
        _gdal(path),
        rasterio.open(path, "w", width=grid.width, height=grid.height, **place, **_LAYOUT) as file,
    ):

        def write(square: Lattice, bgra: Pixels) -> None:
            height, width = square.meet(grid.pixels).shape
            bands = np.moveaxis(bgra[:height, :width], -1, 0)[np.subtract(_RGBA_BANDS, 1)]
            file.write(bands, window=Window(square.left, square.top, width, height))

        yield write


def complete(path: Path) -> None:
    """Add the overviews, and see that all of the file is on the disk."""
    import rasterio
    from rasterio.enums import Resampling

    with _gdal(path):
        with rasterio.open(path, "r+") as file:
            factors = [2]
            while max(file.shape) > factors[-1] * TILE_PX:
                factors.append(2 * factors[-1])
            file.build_overviews(factors, Resampling.average)
        for level in (None, *range(len(factors))):
            _check_tiles(path, level)
    with path.open("rb") as written:
        os.fsync(written.fileno())


def read_reduced(path: Path, side_px: int) -> Pixels:
    """All of the mosaic as BGRA, no longer than `side_px`."""
    import rasterio
    from rasterio.enums import Resampling

    with _gdal(path), rasterio.open(path) as file:
        scale = min(side_px / max(file.shape), 1.0)
        shape = tuple(max(round(side * scale), 1) for side in file.shape)
        bands = file.read(_RGBA_BANDS, out_shape=(4, *shape), resampling=Resampling.average)
    return np.ascontiguousarray(np.moveaxis(bands, 0, -1))


def _check_tiles(path: Path, level: int | None) -> None:
    """GDAL writes its last tiles while closing, and a failure then is only logged."""
    import rasterio

    size = path.stat().st_size
    with rasterio.open(path, overview_level=level) as file:
        for (row, column), _ in file.block_windows(1):
            start, length = (
                int(file.get_tag_item(f"BLOCK_{name}_{column}_{row}", "TIFF", bidx=1) or 0)
                for name in ("OFFSET", "SIZE")
            )
            if not length or start + length > size:
                raise _write_failed(path)


@contextmanager
def _gdal(path: Path) -> Iterator[None]:
    """Applies our settings, and turns GDAL's many kinds of error into an `OSError`."""
    import rasterio
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import RasterioError

    try:
        with rasterio.Env(**_SETTINGS):
            yield
    except (RasterioError, CPLE_BaseError) as error:
        raise _write_failed(path) from error


def _write_failed(path: Path) -> OSError:
    return OSError(errno.EIO, "the mosaic could not be written, and the disk may be full", str(path))
