"""The layout of a frame, from NatNet 2.5 to 4.3."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from drivers.optitrack._reader import MisfitError, Reader
from estimation.frames import Vec3

Version = tuple[int, int]
_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class RigidBody:
    """As streamed, in Motive's axes. One that is not tracked still has a plausible pose."""

    id: int
    position_m: Vec3
    quaternion_xyzw: tuple[float, float, float, float]
    mean_error_m: float
    tracking_valid: bool | None  # 2.5 has no flag


@dataclass(frozen=True, slots=True)
class MocapFrame:
    frame_number: int
    marker_sets: dict[str, int]  # the number of markers in each
    rigid_bodies: tuple[RigidBody, ...]
    skeletons: dict[int, tuple[RigidBody, ...]]
    labelled_markers: int
    timestamp_s: float | None  # from 2.6
    mid_exposure_ticks: int | None  # these two from 3.0
    transmit_ticks: int | None
    models_changed: bool


def read_frame(payload: bytes, version: Version) -> MocapFrame:
    """Raises `MisfitError` unless every count and size agrees with the bytes, and they end exactly."""
    reader = Reader(payload)

    def section(read_item: Callable[[], _T], since: Version = (2, 0)) -> list[_T]:
        if version < since:
            return []
        count = reader.count()
        size = reader.count() if version >= (4, 1) else None
        start, items = reader.at, [read_item() for _ in range(count)]
        if size not in (None, reader.at - start):
            raise MisfitError
        return items

    def marker_set() -> tuple[str, int]:
        name, count = reader.text(), reader.count()
        reader.skip(12 * count)
        return name, count

    def bodies() -> tuple[int, tuple[RigidBody, ...]]:
        return reader.integer(), tuple(_rigid_body(reader, version) for _ in range(reader.count()))

    def asset() -> None:
        bodies()
        reader.skip(marker_size * reader.count())

    def analogue() -> None:
        reader.integer()
        for _ in range(reader.count()):
            reader.skip(4 * reader.count())

    marker_size = 20 + 2 * (version >= (2, 6)) + 4 * (version >= (3, 0))
    number = reader.integer()
    marker_sets = dict(section(marker_set))
    section(lambda: reader.skip(12))
    rigid_bodies = tuple(section(lambda: _rigid_body(reader, version)))
    skeletons = dict(section(bodies))
    section(asset, since=(4, 1))
    labelled = len(section(lambda: reader.skip(marker_size)))
    section(analogue, since=(2, 9))  # force plates
    section(analogue, since=(2, 11))  # devices

    reader.skip(4 * (version < (3, 0)) + 8)  # a field misnamed latency, and the timecode
    timestamp = None if version < (2, 6) else reader.take("d" if version >= (2, 7) else "f")[0]
    exposure, _, transmit = reader.take("3Q") if version >= (3, 0) else (None, None, None)
    reader.skip(8 * (version >= (4, 1)))  # precision time
    flags = reader.take("H")[0] if version >= (2, 6) else 0
    if reader.integer() != 0 or reader.left or not math.isfinite(timestamp or 0.0):
        raise MisfitError
    return MocapFrame(
        number, marker_sets, rigid_bodies, skeletons, labelled, timestamp, exposure, transmit, bool(flags & 2)
    )


def _rigid_body(reader: Reader, version: Version) -> RigidBody:
    body_id, x, y, z, qx, qy, qz, qw = reader.take("i7f")
    if version < (3, 0):
        reader.skip(20 * reader.count())  # its markers' positions, ids and sizes
    (error,) = reader.take("f")
    tracked = bool(reader.take("H")[0] & 1) if version >= (2, 6) else None
    return RigidBody(body_id, (x, y, z), (qx, qy, qz, qw), error, tracked)
