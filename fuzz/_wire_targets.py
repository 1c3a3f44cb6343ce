"""What `fuzz.wire` runs. An input is cut at each `GAP`, and its pieces arrive one by one.

Wherever a driver stands behind the parser, the pieces go through it, in virtual time. A finding is an
exception, a hang, a published number that is not finite, or a result that depends on where a stream is cut.
"""

import asyncio
import dataclasses
import json
import math
import re
import struct
from collections.abc import Callable, Coroutine, Iterable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from drivers.ardrone import pave
from drivers.ardrone.driver import ArdroneVehicle
from drivers.ardrone.settings import ArdroneSettings
from drivers.cameras import JpegSplitter, MjpegCamera
from drivers.mavlink.codec import Decoder, TlogReader, dialect
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.mavlink.telemetry import Telemetry
from drivers.mikrokopter import frames, replies
from drivers.mikrokopter.driver import MikrokopterVehicle
from drivers.mikrokopter.settings import MikrokopterSettings
from drivers.optitrack.driver import NatNetMocap
from drivers.optitrack.labview import LabviewMocap
from drivers.optitrack.settings import LabviewSettings, NatNetSettings
from estimation.state import LinkHealth, Stamped
from flightd.sim import virtual_time
from flightd.sim._ardrone.video import PaveEncoder
from flightd.sim._radio import DirectLink

GAP = b"\n--\n"

_SHARED = Path(__file__).parents[2] / "shared" / "data"
_PIECES = 24
_PIECE_S = 0.03

_Run = Callable[[Callable[[Stamped], None]], Coroutine[Any, Any, None]]


def _pieces(data: bytes) -> list[bytes]:
    return data.split(GAP, _PIECES - 1)


def _captures(pattern: str) -> list[bytes]:
    return [path.read_bytes() for path in sorted(_SHARED.glob(pattern))]


def _link() -> DirectLink:
    return DirectLink(lambda data: None)


def _numbers(value: object) -> Iterator[float]:
    if isinstance(value, float):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _numbers(part)


def _check(message: Stamped) -> None:
    for field in dataclasses.fields(message):
        if not (isinstance(message, LinkHealth) and field.name == "vehicle_uptime_s"):  # it may be infinite
            assert all(map(math.isfinite, _numbers(getattr(message, field.name)))), message


def _play(run: _Run, links: list[DirectLink], pieces: Iterable[bytes]) -> None:
    async def play() -> None:
        async with asyncio.TaskGroup() as group:
            driver = group.create_task(run(_check))
            for piece in pieces:
                await asyncio.sleep(_PIECE_S)
                for link in links:
                    link.deliver(piece)
            await asyncio.sleep(_PIECE_S)
            driver.cancel()

    virtual_time.run(play())


def _split_anywhere(make: Callable[[], Any], pieces: list[bytes]) -> list[Any]:
    """What a splitter finds, which must not depend on the pieces."""
    whole, split = make().feed(b"".join(pieces)), make()
    assert [found for piece in pieces for found in split.feed(piece)] == whole
    return whole


def _with_checksums(data: bytes) -> bytes:
    """Mends each MAVLink packet of a known kind, except those with sequence number 255."""
    mended, done = bytearray(data), 0
    for header in re.finditer(rb"(?s)(?=\xfd(.)[\0\1].[^\xff]..(...)|\xfe(.)[^\xff]..(.))", data):
        start, length, number = header.start(), header[1] or header[3], header[2] or header[4]
        end = start + (10 if header[1] else 6) + length[0]
        kind = dialect.mavlink_map.get(int.from_bytes(number, "little"))
        if kind and done <= start and end + 2 <= len(data):
            crc = dialect.x25crc(data[start + 1 : end] + bytes([kind.crc_extra])).crc
            mended[end : (done := end + 2)] = crc.to_bytes(2, "little")
    return bytes(mended)


