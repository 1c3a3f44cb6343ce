"""The steps from pictures to the file.

Each picture is decoded twice: small, to compare exposures, and then to be painted. Only one is in memory at a
time.
"""

import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from estimation.frames import Array
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from flightd.missions.survey._mosaic import _geotiff
from flightd.missions.survey._mosaic._canvas import Canvas
from flightd.missions.survey._mosaic._exposure import Swatch, even_out
from flightd.missions.survey._mosaic._grid import Grid, Projection
from flightd.missions.survey._mosaic._lattice import Pixels
from flightd.missions.survey._mosaic._seams import cut_seams
from flightd.missions.survey._mosaic._view import Picture, View, resolution_m
from flightd.recorder._files import draft_of, put_in_place

_REASONABLE_PIXELS = 2e9  # a file of up to about 5 GB
_MAX_PIXELS = 2e10
# More nodes hide steps on narrower things, such as roads, and cost time and memory.
_NODES_A_PICTURE = (400, 3000)
_NODES_IN_ALL = 400_000
_PIXELS_A_NODE = 500
_PREVIEW_PX = 1500


@dataclass(frozen=True, eq=False)
class Mosaic:
    pixel_m: float
    coarsened: bool
    """No `pixel_m` was asked for, and the pictures' own would have made the file unreasonably large."""
    size_px: tuple[int, int]
    """Width and height."""
    epsg: int | None
    """The file's coordinate system, or None for plain metres east and north."""
    skipped: Mapping[int, str]
    """Why each picture was left out, by its index."""
    preview: Pixels
    """All of the mosaic as BGRA, at most 1500 pixels a side."""
    ne_from_preview: Array
    """The 2 x 3 matrix that takes the preview's (column, row, 1) to local (north, east)."""


def write_mosaic(
    path: Path,
    pictures: Sequence[Picture],
    frame: LocalFrame | None,
    pixel_m: float | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Mosaic:
    """Blend the pictures into a GeoTIFF, which appears whole or not at all.

    Raises an `InputError` if no picture can be used or `pixel_m` is absurd, and an `OSError` if the file
    cannot be written. `progress` is given the steps done and their total, and may raise to stop the work.
    """
    count, total = len(pictures), 2 * len(pictures) + 1
    resolutions = {index: found for index, picture in enumerate(pictures) if (found := resolution_m(picture))}
    skipped = {index: "it shows no ground." for index in range(count) if index not in resolutions}
    _check_any_left(count, skipped)
    footprints = [pictures[index].footprint for index in resolutions]
    grid, coarsened = _choose_grid(footprints, frame, pixel_m, float(np.median(list(resolutions.values()))))

    swatches = {}
    step = _swatch_step_px(footprints, grid)
    for index, resolution in resolutions.items():
        try:
            swatches[index] = Swatch.of(View.of(pictures[index], grid, resolution, step))
        except InputError as error:
            skipped[index] = str(error)
        progress(index + 1, total)

    draft = draft_of(path.absolute())
    try:
        _check_any_left(count, skipped)
        # A picture that fails only at its second reading leaves a hole, so the rest are painted afresh.
        while failed := _paint(draft, grid, swatches, lambda index: progress(count + index + 1, total)):
            skipped |= failed
            _check_any_left(count, skipped)
            swatches = {index: swatch for index, swatch in swatches.items() if index not in failed}
        _geotiff.complete(draft)
        preview = _geotiff.read_reduced(draft, _PREVIEW_PX)
        put_in_place(path)
    finally:
        draft.unlink(missing_ok=True)
    progress(total, total)
    return Mosaic(
        pixel_m=grid.pixel_m,
        coarsened=coarsened,
        size_px=(grid.width, grid.height),
        epsg=grid.projection.epsg,
        skipped=dict(sorted(skipped.items())),
        preview=preview,
        ne_from_preview=_placement(preview, grid),
    )


def _check_any_left(count: int, skipped: Mapping[int, str]) -> None:
    if len(skipped) == count:
        example = f" The first: {skipped[0]}" if skipped else ""
        raise InputError(f"there is no usable picture to make a mosaic from.{example}")


def _choose_grid(
    footprints: Sequence[shapely.Polygon], frame: LocalFrame | None, asked_m: float | None, own_m: float
) -> tuple[Grid, bool]:
    """The grid, and whether it had to be coarser than the pictures."""
    corners = shapely.get_coordinates(footprints)
    projection = Projection.around(corners, frame)
    area_m2 = float(np.ptp(projection.from_local(corners), axis=0).prod())
    if asked_m is None:
        finest_m = math.sqrt(area_m2 / _REASONABLE_PIXELS)
        return Grid.covering(corners, projection, float(f"{max(own_m, finest_m):.3g}")), finest_m > own_m
    if not math.sqrt(area_m2 / _MAX_PIXELS) <= asked_m < math.inf:
        raise InputError(
            f"this mosaic cannot have pixels of {asked_m:g} m. Use the pictures' own {own_m:.2g} m or more."
        )
    return Grid.covering(corners, projection, asked_m), False


def _swatch_step_px(footprints: Sequence[shapely.Polygon], grid: Grid) -> int:
    """From the mean area, so that a few vast footprints cannot swell the number of nodes."""
    area_px = np.mean(shapely.area(footprints)) / grid.pixel_m**2
    nodes = np.clip(min(area_px / _PIXELS_A_NODE, _NODES_IN_ALL / len(footprints)), *_NODES_A_PICTURE)
    return math.ceil(math.sqrt(area_px / nodes))


def _paint(
    path: Path, grid: Grid, swatches: Mapping[int, Swatch], done: Callable[[int], None]
) -> dict[int, str]:
    """Write the full-size tiles. Returns why each picture that could not be read failed."""
    gains = even_out(list(swatches.values()))
    seams = cut_seams(grid, [swatch.view for swatch in swatches.values()])
    failed = {}
    # The scratch file goes beside the mosaic, because /tmp is often memory.
    with tempfile.TemporaryFile(dir=path.parent) as scratch, _geotiff.create(path, grid) as write:
        canvas = Canvas(seams, scratch, write)
        for owner, (index, swatch) in enumerate(swatches.items()):
            try:
                canvas.paint(owner, swatch.view, gains[owner])
            except InputError as error:
                failed[index] = str(error)
            done(index)
    return failed


def _placement(preview: Pixels, grid: Grid) -> Array:
    """The nearest affine map. Over a few kilometres the true one bends by less than a preview's pixel."""
    shares = np.array([(across, down) for across in (0.0, 0.5, 1.0) for down in (0.0, 0.5, 1.0)])
    pixels = np.column_stack([shares * preview.shape[1::-1] - 0.5, np.ones(len(shares))])
    return np.asarray(np.linalg.lstsq(pixels, grid.to_local(shares * (grid.width, grid.height) - 0.5))[0].T)
