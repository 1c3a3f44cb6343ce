"""Colour pictures to blobs."""

from collections.abc import Iterator

import cv2
import numpy as np

from benchmarks._harness import Row, benchmark, cpu_times, race
from benchmarks._scenes import Picture, ice_frames
from vision.blobs import Blob, BlobSettings, find_blobs

_SETTINGS = BlobSettings()
_SQUARE = np.ones((3, 3), np.uint8)


def _opencv(bgr: Picture) -> list[tuple[float, float]]:
    mask = cv2.inRange(cv2.cvtColor(bgr, cv2.COLOR_BGR2HSV), (0, 0, 148), (179, 76, 255))
    mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, _SQUARE)
    contours, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    moments = map(cv2.moments, contours)
    return [(m["m10"] / m["m00"], m["m01"] / m["m00"]) for m in moments if m["m00"]]


def _same(ours: list[list[Blob]], peer: list[list[tuple[float, float]]]) -> bool:
    """OpenCV's contours lie half a pixel inside ours, which moves a centre a little."""
    for blobs, centres in zip(ours, peer, strict=True):
        misses_px = [np.linalg.norm(np.subtract(centres, blob.centre_px), axis=1).min() for blob in blobs]
        if not 0 < len(blobs) <= len(centres) or max(misses_px) > 1.0:
            return False
    return True


@benchmark
def colour_blobs() -> Iterator[Row]:
    """Rendered ice to areas, centres and outlines; then the same with ten frames side by side."""
    frames = ice_frames()
    assert frames[0].shape == (360, 640, 3)

    def ours() -> list[list[Blob]]:
        return [find_blobs(frame, _SETTINGS) for frame in frames]

    yield race(
        "colour_blobs", ours, "OpenCV", lambda: list(map(_opencv, frames)), agree=_same, per=len(frames)
    )
    large = np.vstack([np.hstack(frames[:5]), np.hstack(frames[5:])])
    times = cpu_times(lambda: find_blobs(large, _SETTINGS), ours)
    yield Row("colour_blobs_10x", "flightd on ten frames of a tenth the size", *times)