def mavlink(data: bytes) -> None:
    """pymavlink, which raises on a wrong length or checksum, must accept each packet that we find."""
    pieces, link, station = [_with_checksums(piece) for piece in _pieces(data)], _link(), _link()
    whole, split = Decoder().feed(b"".join(pieces)), Decoder()
    assert [found.raw for piece in pieces for found in split.feed(piece)] == [found.raw for found in whole]
    assert all(packet.message.get_type() == packet.type for packet in whole)
    forwarding = len(data) % 2
    vehicle = MavlinkVehicle(link, MavlinkSettings(url="sim"), [station] * forwarding)
    _play(vehicle.run, [link, station], pieces)


def tlog(data: bytes) -> None:
    reader, telemetry, used = TlogReader(), Telemetry(), 0
    for t, packet in reader.read(_with_checksums(data)):
        assert packet.message.get_type() == packet.type
        used += 8 + len(packet.raw)
        for measurement in telemetry.handle(packet, t):
            _check(measurement)
    assert used + reader.noise_bytes == len(data)


def _log_samples() -> Iterator[list[tuple[float, bytes]]]:
    """From each log, its autopilot's first heartbeat with the last packet of each kind, a few at a time."""
    for capture in _captures("ardupilot/*.tlog"):
        records = [(t, packet) for t, packet in TlogReader().read(capture)]
        beat = next((t, p.raw) for t, p in records if (p.type, p.component) == ("HEARTBEAT", 1))
        kinds = list({(packet.type, packet.system): (t, packet.raw) for t, packet in records}.values())
        yield from ([beat, *kinds[at : at + 6]] for at in range(0, len(kinds), 6))


def _tlog_seeds() -> Iterator[bytes]:
    return (b"".join(round(t * 1e6).to_bytes(8) + raw for t, raw in sample) for sample in _log_samples())


def mikrokopter(data: bytes) -> None:
    def mended(frame: re.Match[bytes]) -> bytes:
        return frame[1] + bytes(0x3D + part for part in divmod(sum(frame[1]) % 4096, 64)) + b"\r"

    pieces, link = [re.sub(rb"(#[^#\r]+)[^#\r]{2}\r", mended, piece) for piece in _pieces(data)], _link()
    _split_anywhere(frames.Decoder, pieces)
    _play(MikrokopterVehicle(link, MikrokopterSettings(url="sim")).run, [link], pieces)


def _mikrokopter_seeds() -> Iterator[bytes]:
    for capture in _captures("mikrokopter/*.bin"):
        yield from (line + b"\r" for line in capture.split(b"\r")[:60])
    hovering = (
        replies.Version(2, 12, (11, 0), 0, (0, 0), (0, 0, 0)),
        replies.Label(5, "Altitude [0.1m]"),
        replies.Debug((0, 0), (120,) * 32),
        replies.Channels((50,) * 12),
        replies.Angles(0.1, 0.1, 1.0, (0, 0, 0)),
    )
    yield GAP.join([reply.frame(frames.Address.FLIGHT_CTRL).encode() for reply in hovering] * 3)


def navdata(data: bytes) -> None:
    def mended(piece: bytes) -> bytes:
        body, checksum_block, _ = piece.rpartition(b"\xff\xff\x08\x00")
        return body + checksum_block + struct.pack("<I", sum(body)) if checksum_block else piece

    link = _link()
    drone = ArdroneVehicle(_link(), link, _link(), ArdroneSettings(url="sim"))
    _play(drone.run, [link], map(mended, _pieces(data)))


def _navdata_seeds() -> list[bytes]:
    captures = _captures("ardrone/navdata_*.bin")
    return [*captures, GAP.join(captures)]


def video(data: bytes) -> None:
    decoder = pave.Decoder()
    for packet in _split_anywhere(pave.Splitter, _pieces(data)):
        if picture := decoder.decode(packet):
            assert picture.to_bgr().shape == (picture.height, picture.width, 3)
            assert picture.width and picture.height


