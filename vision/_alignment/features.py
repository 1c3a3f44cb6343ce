"""Points of the ground's own texture, and which of them two pictures share."""

from dataclasses import dataclass
from typing import Any, Self

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from vision._alignment.hamming import nearest

_THUMBNAIL_PX, _PER_THUMBNAIL, _THUMBNAIL_JPEG = 320, 200, (cv2.IMWRITE_JPEG_QUALITY, 75)
_PHOTOGRAPH_PX, _PER_PHOTOGRAPH = 1000, 2000
_NEIGHBOURHOOD = 1 / 16  # of the longer side; contrast is evened out over this
_NOISE = 3.0  # grey levels, which are not worth amplifying
_SCALE_STEP, _SCALES, _BORDER_PX, _CORNER = 1.3, 4, 16, 25
_SAME_PX = 4.0
_RATIO = 0.88  # of the distances to the best and the second best descriptor
_ROUGH_FIT, _FINE_FIT = 0.04, 0.004  # of the longer side
_FEWEST = 10  # matches that agree; chance gives up to seven
_NO_MASK: Any = None  # OpenCV takes None; its type stubs do not


@dataclass(frozen=True, slots=True, eq=False)
class Features:
    pixels: NDArray[np.float32]  # in the full picture
    descriptors: NDArray[np.uint64]
    pixel_px: float  # how large a pixel of the searched copy is in the full picture

    @property
    def can_match(self) -> bool:
        return len(self.pixels) >= _FEWEST

    def only(self, chosen: NDArray[np.bool_]) -> Self:
        return type(self)(self.pixels[chosen], self.descriptors[chosen], self.pixel_px)


@dataclass(frozen=True, eq=False)
class Guide:
    """Where on the ground two pictures' features are thought to be, and by how much that may be wrong."""

    here_ne: Array
    there_ne: Array
    within_m: float


NO_FEATURES = Features(np.zeros((0, 2), np.float32), np.zeros((0, 4), np.uint64), 1.0)


def thumbnail(bgr: NDArray[np.uint8]) -> bytes:
    """All that alignment needs of a video's frame, in a few kilobytes."""
    return cv2.imencode(".jpg", _small_grey(bgr, _THUMBNAIL_PX), _THUMBNAIL_JPEG)[1].tobytes()


def thumbnail_features(jpeg: bytes, full_size_px: tuple[int, int]) -> Features:
    grey = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE) if jpeg else None
    return NO_FEATURES if grey is None else _find(np.asarray(grey, np.uint8), full_size_px, _PER_THUMBNAIL)


def photograph_features(bgr: NDArray[np.uint8], full_size_px: tuple[int, int]) -> Features:
    """Photographs overlap less than frames do, so they need many more."""
    return _find(_small_grey(bgr, _PHOTOGRAPH_PX), full_size_px, _PER_PHOTOGRAPH)


def _small_grey(bgr: NDArray[np.uint8], longer_side_px: int) -> NDArray[np.uint8]:
    grey, scale = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), longer_side_px / max(bgr.shape)
    if scale < 1:
        size = max(round(bgr.shape[1] * scale), 1), max(round(bgr.shape[0] * scale), 1)
        grey = cv2.resize(grey, size, interpolation=cv2.INTER_AREA)
    return np.asarray(grey, np.uint8)


def _find(grey: NDArray[np.uint8], full_size_px: tuple[int, int], most: int) -> Features:
    """ORB on a small copy. The contrast is evened out first, or a tree would take all from a bare field."""
    side = max(round(_NEIGHBOURHOOD * max(grey.shape)) | 1, 3)
    detail = grey - cv2.blur(grey.astype(np.float32), (side, side))
    spread = np.sqrt(cv2.blur(detail * detail, (side, side)) + _NOISE**2)
    even = np.clip(128 + 40 * detail / spread, 0, 255).astype(np.uint8)
    finder = cv2.ORB.create(most, _SCALE_STEP, _SCALES, edgeThreshold=_BORDER_PX, fastThreshold=_CORNER)
    points, descriptors = (
        finder.detectAndCompute(even, _NO_MASK) if min(grey.shape) > 4 * _BORDER_PX else ((), None)
    )
    if not points:
        return NO_FEATURES
    # OpenCV scales a coarser level's pixels about the first one's centre, not about the picture's corner.
    from_corner = np.array([np.add(point.pt, _SCALE_STEP**point.octave / 2) for point in points])
    scale = np.divide(full_size_px, grey.shape[::-1])
    pixels = (from_corner * scale - 0.5).astype(np.float32)
    return Features(pixels, np.ascontiguousarray(descriptors).view(np.uint64), float(scale[0]))


def match_features(first: Features, second: Features, side_px: int, guide: Guide | None = None) -> Array:
    """Pairs of pixels that look alike and that one plane explains. `side_px` is a picture's longer side."""
    if not (first.can_match and second.can_match):
        return np.zeros((0, 2, 2))
    guide = guide or Guide(np.zeros((len(first.pixels), 2)), np.zeros((len(second.pixels), 2)), 0.0)
    theirs, bits, rivals = nearest(
        first.descriptors,
        second.descriptors,
        guide.here_ne,
        guide.there_ne,
        guide.within_m,
        second.pixels,
        _SAME_PX * second.pixel_px,
    ).T
    ours = np.flatnonzero(bits < _RATIO * rivals)
    ours = ours[np.argsort(bits[ours], kind="stable")]
    pairs = np.stack([first.pixels[ours], second.pixels[theirs[ours]]], axis=1).astype(np.float64)
    for end in (0, 1):  # each corner once, by its best match
        corners = np.rint(pairs[:, end] / (_SAME_PX * first.pixel_px)) @ (1, 1j)
        pairs = pairs[np.sort(np.unique(corners, return_index=True)[1])]
    return _on_one_plane(pairs, side_px, first.pixel_px)


def warm_up() -> None:
    """Compile the kernel, or load it from the cache."""
    blank = Features(np.zeros((_FEWEST, 2), np.float32), np.zeros((_FEWEST, 4), np.uint64), 1.0)
    match_features(blank, blank, 1)


def _on_one_plane(pairs: Array, side_px: int, pixel_px: float) -> Array:
    """Two pairs fix a similarity, so it is found even among many false ones. A homography refines it."""
    if len(pairs) < _FEWEST:
        return pairs[:0]
    here, there = pairs[:, 0].copy(), pairs[:, 1].copy()
    rough, near = cv2.estimateAffinePartial2D(here, there, ransacReprojThreshold=_ROUGH_FIT * side_px)
    if rough is None or near.sum() < _FEWEST or not 0.4 < np.hypot(*rough[0, :2]) < 2.5:
        return pairs[:0]
    chosen, tolerance_px = near.ravel() > 0, max(_FINE_FIT * side_px, 2 * pixel_px)
    fine, _ = cv2.findHomography(here[chosen], there[chosen], cv2.RANSAC, tolerance_px, maxIters=500)
    if fine is None:
        return pairs[:0]
    fitting = np.hypot(*(cv2.perspectiveTransform(here[None], fine)[0] - there).T) < tolerance_px
    return pairs[fitting] if fitting.sum() >= _FEWEST else pairs[:0]
