"""The map of a recorded flight."""

import json
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Iterator

from benchmarks._harness import Row, benchmark, shared_data
from drivers.cameras import VideoFile


@benchmark
def map_recorded_survey() -> Iterator[Row]:
    """The whole command by the wall clock, start-up included, against the time that the video plays for."""
    if (survey := shared_data("survey")) is None:
        return
    start = json.loads((survey / "expected.json").read_text())["video_start_unix_s"]
    command = [sys.executable, "-m", "flightd", "map", survey / "flight.tlog", survey / "video.mp4"]
    command += ["--camera", survey / "camera.yaml", "--video-start", str(start), "--out"]

    def run() -> None:
        with tempfile.TemporaryDirectory() as out:
            subprocess.run([*command, out], check=True, capture_output=True)

    ours_s = min(timeit.repeat(run, number=1, repeat=2))
    yield Row("map_recorded_survey", "playing the video", ours_s, VideoFile(survey / "video.mp4").duration_s)
