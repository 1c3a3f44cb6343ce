"""NatNet datagrams, without I/O. Frames do not carry their version, so the caller must know it."""

import re
import struct
from dataclasses import dataclass
from ipaddress import IPv4Address

from drivers.optitrack._frames import NEWEST, MocapFrame, RigidBody, Version, read_frame
from drivers.optitrack._models import Models, read_models
from drivers.optitrack._reader import MisfitError

__all__ = [
    "KEEP_ALIVE",
    "REQUEST_MODELS",
    "Echo",
    "MocapFrame",
    "Models",
    "NatNetError",
    "RigidBody",
    "ServerInfo",
    "Version",
    "VersionError",
    "connect",
    "decode",
    "echo",
    "parse_version",
]

_CONNECT, _SERVER_INFO, _REQUEST_MODELS, _MODELS, _FRAME, _KEEP_ALIVE, _ECHO, _ECHO_REPLY = (
    0,
    1,
    4,
    5,
    7,
    10,
    12,
    13,
)
_MESSAGE_IDS = (*range(15), 100)
_HEADER = struct.Struct("<HH")
_OLDEST = (2, 5)
_LAYOUTS = {
    (2, 5): "2.5",
    (2, 6): "2.6",
    (2, 7): "2.7 to 2.8",
    (2, 9): "2.9 to 2.10",
    (2, 11): "2.11",
    (3, 0): "3.0 to 4.0",
    (4, 1): "4.1 to 4.4",
    (4, 5): "4.5",
}


class NatNetError(ValueError):
    """A datagram that is cut short, or is not NatNet."""


class VersionError(NatNetError):
    """A whole datagram that does not have the layout of the version given."""


@dataclass(frozen=True, slots=True)
class ServerInfo:
    application: str
    application_version: tuple[int, ...]
    version: Version
    clock_hz: int | None = None  # the rest are sent from 3.0
    data_port: int | None = None
    multicast: bool | None = None
    group: str | None = None


@dataclass(frozen=True, slots=True)
class Echo:
    our_stamp: int


def decode(
    data: bytes, version: Version | None, *, try_others: bool = True
) -> ServerInfo | Models | MocapFrame | Echo | None:
    """One datagram, or None for a kind of message that we have no use for.

    With `try_others`, a `VersionError` says which versions a frame does fit, at eight times the cost.
    """
    if len(data) < _HEADER.size or (header := _HEADER.unpack_from(data))[0] not in _MESSAGE_IDS:
        raise NatNetError("not a NatNet message")
    kind, size = header
    payload = data[_HEADER.size : _HEADER.size + size]
    if len(payload) < size:
        raise NatNetError(f"cut short: it declares {size} bytes and has {len(payload)}")
    if kind == _SERVER_INFO:
        return _server_info(payload)
    if kind == _ECHO_REPLY and size >= 8:
        return Echo(int.from_bytes(payload[:8], "little"))
    if kind not in (_FRAME, _MODELS):
        return None
    if version is not None:
        try:
            return read_frame(payload, version) if kind == _FRAME else read_models(payload, version)
        except MisfitError:
            pass
    tried = (
        "the NatNet version is not known"
        if version is None
        else "NatNet version {}.{} does not fit".format(*version)
    )
    if kind == _MODELS:
        raise VersionError(f"{tried} for these model definitions")
    if not try_others:
        raise VersionError(f"{tried} for this frame")
    fitting = " or ".join(name for other, name in _LAYOUTS.items() if _fits(payload, other))
    raise VersionError(
        f"{tried} for this frame, which has the layout of {fitting or 'no version from 2.5 to 4.5'}"
    )


def parse_version(text: str) -> Version:
    """Versions are pairs, so 2.10 comes after 2.9."""
    parts = re.fullmatch(r"(\d+)(?:\.(\d+))?(?:\.\d+){0,2}", text.strip())
    version = (int(parts[1]), int(parts[2] or 0)) if parts else (0, 0)
    if not _OLDEST <= version < (NEWEST[0] + 1, 0):
        raise ValueError(f"{text!r} is not a NatNet version from 2.5 to 4.x")
    return version


def connect() -> bytes:
    return _message(_CONNECT, b"flightd".ljust(256, b"\0") + bytes([0, 1, 0, 0, *NEWEST, 0, 0]))


def echo(stamp: int) -> bytes:
    return _message(_ECHO, stamp.to_bytes(8, "little"))


def _message(kind: int, payload: bytes = b"") -> bytes:
    return _HEADER.pack(kind, len(payload)) + payload


REQUEST_MODELS = _message(_REQUEST_MODELS)
KEEP_ALIVE = _message(_KEEP_ALIVE)


def _fits(payload: bytes, version: Version) -> bool:
    try:
        read_frame(payload, version)
    except MisfitError:
        return False
    return True


def _server_info(payload: bytes) -> ServerInfo:
    if len(payload) < 264:
        raise NatNetError("a server description that is cut short")
    name = payload[:256].partition(b"\0")[0].decode(errors="replace")  # junk follows the first NUL
    known = name, tuple(payload[256:260]), (payload[260], payload[261])
    if len(payload) < 279 or payload[260] < 3:
        return ServerInfo(*known)
    clock_hz, port, multicast, group = struct.unpack_from("<QH?4s", payload, 264)
    return ServerInfo(*known, clock_hz, port, multicast, str(IPv4Address(group)))
