"""What a run leaves behind when its process is killed."""

import csv
import json
import os
import random
import signal
import struct
import subprocess
import sys
import time

import cv2

from flightd.recorder import Recording
from tests.support.tools import ROOT, read_json

# The real command, which also keeps the time of its newest message in a file.
TELLING_THE_TIME = """
import asyncio, os, struct, sys
from flightd.bus import Bus
from flightd.cli import run_cli

clock, publish = os.open(sys.argv.pop(), os.O_WRONLY), Bus.publish
def publish_and_tell(*arguments):
    os.pwrite(clock, struct.pack("d", asyncio.get_running_loop().time()), 0)
    publish(*arguments)
Bus.publish = publish_and_tell
run_cli()
"""


def assert_sound(out, now_s):
    newest = list(Recording(out / "flight.mcap").raw_messages())[-50:]
    assert now_s - max(json.loads(data)["t"] for _, data in newest) <= 1
    if (out / "map.png").exists():
        assert cv2.imread(out / "map.png") is not None
        assert read_json(out / "map.geojson")["type"] == read_json(out / "coverage.geojson")["type"]
        assert all(row["whole"] for row in csv.DictReader((out / "map.csv").read_text().splitlines()))


def test_at_any_moment_the_recording_lacks_under_a_second_and_the_map_is_whole(tmp_path):
    """A stopped process has left what a killed one would, so one flight serves for many moments."""
    out, clock, draw = tmp_path / "out", tmp_path / "clock", random.Random(0)
    clock.write_bytes(bytes(8))

    def now_s():
        return struct.unpack("d", clock.read_bytes())[0]

    def fly_until(t):
        while now_s() < t:
            assert process.poll() is None
            time.sleep(draw.uniform(0, 0.01))

    settings = [
        "--set",
        "recording.frames=false",
        "--set",
        "sim.camera.rate_hz=3",
        "--set",
        "sim.booted_s=60",
    ]
    command = [sys.executable, "-c", TELLING_THE_TIME, "sim", "survey", *settings, "--out", out, clock]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        try:
            fly_until(2)
            while not (out / "map.png").exists() or now_s() < 35:
                process.send_signal(signal.SIGSTOP)
                os.waitpid(process.pid, os.WUNTRACED)
                assert_sound(out, now_s())
                process.send_signal(signal.SIGCONT)
                fly_until(now_s() + draw.uniform(0, 5))
        finally:
            process.kill()
    assert process.returncode == -signal.SIGKILL
    assert_sound(out, now_s())
