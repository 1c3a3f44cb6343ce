"""Following a subject by its appearance."""

from collections.abc import Iterator
from pathlib import Path

import cv2

from benchmarks._harness import Row, benchmark, race, shared_data
from benchmarks._scenes import Picture
from tests.support.footage import ORANGE, Footage, Walker, is_on, walk
from vision._follow import Box, Follower

_FRAMES = 120

# The tree and the look-alike make flightd search widely for a while, which NanoTrack never does.
_FOOTAGE = Footage(
    walkers=(
        Walker(walk((400, 380), (5, 0)), height=lambda n: 80 + n / 4),
        Walker(walk((1150, 270), (-4, 0)), height=lambda n: 80, shirt=ORANGE),
    ),
    trees=((800, 380, 42),),
    pan=lambda n: (3 * n, 0.4 * n),
    size=(1280, 720),
)


def _ours(frames: list[Picture]) -> list[Box | None]:
    follower = Follower(frames[0], _FOOTAGE.box(0))
    return [follower.update(frame).box for frame in frames[1:]]


def _nano(tracker: cv2.TrackerNano, frames: list[Picture]) -> list[Box]:
    tracker.init(frames[0], [round(value) for value in _FOOTAGE.box(0)])
    return [tracker.update(frame)[1] for frame in frames[1:]]


def _load(folder: Path) -> cv2.TrackerNano:
    files = cv2.TrackerNano.Params()
    files.backbone = str(folder / "nanotrack_backbone_sim.onnx")
    files.neckhead = str(folder / "nanotrack_head_sim.onnx")
    return cv2.TrackerNano.create(files)


def _both_follow(ours: list[Box | None], peer: list[Box]) -> bool:
    """Both must be on the subject until the tree. After it, only flightd must."""
    right = [[is_on(box, _FOOTAGE.box(n)) for n, box in enumerate(boxes, 1)] for boxes in (ours, peer)]
    return all(right[0][:60] + right[1][:60] + right[0][-20:])


@benchmark
def track() -> Iterator[Row]:
    """From the pick to the last frame, at 1280 x 720. Loading the peer's model is not timed."""
    if folder := shared_data("models/nanotrack_v2"):
        frames, tracker = [_FOOTAGE.frame(n) for n in range(_FRAMES)], _load(folder)
        yield race(
            "track",
            lambda: _ours(frames),
            "cv2.TrackerNano",
            lambda: _nano(tracker, frames),
            agree=_both_follow,
            per=_FRAMES,
        )
