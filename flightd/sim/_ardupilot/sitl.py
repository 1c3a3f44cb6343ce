"""Follows a SITL aircraft's truth, so that the rendered camera can ride on real firmware."""

import asyncio
import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.links import Link, Receive
from drivers.mavlink.codec import Decoder, Encoder, Message, dialect
from drivers.tasks import together
from flightd.sim._world import Site, Truth

_OUR_ID = 250, 250
_TRAVELS_DEG = (-180, 180), (-90, 20), (-30, 30)  # of a mount's yaw, pitch and roll, as ArduPilot has them
_PULSES_US = 1100, 1900


class TruthTap:
    """A `Link` that asks SITL for its truth and takes that out of the stream, so the daemon never sees it.

    It shares the daemon's link, which leaves SITL's other ports to a ground station. The site is where the
    aircraft is first seen, which must be on the ground. ArduPilot's truth is SIM_STATE, and PX4's
    HIL_STATE_QUATERNION. A real aircraft sends neither, so the camera then gives no frames, and the daemon
    does not launch.
    """

    def __init__(
        self,
        link: Link,
        on_truth: Callable[[Truth], None],
        rate_hz: float = 50.0,
        beside: "TruthTap | None" = None,
        servo_mount: bool = False,
    ) -> None:
        """`beside` is another aircraft's tap, whose site this one shares.

        A `servo_mount` has its yaw, pitch and roll on outputs 9 to 11, and is where their pulses put it.
        """
        self._asked = [
            dialect.MAVLINK_MSG_ID_SIM_STATE,
            *[dialect.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW] * servo_mount,
        ]
        self._mount = Rotation.identity() if servo_mount else None
        self._first, self._rate_hz = beside or self, rate_hz
        self.name = link.name
        self.site: asyncio.Future[Site] = asyncio.get_running_loop().create_future()
        self._link, self._on_truth = link, on_truth
        self._decoder, self._encoder = Decoder(), Encoder(*_OUR_ID)
        self._ground_amsl_m = 0.0
        self._heard, self._system = 0, 0
        self._undecided = b""
        self._last = -math.inf, np.zeros(2), np.zeros(2)

    @property
    def problem(self) -> str | None:
        return self._link.problem

    def send(self, data: bytes) -> None:
        self._link.send(data)

    async def run(self, receive: Receive) -> None:
        await together(self._link.run(lambda data: self._sift(data, receive)), self._keep_asking())

    def _sift(self, data: bytes, receive: Receive) -> None:
        """Everything else passes as it came, noise included."""
        noise_before, packets = self._decoder.noise_bytes, self._decoder.feed(data)
        decided = self._decoder.noise_bytes - noise_before + sum(len(packet.raw) for packet in packets)
        data = self._undecided + data
        passing, self._undecided = data[:decided], data[decided:]
        for packet in packets:
            if packet.type == "SIM_STATE":
                self._follow(packet.message)
            elif packet.type == "HIL_STATE_QUATERNION":
                self._follow(_as_sim_state(packet.message))
            elif packet.type == "HEARTBEAT" and packet.message.autopilot == dialect.MAV_AUTOPILOT_PX4:
                # It takes no command that is addressed to all.
                self._asked, self._system = [dialect.MAVLINK_MSG_ID_HIL_STATE_QUATERNION], packet.system
            elif packet.type == "SERVO_OUTPUT_RAW" and self._mount is not None:
                pulses = packet.message.servo9_raw, packet.message.servo10_raw, packet.message.servo11_raw
                angles = [
                    np.interp(us, _PULSES_US, ends) for us, ends in zip(pulses, _TRAVELS_DEG, strict=True)
                ]
                self._mount = Rotation.from_euler("ZYX", angles, degrees=True)
            if packet.type in ("SIM_STATE", "SIMSTATE", "HIL_STATE_QUATERNION"):
                passing = passing.replace(packet.raw, b"", 1)
        if passing:
            receive(passing)

    def _follow(self, state: Message) -> None:
        lat, lon = state.lat_int / 1e7, state.lon_int / 1e7
        if not (lat or lon):
            return
        self._heard += 1
        if not self._first.site.done():
            if self._first is not self:
                return
            self.site.set_result(Site(lat, lon))
            self._ground_amsl_m = state.alt
        now, velocity = asyncio.get_running_loop().time(), np.array([state.vn, state.ve])
        reported = self._first.site.result().to_ne(lat, lon)
        # Its degrees are rounded to a centimetre, which is coarser than motion capture. Its velocity is not.
        then, place, velocity_then = self._last
        place = place + (velocity + velocity_then) / 2 * (now - then) if now - then < 0.2 else reported
        place += 0.2 * (reported - place)
        self._last = now, place, velocity
        gimbal = None
        if self._mount is not None:
            body = Rotation.from_euler("ZYX", (state.yaw, state.pitch, state.roll))
            with warnings.catch_warnings(action="ignore"):  # straight down, any split of yaw and roll will do
                yaw, pitch, roll = (body * self._mount).as_euler("ZYX").tolist()
            gimbal = roll, pitch, yaw
        self._on_truth(
            Truth(
                now,
                (float(place[0]), float(place[1]), self._first._ground_amsl_m - state.alt),
                (state.vn, state.ve, state.vd),
                (state.roll, state.pitch, state.yaw),
                (state.xgyro, state.ygyro, state.zgyro),
                gimbal,
            )
        )

    async def _keep_asking(self) -> None:
        while True:
            for message_id in self._asked if self._heard < self._rate_hz / 2 else ():
                interval = dialect.MAV_CMD_SET_MESSAGE_INTERVAL, 0, message_id, 1e6 / self._rate_hz
                command = dialect.MAVLink_command_long_message(self._system, 0, *interval, *[0] * 5)
                self._link.send(self._encoder.encode(command))
            self._heard = 0
            await asyncio.sleep(1)


def _as_sim_state(state: Message) -> Message:
    yaw, pitch, roll = (
        Rotation.from_quat(state.attitude_quaternion, scalar_first=True).as_euler("ZYX").tolist()
    )
    return dialect.MAVLink_sim_state_message(
        *state.attitude_quaternion,
        *(roll, pitch, yaw),
        *(0.0, 0.0, 0.0),
        *(state.rollspeed, state.pitchspeed, state.yawspeed),
        *(0.0, 0.0, state.alt / 1000, 0.0, 0.0),
        *(state.vx / 100, state.vy / 100, state.vz / 100),
        *(state.lat, state.lon),
    )
