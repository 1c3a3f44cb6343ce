"""Times flightd beside its peers. Prints a table, and writes build/bench.json."""

import itertools
import json
import math
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav
from rich.console import Console
from rich.table import Table
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from shapely import box

from drivers.cameras import VideoFile
from drivers.mavlink.codec import Decoder, Encoder
from estimation.tracks import Tracker, TrackerSettings
from flightd.config import CameraConfig
from flightd.sim._lens import Lens
from flightd.sim._scenes.ice import Ground
from flightd.sim._world import Truth
from flightd.sim.settings import Ice, RenderedCamera
from vision.blobs import BlobSettings, find_blobs

ROOT = Path(__file__).parents[1]
SURVEY = ROOT.parent / "shared/data/survey"

Row = tuple[str, str, float, float]  # name, peer, our seconds, the peer's seconds


def best_s(work: Callable[[], object], number: int = 1, repeat: int = 9) -> float:
    return min(timeit.repeat(work, number=number, repeat=repeat)) / number


def blobs() -> Iterator[Row]:
    """Rendered ice to areas, centres and outlines, on one thread each."""
    cv2.setNumThreads(1)
    rng = np.random.default_rng(0)
    lens = Lens(CameraConfig(source="sim"), RenderedCamera(), rng)
    ground = Ground(box(0, 0, 60, 60), Ice(), 14.0, 0.04, rng)
    views = [Truth(0, (5.0 * i, 5.0 * i, -20), (5, 0, 0), (0, 0, 0), (0, 0, 0)) for i in range(1, 11)]
    rendered, settings = [lens.render(ground.paint, view) for view in views], BlobSettings()

    def opencv(bgr: np.ndarray) -> int:
        mask = cv2.inRange(cv2.cvtColor(bgr, cv2.COLOR_BGR2HSV), (0, 0, 148), (179, 76, 255))
        mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
        cv2.findContours(mask, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
        return int((cv2.connectedComponentsWithStats(mask)[2][1:, cv2.CC_STAT_AREA] >= 20).sum())

    def ours(bgr: np.ndarray) -> int:
        return len(find_blobs(bgr, settings))

    for width, height in ((640, 360), (1280, 720)):
        frames = [cv2.resize(frame, (width, height)) for frame in rendered]
        assert list(map(ours, frames)) == list(map(opencv, frames))
        times = [
            best_s(lambda f=f, frames=frames: list(map(f, frames)), 5) / len(frames) for f in (ours, opencv)
        ]
        yield f"blobs_{width}x{height}", "OpenCV", *times


def mavlink() -> Iterator[Row]:
    """One packet, from a stream read 256 bytes at a time."""
    encoder, count = Encoder(1, 1), 5000
    data = b"".join(encoder.encode(mav.MAVLink_attitude_message(ms, *[0.1] * 6)) for ms in range(count))
    chunks = [data[at : at + 256] for at in range(0, len(data), 256)]

    def decode(feed: Callable[[bytes], list[object] | None]) -> None:
        assert sum(len(feed(chunk) or ()) for chunk in chunks) == count

    ours = best_s(lambda: decode(Decoder().feed))
    yield (
        "mavlink_decode",
        "pymavlink",
        ours / count,
        best_s(lambda: decode(mav.MAVLink(None).parse_buffer)) / count,
    )


def tracker() -> Iterator[Row]:
    """One frame's update, with every object moving and seen.

    The peer of the larger is its assignment alone.
    """
    for count in (100, 1000):
        rng, tracks, frames = np.random.default_rng(0), Tracker(TrackerSettings()), itertools.count()
        side = math.isqrt(count - 1) + 1
        places = 5.0 * np.array([(*divmod(i, side), 0) for i in range(count)]) - (2.5 * side, 2.5 * side, -59)
        velocities = rng.normal(0, 0.1, (count, 3)) * (1, 1, 0)

        def update(tracks: Tracker = tracks, at: tuple = (frames, places, velocities)) -> None:
            t = next(at[0]) / 30
            tracks.update(t, (0.0, 0.0, -60.0), at[1] + t * at[2])

        ours = best_s(update, number=10)
        assert len(tracks.tracks()) == count
        if count == 100:
            yield "tracker_100", "a tenth of a frame", ours, 1 / 300
        else:
            seen = rng.permutation(places)
            peer = best_s(lambda a=places, b=seen: linear_sum_assignment(cdist(a, b, "sqeuclidean")))
            yield "tracker_1000", "SciPy's assignment", ours, peer


def recorded_survey() -> Iterator[Row]:
    """The whole command, start-up included, against the time that the video plays for."""
    if not SURVEY.is_dir():
        print("Skipping flightd map: ../shared/data/survey is not here.", file=sys.stderr)
        return
    start = json.loads((SURVEY / "expected.json").read_text())["video_start_unix_s"]
    command = [sys.executable, "-m", "flightd", "map", SURVEY / "flight.tlog", SURVEY / "video.mp4"]
    command += ["--camera", SURVEY / "camera.yaml", "--video-start", str(start), "--out"]

    def run() -> None:
        with tempfile.TemporaryDirectory() as out:
            subprocess.run([*command, out], check=True, capture_output=True)

    yield (
        "map_recorded_survey",
        "playing the video",
        best_s(run, repeat=3),
        VideoFile(SURVEY / "video.mp4").duration_s,
    )


def main() -> None:
    table, results = Table("Benchmark", "Ours, ms", "Peer", "Peer, ms", "Peer / ours"), {}
    for name, peer, ours_s, peer_s in (*blobs(), *mavlink(), *tracker(), *recorded_survey()):
        results[name] = {"ratio": peer_s / ours_s, "ours_s": ours_s, "peer": peer, "peer_s": peer_s}
        table.add_row(name, f"{ours_s * 1000:.4g}", peer, f"{peer_s * 1000:.5g}", f"{peer_s / ours_s:.2f}")
    Console().print(table)
    (ROOT / "build").mkdir(exist_ok=True)
    (ROOT / "build/bench.json").write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