def _video_seeds() -> Iterator[bytes]:
    """Real packets, with their payloads cut down so that several fit in an input."""
    for capture in _captures("ardrone/pave_*.bin"):
        packets = [b"PaVE" + rest[:1200] for rest in capture.split(b"PaVE")[1:40]]
        packets = [p[:8] + struct.pack("<I", len(p) - p[6]) + p[12:] for p in packets if len(p) > 76]
        yield from (GAP.join(packets[at : at + 3]) for at in range(len(packets)))
    encoder = PaveEncoder(64, 48, 30)  # these are small enough to stay whole, and so give pictures
    yield GAP.join(encoder.packet(np.full((48, 64, 3), 40 * n, np.uint8), n, 33 * n) for n in range(4))


def natnet(data: bytes) -> None:
    def mended(piece: bytes) -> bytes:
        return piece[:2] + struct.pack("<H", len(piece) - 4) + piece[4:] if piece[2:4] > b"\0\0" else piece

    body, *pieces = _pieces(data)
    settings = NatNetSettings(url="sim", body=int(body) if re.fullmatch(rb"\d", body) else "RaceQuad")
    link = _link()
    mocap = NatNetMocap(link, lambda group, port: _link(), settings)
    _play(mocap.run, [link], (mended(piece) if len(piece) >= 4 else piece for piece in pieces))


def _natnet_seeds() -> Iterator[bytes]:
    for path in sorted(_SHARED.glob("natnet/v*.bin")):
        version = map(int, path.name[1:].partition("_")[0].split("."))
        server = struct.pack("<HH256s4x2B2xQH?4x", 1, 279, b"Motive", *version, 10**7, 1511, False)
        yield from (GAP.join([body, server, path.read_bytes()]) for body in (b"1", b"2"))
    for session in _captures("natnet/*.jsonl"):
        records = map(json.loads, session.splitlines())
        yield GAP.join([b"", *[bytes.fromhex(r["hex"]) for r in records if r["sender"] == "server"][:12]])


def labview(data: bytes) -> None:
    settings = LabviewSettings(
        url="sim", start_byte=2, stop_byte=3, order="angles_first", angle_unit_deg=0.01
    )
    link = _link()
    _play(LabviewMocap(link, settings).run, [link], _pieces(data))


def mjpeg(data: bytes) -> None:
    pieces, link = _pieces(data), _link()
    for jpeg in _split_anywhere(JpegSplitter, pieces):
        assert jpeg.startswith(b"\xff\xd8") and jpeg.endswith(b"\xff\xd9")
    _play(MjpegCamera(link, 0.0).run, [link], pieces)


def _mjpeg_seeds() -> Iterator[bytes]:
    for path in sorted(_SHARED.glob("*/*.jpg"))[:4]:
        small = cv2.resize(cv2.imread(str(path)), (32, 24))
        for option in (
            cv2.IMWRITE_JPEG_OPTIMIZE,
            cv2.IMWRITE_JPEG_PROGRESSIVE,
            cv2.IMWRITE_JPEG_RST_INTERVAL,
        ):
            jpeg = np.asarray(cv2.imencode(".jpg", small, [option, 1])[1]).tobytes()
            yield jpeg + jpeg[:100] + GAP + jpeg[100:]


TARGETS: dict[str, tuple[Callable[[bytes], None], Callable[[], Iterable[bytes]]]] = {
    "mavlink": (mavlink, lambda: [GAP.join(raw for _, raw in sample) for sample in _log_samples()]),
    "tlog": (tlog, _tlog_seeds),
    "mikrokopter": (mikrokopter, _mikrokopter_seeds),
    "navdata": (navdata, _navdata_seeds),
    "pave": (video, _video_seeds),
    "natnet": (natnet, _natnet_seeds),
    "labview": (labview, lambda: [struct.pack("<B9hB", 2, *range(100, 1000, 100), 3)]),
    "mjpeg": (mjpeg, _mjpeg_seeds),
}
