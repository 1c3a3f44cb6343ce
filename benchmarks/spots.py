"""Pictures of LEDs to the centres of their spots."""

from collections.abc import Iterator

import cv2
import numpy as np

from benchmarks._harness import Row, benchmark, cpu_times, race, shared_data
from benchmarks._scenes import Picture, led_frames
from estimation.frames import Array
from vision.leds import SpotSettings, find_spots

_SETTINGS = SpotSettings()


def _opencv(picture: Picture) -> list[tuple[float, float]]:
    """With a fixed threshold, and of a colour picture only the LEDs' channel: the least that will do."""
    grey = picture if picture.ndim == 2 else cv2.extractChannel(picture, 2)
    mask = cv2.threshold(grey, 128, 255, cv2.THRESH_BINARY)[1]
    centres = []
    for contour in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        m = cv2.moments(contour)
        centres.append((m["m10"] / m["m00"], m["m01"] / m["m00"]) if m["m00"] else tuple(contour[0, 0]))
    return centres


def _same(ours: list[Array], peer: list[list[tuple[float, float]]]) -> bool:
    """Ours are weighted by brightness, so the centres differ by a small part of a spot's width."""
    for spots, centres in zip(ours, peer, strict=True):
        misses_px = np.linalg.norm(spots[:, None, :2] - centres, axis=2).min(axis=1)
        if len(spots) != len(centres) or (misses_px > 1 + 0.2 * np.sqrt(spots[:, 2])).any():
            return False
    return True


def _ours(frames: list[Picture]) -> list[Array]:
    return [find_spots(frame, _SETTINGS) for frame in frames]


def _race(name: str, frames: list[Picture]) -> Row:
    return race(
        name,
        lambda: _ours(frames),
        "OpenCV",
        lambda: list(map(_opencv, frames)),
        agree=_same,
        per=len(frames),
    )


@benchmark
def led_spots() -> Iterator[Row]:
    """The leader at 640 x 480: in BGR, as the cameras deliver it, and in grey."""
    frames = led_frames()
    yield _race("led_spots", frames)
    yield _race("led_spots_grey", [cv2.extractChannel(frame, 2) for frame in frames])

    words = [frame.reshape(-1).view(np.uint64) for frame in frames]
    times = cpu_times(lambda: _ours(frames), lambda: list(map(np.bitwise_or.reduce, words)), per=len(frames))
    yield Row("led_spots_read", "a plain read of the frame", *times)

    large, ten = np.vstack([np.hstack(frames)] * 2), frames + [frame.copy() for frame in frames]
    times = cpu_times(lambda: _ours([large]), lambda: _ours(ten))
    yield Row("led_spots_10x", "flightd on ten frames of a tenth the size", *times)


@benchmark
def led_spots_real() -> Iterator[Row]:
    """An infrared camera's frames, with dozens of large spots: in BGR, and in grey."""
    if folder := shared_data("led"):
        paths = sorted(map(str, folder.glob("*.tif")))
        frames = [cv2.imread(path, cv2.IMREAD_GRAYSCALE) for path in paths]
        yield _race("led_spots_real", [cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR) for frame in frames])
        yield _race("led_spots_real_grey", frames)
