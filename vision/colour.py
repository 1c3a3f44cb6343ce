"""Learns the colour that sets a patch of a picture apart from the rest of it."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from estimation.frames import Array
from vision._colour_range import best_limits, histogram
from vision.blobs import Blob, BlobSettings, find_blobs

_Box = tuple[int, int, int, int]  # left, top, width and height

_SAMPLES = 60_000  # of the patch, of its surroundings, and of the whole picture
_SURROUNDINGS, _FAR = 3.0, 0.2  # in sizes of the patch; what a pixel further off counts for
_SPARE = 3  # the subject's blob may shrink by this factor and still be found
_LEAST_PX = 3
_LOOK_ALIKE, _MANY = 0.5, 5  # of the subject's area
_WIDESPREAD = 0.05  # of the picture


@dataclass(frozen=True, slots=True)
class _Lesson:
    settings: BlobSettings  # the best there are, doubt or no doubt
    doubt: str | None  # a sentence, if this colour will not single out what is in the box


def learn_colour(
    bgr: NDArray[np.uint8], box_px: tuple[int, int, int, int], base: BlobSettings | None = None
) -> BlobSettings:
    """`base`, set to find what is in the box, and little else of the picture: left, top, width and height.

    The box may lie within the subject, or round it. Raises `ValueError` if it is outside the picture.
    """
    return _learn(bgr, box_px, base).settings


def _learn(bgr: NDArray[np.uint8], box_px: _Box, base: BlobSettings | None = None) -> _Lesson:
    """As `learn_colour`, and then tried on the same picture."""
    box = _within(bgr, box_px)
    if min(box[2:]) <= 0:
        raise ValueError(f"the patch lies outside the {bgr.shape[1]}x{bgr.shape[0]} picture")
    rng = np.random.default_rng(0)  # one picture always teaches the same
    limits = best_limits(_subject(bgr, box, rng), _background(bgr, box, rng))
    learnt = dict(zip(("hue_deg", "saturation", "value"), limits, strict=True))
    settings = _fine_enough(
        bgr, box, BlobSettings.model_validate((base or BlobSettings()).model_dump() | learnt)
    )
    return _Lesson(settings, _doubt(find_blobs(bgr, settings), box, bgr.shape[0] * bgr.shape[1]))


def _within(bgr: NDArray[np.uint8], box: _Box, margin_px: int = 0) -> _Box:
    left, top = (max(edge - margin_px, 0) for edge in box[:2])
    right, bottom = (min(box[n] + box[n + 2] + margin_px, bgr.shape[1 - n]) for n in range(2))
    return left, top, right - left, bottom - top


def _subject(bgr: NDArray[np.uint8], box: _Box, rng: np.random.Generator) -> Array:
    """The middle of a box is more surely the subject than its corners are."""
    x, y = (box[:2] + rng.beta(2, 2, (_SAMPLES, 2)) * box[2:]).astype(np.intp).T
    return histogram(bgr[y, x], np.full(_SAMPLES, 1 / _SAMPLES), rng)


def _background(bgr: NDArray[np.uint8], box: _Box, rng: np.random.Generator) -> Array:
    """In areas of the box. What is near counts most: it can run into the subject, or be taken for it."""
    area_px = box[2] * box[3]
    near, everything = _within(bgr, box, round(_SURROUNDINGS * math.sqrt(area_px))), (0, 0, *bgr.shape[1::-1])
    parts = []
    for (left, top, width, height), weight in ((near, 1 - _FAR), (everything, _FAR)):
        places = rng.integers((left, top), (left + width, top + height), (_SAMPLES, 2))
        outside = ((places < box[:2]) | (places >= np.add(box[:2], box[2:]))).any(axis=1)
        each = weight * width * height / _SAMPLES / area_px
        parts.append(histogram(bgr[places[:, 1], places[:, 0]], np.where(outside, each, 0.0), rng))
    return np.asarray(sum(parts))


def _fine_enough(bgr: NDArray[np.uint8], box: _Box, settings: BlobSettings) -> BlobSettings:
    """A small subject must not be removed as a speck."""
    left, top, width, height = _within(bgr, box, max(box[2:]))
    around, inner = bgr[top : top + height, left : left + width], (box[0] - left, box[1] - top, *box[2:])
    for opening_px in (settings.opening_px, 1):
        finer = settings.model_copy(update={"opening_px": opening_px, "min_area_px": 1})
        if (own := _in_box(find_blobs(around, finer), inner)) is not None:
            least_px = settings.min_area_px if own.touches_edge else max(own.area_px // _SPARE, _LEAST_PX)
            return finer.model_copy(update={"min_area_px": min(least_px, settings.min_area_px)})
    return settings


def _in_box(blobs: list[Blob], box: _Box) -> Blob | None:
    """The one that fills most of it."""
    left, top, width, height = box
    bounds = left - 0.5, top - 0.5, left + width - 0.5, top + height - 0.5
    real = [blob for blob in blobs if not blob.is_clutter]
    shapes = (shapely.Polygon(blob.outline_px[0], blob.outline_px[1:]) for blob in real)
    shared = [shapely.clip_by_rect(shape, *bounds).area for shape in shapes]
    return real[int(np.argmax(shared))] if any(shared) else None


def _doubt(blobs: list[Blob], box: _Box, picture_px: int) -> str | None:
    if any(blob.is_clutter for blob in blobs):
        reason = "specks of it are all over the picture"
    elif box[2] * box[3] > picture_px / 2:
        reason = "the box leaves too little of the picture to tell it from"
    elif (own := _in_box(blobs, box)) is None:
        reason = "no one colour sets it apart"
    elif (others := sum(blob.area_px >= _LOOK_ALIKE * own.area_px for blob in blobs) - 1) >= _MANY:
        reason = f"{others} other patches of the picture look the same"
    elif (share := (sum(blob.area_px for blob in blobs) - box[2] * box[3]) / picture_px) > _WIDESPREAD:
        reason = f"the same colour covers {100 * share:.0f} % of the picture"
    else:
        return None
    return f"Colour will not single this out: {reason}."
