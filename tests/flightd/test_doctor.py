import asyncio
import contextlib
import os
import shutil
import struct
import termios
import tty
from types import SimpleNamespace
from unittest import mock

import cv2
import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.links import make_link
from drivers.mikrokopter.frames import Decoder
from estimation.state import Frame
from flightd._tools.doctor import Verdict, examine
from flightd._tools.doctor._devices import check_camera
from flightd.config import load_config
from flightd.sim._stage import Stage
from flightd.sim.settings import NOMINAL_CALIBRATION
from tests.support.bench import heartbeat, packed
from tests.support.commands import assert_refused
from tests.support.tools import free_port, in_virtual_time, on_real_io, running

CONFIG = """
vehicle = { url = "sim" }
mission = { kind = "waypoints", points_m = [[1, 0, 1]] }
sim = { booted_s = 45, radio = { loss = 0, corruption = 0 } }
"""
MOCAP = 'mocap={ url = "sim", body = "drone" }'
OK, WARN, _, FAIL = Verdict


@pytest.fixture
def path(tmp_path):
    (tmp_path / "flightd.toml").write_text(CONFIG)
    return tmp_path / "flightd.toml"


async def examined(path, *overrides):
    return {finding.subject: finding for finding in await examine(path, overrides, path.parent)}


def failures(found):
    return {subject for subject, finding in found.items() if finding.verdict is FAIL}


async def on_stand_ins(path, *overrides):
    """The findings, and all that each of the aircraft's ports was sent."""
    stage = Stage(load_config(path, overrides), None, lambda truth: None)
    sent = {name: bytearray() for name in stage.aircraft.ports}
    for name, port in stage.aircraft.ports.items():
        port.up.send = lambda data, log=sent[name], send=port.up.send: (log.extend(data), send(data))
    stage.listen()
    places = [f"vehicle.url={stage.config.vehicle.url}"]
    if stage.config.mocap:
        places += [f"mocap.url={stage.config.mocap.url}", "mocap.transport=unicast"]
    async with running(*stage.jobs()):
        await asyncio.sleep(1)  # the doctor takes a first refusal for a closed port
        with mock.patch(
            "flightd._tools.doctor._listener._SAGGED", 0.01
        ):  # a busy machine slows the stand-ins
            return await examined(path, *overrides, *places), sent


@on_real_io
async def test_ardupilot_is_only_asked(path):
    found, sent = await on_stand_ins(path, "vehicle.parameters={ LAND_SPEED = 30, RTL_ALT_M = 9 }")
    assert failures(found) == {"RTL_ALT_M"} and "has RTL_ALT instead" in found["RTL_ALT_M"].text
    assert [found[name].verdict for name in ("attitude rate", "position rate", "GUID_TIMEOUT")] == [
        OK,
        OK,
        WARN,
    ]
    assert found["LAND_SPEED"].text.startswith("50;")
    messages = mav.MAVLink(None).parse_buffer(sent["mavlink"])
    assert {m.get_type() for m in messages} == {"HEARTBEAT", "TIMESYNC", "COMMAND_LONG", "PARAM_REQUEST_READ"}
    commands = {m.command for m in messages if m.get_type() == "COMMAND_LONG"}
    assert commands <= {
        mav.MAV_CMD_SET_MESSAGE_INTERVAL,
        mav.MAV_CMD_REQUEST_MESSAGE,
        mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES,
    }


@on_real_io
async def test_an_ardrone_is_sent_no_command(path):
    found, sent = await on_stand_ins(path, "vehicle.driver=ardrone", MOCAP)
    assert [found[name].verdict for name in ("link", "motion capture", "pose rate")] == [OK] * 3
    assert [name for name, data in sent.items() if data] == ["navdata"] and not failures(found)


