"""Real PX4 firmware on its built-in SIH simulator, from the build that PX4_SITL names."""

import contextlib
import math
import os
import signal
import socket
import struct
import subprocess
import threading
import time
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from tests.support.sitl import wait_until

QUADROTOR, PLANE, TAILSITTER = 10040, 10041, 10042
POSITION, OFFBOARD, HOLD, RETURN, LAND = (3, 0), (6, 0), (4, 3), (4, 5), (4, 6)
NO_GPS = {"EKF2_EV_CTRL": 11, "EKF2_HGT_REF": 3, "EKF2_GPS_CTRL": 0, "EKF2_MAG_TYPE": 5, "COM_OBL_RC_ACT": 4}
NO_GPS |= {"EKF2_EVP_NOISE": 0.01, "EKF2_EVA_NOISE": 0.05}
_PACE = 1.04  # left to itself, its clock loses about 3 % against the computer's
_INSTANCE = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_NO_LOG = {"SDLOG_MODE": -1}


@contextlib.contextmanager
def px4(folder, parameters=None, airframe=QUADROTOR):
    """Yields the URL of its port for a companion. It boots with stock parameters but for these."""
    if not os.environ.get("PX4_SITL"):
        pytest.skip("PX4_SITL does not name a build of PX4")
    build, log = Path(os.environ["PX4_SITL"]).resolve(), folder / "px4.log"
    folder.mkdir()
    stock, before = (build / "etc/init.d-posix/rcS").read_text(), "dataman start"
    changes = "".join(f"param set {name} {value}\n" for name, value in (_NO_LOG | (parameters or {})).items())
    (folder / "rcS").write_text(stock.replace(before, changes + before))
    with (
        log.open("w") as output,
        subprocess.Popen(
            [build / "bin/px4", "-d", "-i", str(_INSTANCE), "-s", "rcS", "-w", folder, build / "etc"],
            env=os.environ | {"PX4_SYS_AUTOSTART": str(airframe), "PX4_SIM_SPEED_FACTOR": str(_PACE)},
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as process,
    ):
        try:
            wait_until(lambda: "Startup script returned successfully" in log.read_text(), 20)
            yield f"udpin:127.0.0.1:{14540 + _INSTANCE}"
        finally:
            os.killpg(process.pid, signal.SIGKILL)


class Pilot:
    """A ground station on PX4's own port for one, on pymavlink alone. It keeps the newest of each message."""

    def __init__(self):
        self._system = _INSTANCE + 1
        self.newest, self.modes = {}, []
        self.sticks = None  # forward, right, throttle and yaw, each in thousandths, while it has a joystick
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.connect(("127.0.0.1", 18570 + _INSTANCE))
        self._socket.settimeout(0.05)
        self._mav = mav.MAVLink(self._socket.makefile("wb", buffering=0), 255, 190)
        self._mav.robust_parsing = True
        self._over, self._thread = threading.Event(), threading.Thread(target=self._listen, daemon=True)

    def __enter__(self):
        self._thread.start()
        for name in "ATTITUDE", "ATTITUDE_QUATERNION", "ATTITUDE_TARGET", "SERVO_OUTPUT_RAW":
            self.stream(name, -1)
        for name in "LOCAL_POSITION_NED", "GLOBAL_POSITION_INT", "POSITION_TARGET_LOCAL_NED":
            self.stream(name, 1e5)
        return self

    def __exit__(self, *_):
        self._over.set()
        self._thread.join()
        self._socket.close()

    @property
    def mode(self):
        return self.modes[-1] if self.modes else None

    @property
    def armed(self):
        return "HEARTBEAT" in self.newest and bool(self.newest["HEARTBEAT"].base_mode & 128)

    @property
    def place(self):
        position = self.newest["LOCAL_POSITION_NED"]
        return position.x, position.y, position.z

    @property
    def speed_m_s(self):
        return math.hypot(self.newest["LOCAL_POSITION_NED"].vx, self.newest["LOCAL_POSITION_NED"].vy)

    def command(self, command, *params):
        self._mav.command_long_send(self._system, 1, command, 0, *params, *[0] * (7 - len(params)))

    def stream(self, name, interval_us):
        self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, getattr(mav, f"MAVLINK_MSG_ID_{name}"), interval_us)

    def select(self, mode):
        self.command(mav.MAV_CMD_DO_SET_MODE, 1, *mode)

    def set(self, name, value):
        whole = isinstance(value, int)
        (number,) = struct.unpack("<f", struct.pack("<i" if whole else "<f", value))
        kind = mav.MAV_PARAM_TYPE_INT32 if whole else mav.MAV_PARAM_TYPE_REAL32
        self._mav.param_set_send(self._system, 1, name.encode(), number, kind)

    def _listen(self):
        sent_at = 0.0
        while not self._over.is_set():
            with contextlib.suppress(TimeoutError, ConnectionError):
                if time.monotonic() - sent_at > 0.1:
                    sent_at = time.monotonic()
                    self._mav.heartbeat_send(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0)
                    self.command(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_HEARTBEAT)
                    if self.sticks is not None:
                        self._mav.manual_control_send(self._system, *self.sticks, 0)
                for message in self._mav.parse_buffer(self._socket.recv(4096)) or ():
                    if (message.get_srcSystem(), message.get_srcComponent()) == (self._system, 1):
                        self._take(message)

    def _take(self, message):
        self.newest[message.get_type()] = message
        if message.get_type() == "HEARTBEAT" and self.armed:
            mode = message.custom_mode >> 16 & 0xFF, message.custom_mode >> 24
            self.modes += [mode] * (mode != self.mode)
