"""A stand-in for OptiTrack's Motive: a unicast NatNet server. It packs its own bytes."""

import asyncio
import struct

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.optitrack.settings import NatNetSettings
from flightd.sim._radio import Port
from flightd.sim._world import Array, Truth, generator
from flightd.sim.settings import Radio, SimSettings

_CLOCK_HZ, _CLOCK_START = 3_312_787, 1_416_497_730_518
_CLIENT_TIMEOUT_S = 5.0
_OTHER_ID, _OTHER_PLACE_NED = 77, (0.6, -1.6, -0.8)  # a second body, which comes first in every frame
_SPIKE_M = (0.03, 0.5)
_ETHERNET = Radio(baud=100_000_000, latency_s=0.0005, jitter_s=0.001, loss=0.005, corruption=0.0)
# The columns are north, east and down, in Motive's axes.
_AXES = {"y": np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]), "z": np.diag([1, -1, -1])}
# From 4.5, an active tag on the second body and an anchor marker, laid out as the SDK's Python client reads.
_IMU, _GPIO = struct.pack("<i7fh", 1, 0, 0, 0, 0, 0, 0, 1, 0), struct.pack("<ib2h", 1, 2, 0, 1)
_TAG_MODELS = {
    7: b"tag\0" + struct.pack("<i?i", 1, True, _OTHER_ID),
    8: b"tag\0" + struct.pack("<ib", 1, 2) + b"trigger\0grip\0",
    9: b"anchor\0" + struct.pack("<3fi", 2, 0, 2, 1),
}


