"""The layout of a frame, from NatNet 2.5 to 4.5, and what can be relied on in later ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from drivers.optitrack._reader import MisfitError, Reader
from estimation.frames import Vec3

Version = tuple[int, int]
NEWEST = (4, 5)

_SUFFIX_BYTES = 54  # what follows the sections, from 4.1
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
    """Raises `MisfitError` unless every count and size agrees with the bytes, and they end exactly.

    A version after `NEWEST` may have more sections anywhere behind the skeletons, so there all are stepped
    over by their sizes. Its labelled markers are counted as if they had kept their place.
    """
    reader, later = Reader(payload), version > NEWEST

    def section(read_item: Callable[[], _T], since: Version = (2, 0)) -> list[_T]:
        if version < since:
            return []
        count = reader.count()
        size = reader.count() if version >= (4, 1) else None
        start, items = reader.at, [read_item() for _ in range(count)]
        if size not in (None, reader.at - start):
            raise MisfitError
        return items

    def unread(skip_item: Callable[[], None], since: Version = (2, 0)) -> int:
        return _skip_section(reader) if later else len(section(skip_item, since))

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
    unread(asset, since=(4, 1))
    labelled = unread(lambda: reader.skip(marker_size))
    unread(analogue, since=(2, 9))  # force plates
    unread(analogue, since=(2, 11))  # devices
    if version >= (4, 5):
        _skip_section(reader)  # IMUs
        _skip_section(reader)  # GPIO pins
    while later and reader.left > _SUFFIX_BYTES:
        _skip_section(reader)

    reader.skip(4 * (version < (3, 0)) + 8)  # a field misnamed latency, and the timecode
    timestamp = None if version < (2, 6) else reader.take("d" if version >= (2, 7) else "f")[0]
    exposure, received, transmit = reader.take("3Q") if version >= (3, 0) else (None, None, None)
    if later and not exposure <= received <= transmit:  # else an empty timecode could pass for a section
        raise MisfitError
    reader.skip(8 * (version >= (4, 1)))  # precision time
    flags = reader.take("H")[0] if version >= (2, 6) else 0
    if reader.integer() != 0 or reader.left or not math.isfinite(timestamp or 0.0):
        raise MisfitError
    return MocapFrame(
        number, marker_sets, rigid_bodies, skeletons, labelled, timestamp, exposure, transmit, bool(flags & 2)
    )


def _skip_section(reader: Reader) -> int:
    """Steps over a section by its size, and returns its number of items."""
    count, size = reader.count(), reader.count()
    if count > size or (size and not count):
        raise MisfitError
    reader.skip(size)
    return count


def _rigid_body(reader: Reader, version: Version) -> RigidBody:
    body_id, x, y, z, qx, qy, qz, qw = reader.take("i7f")
    if version < (3, 0):
        reader.skip(20 * reader.count())  # its markers' positions, ids and sizes
    (error,) = reader.take("f")
    tracked = bool(reader.take("H")[0] & 1) if version >= (2, 6) else None
    return RigidBody(body_id, (x, y, z), (qx, qy, qz, qw), error, tracked)
