import asyncio
import itertools
import json
from dataclasses import replace

import av
import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation.inputs import InputError
from estimation.state import Airframe, Attitude, Frame, Odometry, Regime, VehicleStatus
from flightd._tools.calibrate.rocking import Rocking
from tests.support.commands import assert_refused
from tests.support.tools import now, on_real_io, read_json
from vision.camera import Calibration, Mount
from vision.motion import MotionMeter
from vision.synchronise import MatchError, match_motion

LENS = Calibration(160, 120, np.array([[140.0, 0, 80], [0, 140, 60], [0, 0, 1]]), np.zeros(5))
FLOOR = cv2.GaussianBlur(np.random.default_rng(0).integers(0, 256, (600, 600), np.uint8), (0, 0), 1.5)
NOSE_UP = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])  # body from camera, looking down


def uneven(t):
    return 0.15 * np.sin([4.1 * t + np.sin(1.3 * t), 2.9 * t + 2 * np.sin(0.83 * t), 1.7 * t])


def even(t):
    return 0.15 * np.sin([2 * np.pi * t, 0, 0])


def seen(angles):
    floor_from_ned = np.array([[140.0, 0, 300], [0, 140, 300], [0, 0, 1]])
    warp = (
        floor_from_ned @ Rotation.from_euler("xyz", angles).as_matrix() @ NOSE_UP @ np.linalg.inv(LENS.matrix)
    )
    grey = cv2.warpPerspective(FLOOR, warp, (160, 120), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    return cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)


def filmed(motion, late_s):
    meter = MotionMeter(LENS)
    frames = (Frame(t + late_s, 0, seen(motion(t))) for t in np.arange(2, 9, 1 / 15))
    return [turn for frame in frames if (turn := meter.add(frame))]


def felt(motion):
    times = np.arange(0, 12, 0.04)
    turned = Rotation.from_euler("xyz", [motion(t) for t in times]).as_quat(scalar_first=True)
    return [Attitude(t, tuple(q), (0, 0, 0)) for t, q in zip(times, turned, strict=True)]


@pytest.fixture(scope="module")
def turns():
    return filmed(uneven, 0.137)


def test_the_delay_is_found_across_holes_in_both(turns):
    attitudes = [attitude for attitude in felt(uneven) if not 4 < attitude.t < 5.3]
    found = match_motion(turns[:70] + turns[76:], attitudes, Mount(), (-2, 0.3))
    assert found.offset_s == pytest.approx(-0.137, abs=0.005)


def test_what_does_not_give_one_time_is_refused(turns):
    for arguments, message in [
        ((filmed(even, 0.1), felt(even), Mount()), "repeats itself"),
        ((turns, felt(uneven), Mount(yaw_deg=90)), "camera.mount"),
        ((turns, felt(lambda t: np.zeros(3)), Mount()), "do not move as"),
        ((turns[:20], felt(uneven), Mount()), "enough detail"),
        ((turns, [], Mount()), "of attitude"),
        ((turns, [*felt(uneven), replace(felt(uneven)[0], t=1e9)], Mount()), "clock jump"),
    ]:
        with pytest.raises(MatchError, match=message):
            match_motion(*arguments, (-2, 0.3))


def test_a_blank_picture_gives_no_turn():
    meter, blank = MotionMeter(LENS), np.zeros((120, 160, 3), np.uint8)
    assert [meter.add(Frame(t, 0, blank)) for t in (0.0, 0.1)] == [None, None]


class Rocked:
    """It has no commands, so that one would fail the test."""

    def __init__(self, armed=False):
        self._armed = armed

    async def run(self, publish):
        publish(VehicleStatus(now(), Airframe.MULTIROTOR, "", Regime.OTHER, self._armed, False, False, False))
        while True:
            publish(Odometry(t := now(), tuple(uneven(t)), None, None, False))
            await asyncio.sleep(0.02)


class LateCamera:
    async def run(self, publish):
        while True:
            publish(Frame(t := now(), 0, seen(uneven(t - 0.18))))
            await asyncio.sleep(1 / 15)


@on_real_io
async def test_an_aircraft_rocked_by_hand_gives_the_delay():
    rocking = Rocking(Rocked(), LateCamera(), LENS)
    await rocking.watch(8)
    found = match_motion(rocking.turns, rocking.attitudes, Mount(), (-2, 0.3))
    assert found.offset_s == pytest.approx(-0.18, abs=0.01)


@on_real_io
async def test_nobody_is_asked_to_rock_an_armed_aircraft():
    with pytest.raises(InputError, match="armed"):
        await Rocking(Rocked(armed=True), LateCamera(), LENS).watch(5)


@pytest.fixture(scope="module")
def cut(shared, tmp_path_factory):
    """Ten seconds of the survey's video at half size, and when they began."""
    path, first = tmp_path_factory.mktemp("cut") / "cut.avi", 457
    with av.open(shared / "survey/video.mp4") as source, av.open(path, "w") as target:
        stream = target.add_stream("mpeg4", 15, width=320, height=180, bit_rate=4_000_000)
        for picture in itertools.islice(source.decode(video=0), first, first + 150):
            target.mux(stream.encode(av.VideoFrame.from_ndarray(picture.to_ndarray(format="bgr24"), "bgr24")))
        target.mux(stream.encode())
    return path, read_json(shared / "survey/expected.json")["video_start_unix_s"] + first / 15


def test_map_finds_where_a_cut_lies_in_the_log(shared, command, cut, tmp_path):
    files = shared / "survey/flight.tlog", cut[0], "--camera", shared / "survey/camera.yaml"
    done = command("map", *files, "--video-start", "auto", "--out", tmp_path)
    assert json.loads(done.stdout)["video_start_unix_s"] == pytest.approx(cut[1], abs=0.03, rel=0)
    assert_refused(command("map", *files, "--video-start", "noon"), "Unix seconds, or auto")


def test_a_recording_gives_the_latency(shared, command, cut):
    files = (
        "--tlog",
        shared / "survey/flight.tlog",
        "--video",
        cut[0],
        "--camera",
        shared / "survey/camera.yaml",
    )
    done = command("calibrate", "latency", *files, "--video-start", cut[1] + 0.25)
    assert json.loads(done.stdout)["latency_s"] == pytest.approx(0.25, abs=0.03)
    assert_refused(command("calibrate", "latency", *files), "needs all three")