@on_real_io
async def test_a_mikrokopter_is_sent_no_control_frame(path):
    found, sent = await on_stand_ins(path, "vehicle.driver=mikrokopter", MOCAP)
    assert "FlightCtrl" in found["heartbeat"].text and not failures(found)
    assert {frame.command for frame in Decoder().feed(bytes(sent["serial"]))} <= set("vdcu")


@on_real_io
async def test_the_right_baud_is_named(path):
    master, slave = os.openpty()
    tty.setraw(slave)

    async def autopilot():
        while True:
            right = termios.tcgetattr(slave)[4] == termios.B115200
            os.write(master, packed(heartbeat()) if right else b"\x80\x00\xf8")
            await asyncio.sleep(0.2)

    async with running(autopilot()):
        found = await examined(path, f"vehicle.url={os.ttyname(slave)}")
    os.close(master), os.close(slave)
    assert failures(found) == {"baud"} and "set vehicle.baud = 115200" in found["baud"].text


@on_real_io
async def test_a_slow_camera_of_another_shape_and_a_leaning_stick_fail(path, tmp_path):
    port, stick = free_port(), tmp_path / "js0"
    video = make_link(f"tcpin:127.0.0.1:{port}")
    jpeg = cv2.imencode(".jpg", np.zeros((64, 64, 3), np.uint8))[1].tobytes()
    os.mkfifo(stick)

    async def film():
        while True:
            video.send(jpeg)
            await asyncio.sleep(0.4)

    with contextlib.closing(os.fdopen(os.open(stick, os.O_RDWR), "wb", 0)) as events:
        events.write(b"".join(struct.pack("=IhBB", 0, 30000 * (axis == 3), 0x82, axis) for axis in range(6)))
        async with running(video.run(lambda data: None), film()):
            found = await examined(
                path,
                f"vehicle.url={tmp_path}/ttyUSB9",
                f"gamepad.device={stick}",
                f"camera.source=mjpeg:tcp:127.0.0.1:{port}",
                f"camera.calibration={NOMINAL_CALIBRATION}",
            )
    assert failures(found) == {"port", "gamepad", "frame size", "frame rate"}
    assert "right absent or not at rest" in found["gamepad"].text and "lens cap" in found["camera"].text


@pytest.mark.parametrize(
    ("options", "refocuses"),
    [("", True), ("--lens-position 0", False), ("--lens-position 0 --autofocus-mode continuous", True)],
)
@in_virtual_time
async def test_a_camera_that_refocuses_or_skips_frames_is_a_warning(path, monkeypatch, options, refocuses):
    async def film(publish):
        while True:
            publish(Frame(0.0, 0, np.zeros((64, 64, 3), np.uint8)))
            await asyncio.sleep(0.05)

    camera = SimpleNamespace(run=film, problem="decoding cannot keep up")
    monkeypatch.setattr("flightd._tools.doctor._devices.make_config_camera", lambda config: camera)
    monkeypatch.setattr(shutil, "which", lambda program: program)
    config = load_config(path, ["vehicle.url=/dev/null", f"camera.source=exec:rpicam-vid {options}"])
    warnings = {finding.subject for finding in await check_camera(config) if finding.verdict is WARN}
    assert "video" in warnings and ("focus" in warnings) == refocuses


def test_each_failure_is_a_line_and_the_exit_status_is_one(command, path, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1e10))
    assert command("doctor", path, "--out", tmp_path).returncode == 0
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1e6))
    absent = {
        "vehicle.url": "tty",
        "camera.source": "a.mp4",
        "camera.calibration": "a.yaml",
        "gamepad.device": "js",
    }
    done = command("doctor", path, *(f"--set={key}={tmp_path / name}" for key, name in absent.items()))
    failed = [line.split()[1] for line in done.stdout.splitlines() if line.startswith("FAIL")]
    assert (done.returncode, failed) == (1, ["calibration:", "port:", "gamepad:", "camera:", "disk:"])
    assert_refused(command("doctor", tmp_path / "none.toml"), "no such file")
