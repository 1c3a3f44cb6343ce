"""Real ArduPilot firmware, from the folder that ARDUPILOT_SITL names."""

import contextlib
import os
import socket
import subprocess
import time
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from tests.support.tools import FLIGHTD

# A quad whose sensors count as calibrated, with a battery monitor.
PARAMETERS = {"FRAME_CLASS": 1, "FRAME_TYPE": 0, "BATT_MONITOR": 4, "MOT_THST_HOVER": 0.39, "SIM_WIND_SPD": 5}
PARAMETERS |= {f"INS_ACC{imu}OFFS_{axis}": 0.001 for imu in ("", "2") for axis in "XYZ"}
PARAMETERS |= {f"INS_ACC{imu}SCAL_{axis}": 1.001 for imu in ("", "2") for axis in "XYZ"}
PARAMETERS |= {"FLTMODE1": 17, "FLTMODE6": 0}  # the pilot's switch: BRAKE at one end, STABILIZE at the other
NO_GPS = {
    "VISO_TYPE": 1,
    "GPS1_TYPE": 0,
    "SIM_WIND_SPD": 0,
    "COMPASS_USE": 0,
    "COMPASS_USE2": 0,
    "COMPASS_USE3": 0,
}
NO_GPS |= {f"EK3_SRC1_{name}": 6 for name in ("POSXY", "POSZ", "YAW")} | {
    "EK3_SRC1_VELXY": 0,
    "EK3_SRC1_VELZ": 0,
}


def arducopter(folder, instance, parameters=None):
    return _firmware("arducopter", "+", folder, instance, _lines(PARAMETERS | (parameters or {})))


def arduplane(folder, instance, parameters):
    """On ArduPilot's own defaults for its simulated plane, which lie beside the binary as plane.parm."""
    stock = (_binaries() / "plane.parm").read_text()
    return _firmware("arduplane", "plane", folder, instance, f"{stock}\n{_lines(parameters)}")


def _binaries():
    if not os.environ.get("ARDUPILOT_SITL"):
        pytest.skip("ARDUPILOT_SITL does not name a folder of binaries")
    return Path(os.environ["ARDUPILOT_SITL"]).resolve()


def _lines(parameters):
    return "".join(f"{name} {value}\n" for name, value in parameters.items())


@contextlib.contextmanager
def _firmware(name, model, folder, instance, defaults):
    """Yields the TCP port of its first serial port; its second is two higher."""
    command = [_binaries() / name, "--model", model, "--wipe", "--defaults", "defaults.parm"]
    command += ["--home", "47.3977,8.5455,488,30", f"-I{instance}"]
    folder.mkdir()
    (folder / "defaults.parm").write_text(defaults)
    with (
        (folder / "sitl.log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            yield 5760 + 10 * instance
        finally:
            process.kill()


@contextlib.contextmanager
def daemon(config, out, *overrides):
    settings = [f"--set={entry}" for entry in overrides]
    with subprocess.Popen([*FLIGHTD, "run", config, "--out", out, *settings]) as process:
        try:
            yield process
        finally:
            process.kill()


def logged(out, text):
    return lambda: (out / "flightd.log").exists() and text in (out / "flightd.log").read_text()


def wait_until(condition, timeout_s):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)


class GroundStation:
    """On pymavlink alone."""

    def __init__(self, port):
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self.mav = mav.MAVLink(self._socket.makefile("wb", buffering=0), 255, 190)
        self.mav.robust_parsing = True

    def set_mode(self, number):
        self.mav.command_long_send(1, 1, mav.MAV_CMD_DO_SET_MODE, 0, 1, number, 0, 0, 0, 0, 0)

    def stream(self, *message_ids):
        for message_id in message_ids:
            self.mav.command_long_send(1, 1, mav.MAV_CMD_SET_MESSAGE_INTERVAL, 0, message_id, 1e5, *[0] * 5)

    def listen(self, seconds, message_type):
        """The first such message after that time."""
        until = time.monotonic() + seconds
        return self.wait_for(message_type, lambda message: time.monotonic() > until)

    def wait_for(self, message_type, condition=lambda message: True, timeout_s=120):
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            for message in self.mav.parse_buffer(self._socket.recv(4096)) or ():
                if (
                    message.get_type() == message_type
                    and message.get_srcComponent() == 1
                    and condition(message)
                ):
                    return message
        raise AssertionError(f"no such {message_type} came")
