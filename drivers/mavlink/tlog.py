"""Telemetry logs on disk."""

import logging
from collections.abc import Iterator
from pathlib import Path

from drivers.mavlink.codec import Decoder, Packet, TlogReader
from estimation.inputs import InputError, read_bytes

_log = logging.getLogger(__name__)

_DATAFLASH = b"\xa3\x95"


def read_tlog(path: Path) -> Iterator[tuple[float, Packet]]:
    """(Unix seconds, packet) for every whole record. Damage is skipped, with a warning."""
    data, reader = read_bytes(path), TlogReader()
    if data.startswith(_DATAFLASH):
        raise InputError(
            f"{path}: this is the autopilot's own DataFlash log. Give the ground station's .tlog."
        )
    sample = Decoder()
    if len(sample.feed(data[:4096])) > 2 * sample.noise_bytes / 8 + 2:  # a tlog has 8 bytes between packets
        raise InputError(f"{path}: this is raw MAVLink, without timestamps. Give the ground station's .tlog.")
    yield from reader.read(data)
    if not reader.packets:
        raise InputError(f"{path}: there is no MAVLink in this file. Give a ground station's .tlog.")
    if reader.noise_bytes:
        _log.warning("%s: skipped %d bytes that are not whole MAVLink records.", path, reader.noise_bytes)