class Motive:
    """It tracks the aircraft as the body that the config describes, a little askew."""

    def __init__(self, settings: SimSettings, believed: NatNetSettings) -> None:
        self.port = Port(_ETHERNET, settings.seed, "motive", self._receive)
        self._settings, self._rng = settings.mocap, generator(settings.seed, "mocap")
        self._faults = list(settings.faults)
        major, minor = settings.mocap.natnet_version.split(".")
        self._version = int(major), int(minor)
        self._name, self._id = (
            (believed.body, 3) if isinstance(believed.body, str) else ("drone", believed.body)
        )
        self._axes, self._pivot = _AXES[believed.up_axis], np.array(believed.pivot_frd_m)
        askew = Rotation.from_rotvec(self._rng.normal(0, settings.mocap.body_error_deg, 3), degrees=True)
        self._aircraft_from_body = askew * Rotation.from_euler("Z", -believed.nose_deg, degrees=True)
        self._loop = asyncio.get_running_loop()
        self._started, self._client_at = self._loop.time(), -np.inf
        self._number = 0
        self._held = (np.zeros(3), np.array([0.0, 0.0, 0.0, 1.0]))

    def see(self, truth: Truth) -> None:
        """Expose one frame."""
        self._number += 1
        if truth.t - self._client_at > _CLIENT_TIMEOUT_S:
            return
        rng, settings = self._rng, self._settings
        faults = {fault.kind for fault in self._faults if fault.in_force(truth.t - self._started)}
        tracked = "mocap_outage" not in faults and rng.random() >= settings.untracked
        if (
            tracked and "mocap_freeze" not in faults
        ):  # otherwise it is sent all the same, where it was last seen
            ned_from_aircraft = Rotation.from_euler("ZYX", truth.roll_pitch_yaw[::-1])
            place = (
                truth.position_ned
                + ned_from_aircraft.as_matrix() @ self._pivot
                + rng.normal(0, settings.position_m, 3)
            )
            wobble = rng.normal(0, settings.angle_deg, 3)
            if rng.random() < settings.spikes:
                direction = rng.normal(size=3)
                place, wobble = (
                    place + direction / np.linalg.norm(direction) * rng.uniform(*_SPIKE_M),
                    20 * wobble,
                )
            turn = (
                ned_from_aircraft * self._aircraft_from_body * Rotation.from_rotvec(wobble, degrees=True)
            ).as_quat()
            self._held = self._axes @ place, np.append(self._axes @ turn[:3], turn[3])
        other = (
            self._axes @ (_OTHER_PLACE_NED + rng.normal(0, settings.position_m, 3)),
            np.array([0.0, 0.0, 0.0, 1.0]),
        )
        ours, other = (other, self._held) if "mocap_swap" in faults else (self._held, other)
        if "nans" in faults:
            ours = np.full(3, np.nan), ours[1]
        bodies = self._body(_OTHER_ID, other, True) + self._body(self._id, ours, tracked)
        sent_at = truth.t + settings.latency_s
        self._loop.call_at(sent_at, self._send, 7, self._frame(bodies, truth.t, sent_at))

    def _receive(self, data: bytes) -> None:
        kind, now = int.from_bytes(data[:2], "little"), self._loop.time()
        if kind in (0, 10) and (kind == 0 or now - self._client_at < _CLIENT_TIMEOUT_S):
            self._client_at = now
        if kind == 0:
            info = b"Motive\0junk".ljust(256, b"\xcc") + bytes([3, 1, 0, 0, *self._version, 0, 0])
            self._send(1, info + struct.pack("<QH?4x", _CLOCK_HZ, 1511, False) * (self._version >= (3, 0)))
        elif kind == 4:
            self._send(5, self._models())
        elif kind == 12 and self._version >= (3, 0):
            self._send(13, data[4:12] + struct.pack("<Q", self._ticks(now)))
        elif kind != 10:
            self._send(100, bytes(264))

    def _send(self, kind: int, payload: bytes) -> None:
        self.port.down.send(struct.pack("<HH", kind, len(payload)) + payload)

    def _ticks(self, t: float) -> int:
        return _CLOCK_START + round((t - self._started) * _CLOCK_HZ)

    def _sized(self, count_or_kind: int, items: bytes = b"") -> bytes:
        return (
            struct.pack("<i", count_or_kind)
            + struct.pack("<i", len(items)) * (self._version >= (4, 1))
            + items
        )

    def _models(self) -> bytes:
        models = [self._sized(*model) for model in _TAG_MODELS.items() if self._version >= (4, 5)]
        models += self._model("wand", _OTHER_ID), self._model(self._name, self._id)
        return struct.pack("<i", len(models)) + b"".join(models)

    def _model(self, name: str, body_id: int) -> bytes:
        item = name.encode() + b"\0" + struct.pack("<ii12x", body_id, -1)
        return self._sized(1, item + bytes(16 * (self._version >= (4, 2)) + 4 * (self._version >= (3, 0))))

    def _body(self, body_id: int, pose: tuple[Array, Array], tracked: bool) -> bytes:
        version = self._version
        fields = struct.pack("<i7f", body_id, *pose[0], *pose[1]) + bytes(4 * (version < (3, 0)))
        return fields + struct.pack("<f", 0.0005 * tracked) + struct.pack("<H", tracked) * (version >= (2, 6))

    def _frame(self, bodies: bytes, exposed_at: float, sent_at: float) -> bytes:
        version, nothing, running_s = self._version, self._sized(0), 775.0 + exposed_at - self._started
        later_sections = 2 + (version >= (2, 9)) + (version >= (2, 11)) + (version >= (4, 1))
        data = (
            struct.pack("<i", self._number) + nothing * 2 + self._sized(2, bodies) + nothing * later_sections
        )
        data += (self._sized(1, _IMU) + self._sized(1, _GPIO)) * (version >= (4, 5))
        data += struct.pack("<f", running_s) * (version < (3, 0)) + bytes(8)
        data += struct.pack("<d" if version >= (2, 7) else "<f", running_s) * (version >= (2, 6))
        data += struct.pack("<3Q", *map(self._ticks, (exposed_at, sent_at - 0.001, sent_at))) * (
            version >= (3, 0)
        )
        return data + bytes(8 * (version >= (4, 1)) + 2 * (version >= (2, 6)) + 4)
