"""Finds ice floes by their edges and shapes, where no one colour will do."""

import logging
import math
from functools import cache
from typing import Annotated, cast

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from estimation.inputs import Count, Number, Settings
from vision._blob_kernel import label
from vision._colour_kernel import WORD, Mask
from vision._floe_ice import EDGE_WIDTH_PX, GLARE_GREY, Ice, find_ice
from vision._floe_judge import are_floes
from vision._floe_kernel import MARGIN, Bytes, Labels
from vision._floe_shore_kernel import CUT, SHORE_COLUMNS, draw_floes, find_owners, measure_shores, relabel
from vision._floe_split import split
from vision._outline_kernel import trace
from vision.blobs import Blob, Ring

_log = logging.getLogger(__name__)

_MOST_RINGS, _MOST_POINTS = 5000, 300_000  # the outlines of floes and of their holes
_NOISE_LEVELS = 45  # no scene's neighbouring pixels differ by so much on average


class FloeSettings(Settings):
    """The defaults suit pack ice from a ship and drift ice from the air."""

    min_area_px: Count = 100
    min_contrast: Annotated[Number, Field(gt=0, le=10)] = 0.05  # 0.05: ice is 5 % brighter than the water
    max_megapixels: Annotated[Number, Field(ge=0.01, le=100)] = 1.0  # a larger picture is shrunk first


def find_floes(bgr: NDArray[np.uint8], settings: FloeSettings) -> list[Blob]:
    """The floes of an 8-bit BGR picture, from the top down. Black is outside the picture.

    A picture of noise, or one with too many floes, gives a single blob that `is_clutter`.
    """
    if bgr.dtype != np.uint8 or bgr.ndim != 3 or bgr.shape[2] != 3 or not bgr.size:
        raise ValueError(f"expected an 8-bit BGR picture, not {bgr.dtype} of shape {bgr.shape}")
    height, width = bgr.shape[:2]
    grey = cast(Bytes, cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY))
    if _is_noise(grey):
        return [_clutter(width, height)]
    # By a whole number, so that each pixel stands for a square of the picture's own.
    shrink = min(math.ceil(math.sqrt(grey.size / (1e6 * settings.max_megapixels))), height, width)
    if shrink > 1:
        whole = grey[: height - height % shrink, : width - width % shrink]
        grey = cast(
            Bytes, cv2.resize(whole, (width // shrink, height // shrink), interpolation=cv2.INTER_AREA)
        )
    ice = find_ice(grey)
    labels, cut = _label_floes(ice, math.log1p(settings.min_contrast) / EDGE_WIDTH_PX)
    floes = _outline(ice, labels, cut, shrink, settings.min_area_px)
    return [_clutter(width, height)] if floes is None else floes


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    picture = np.full((40, 140, 3), 50, np.uint8)
    # Two floes that touch, and one with a slight waist, so that every kernel has work.
    for centre in (26, 20), (52, 20), (96, 20), (108, 20):
        cv2.circle(picture, centre, 14, (200, 200, 200), cv2.FILLED)
    find_floes(picture, FloeSettings())


def _is_noise(grey: Bytes) -> bool:
    rows = grey[::8].astype(np.int16)
    return bool(np.abs(np.diff(rows)).sum() > _NOISE_LEVELS * rows.size)


def _label_floes(ice: Ice, least_slope: float) -> tuple[Labels, NDArray[np.bool_]]:
    """A number for each floe's pixels, and for each number whether the picture's edge cuts that floe."""
    distance = np.asarray(cv2.distanceTransform(ice.mask, cv2.DIST_L2, 5), np.float32)
    basins, regions = split(distance, ice.grey, ice.height)
    width, numbers = basins.shape[1], np.arange(len(regions.table), dtype=np.int32)
    labels, pools, nobody = basins.ravel(), ice.pools.ravel(), np.zeros(len(ice.pool_is_small), np.int32)
    relabel(labels, regions.of_basin, pools, nobody)
    owners = nobody.copy()
    find_owners(labels, width, pools, owners)
    relabel(labels, numbers, pools, np.maximum(owners, 0) * ice.pool_is_small)

    shores = np.zeros((len(numbers), SHORE_COLUMNS))
    inside, grey, slope = ice.inside.ravel(), ice.grey.ravel(), ice.slope.ravel()
    measure_shores(labels, width, inside, grey, GLARE_GREY, slope, distance.ravel(), shores)
    relabel(labels, numbers * are_floes(regions.table, shores, least_slope), pools, nobody)
    return labels.reshape(-1, width), shores[:, CUT] > 0


def _outline(
    ice: Ice, labels: Labels, cut: NDArray[np.bool_], shrink: int, min_area_px: int
) -> list[Blob] | None:
    """In the pixels of the picture before it was shrunk. None if there are too many."""
    width, drawn = labels.shape[1], np.zeros(labels.shape, np.uint8)
    draw_floes(labels.ravel(), width, ice.inside.ravel(), ice.grey.ravel(), drawn.ravel())
    mask, min_area = _bits(drawn), math.ceil(min_area_px / shrink**2)
    runs, sums = label(mask, width, min_area)
    if not len(sums):
        return []
    points, rings = trace(mask, runs, 4 * math.sqrt(min_area), _MOST_POINTS)
    if not 0 < len(rings) <= _MOST_RINGS:
        return None

    origin = (shrink - 1) / 2 - MARGIN * shrink
    corners = tuple(zip(*(points * shrink + origin).tolist(), strict=True))
    outlines: list[list[Ring]] = [[] for _ in range(len(sums))]
    for floe, first, end in rings.tolist():
        outlines[floe].append(corners[first:end])
    rows, starts, _, floes = runs[runs[:, 3] >= 0].T
    at_edge = np.zeros(len(sums), np.bool_)
    at_edge[floes] = cut[labels[rows, starts]]
    centres = sums[:, 1:3] / (sums[:, :1] * (2, 1)) * shrink + origin
    return [
        Blob((x, y), area * shrink**2, tuple(outline), touches)
        for (x, y), area, outline, touches in zip(
            centres.tolist(), sums[:, 0].tolist(), outlines, at_edge.tolist(), strict=True
        )
    ]


def _bits(drawn: Bytes) -> Mask:
    """In the layout of `_colour_kernel`."""
    packed = np.packbits(drawn, axis=1, bitorder="little")
    mask = np.zeros((len(drawn) + 2, math.ceil(drawn.shape[1] / WORD) + 2), np.uint64)
    mask[1:-1, 1:].view(np.uint8)[:, : packed.shape[1]] = packed
    return mask


@cache
def _clutter(width: int, height: int) -> Blob:
    """Cached, so that the warning comes once."""
    _log.warning(
        "A picture is noise, or has over %d floes. None such is used. Check the camera and [floes].",
        _MOST_RINGS,
    )
    right, bottom = width - 0.5, height - 0.5
    border = (-0.5, -0.5), (right, -0.5), (right, bottom), (-0.5, bottom)
    return Blob(((width - 1) / 2, (height - 1) / 2), 0, (border,), touches_edge=True)
