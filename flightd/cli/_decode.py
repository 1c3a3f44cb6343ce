"""`decode`: captures as JSON, through the same codecs that fly."""

import json
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from estimation.errors import InputError

_log = logging.getLogger("flightd")

decode = typer.Typer(no_args_is_help=True, help="Print a capture as JSON, one object a line.")

_Datagrams = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="One datagram each, or .jsonl with hex.")
]


@decode.command("mavlink")
def decode_mavlink(file: Annotated[Path, typer.Argument(help="A .tlog.")]) -> None:
    """One line for each message in a telemetry log."""
    from drivers.mavlink.tlog import read_tlog

    for unix_s, packet in read_tlog(file):
        fields = {name: getattr(packet.message, name) for name in packet.message.get_fieldnames()}
        header = {"type": packet.type, "system": packet.system, "component": packet.component}
        _print({**header, "unix_s": unix_s, "version": packet.version, "fields": fields})


@decode.command("mikrokopter")
def decode_mikrokopter(file: Annotated[Path, typer.Argument(help="The serial line's bytes.")]) -> None:
    """One line for each valid frame, in SI and with aerospace signs."""
    from drivers.mikrokopter import codec, frames, replies
    from estimation.inputs import read_bytes

    data, decoder = read_bytes(file), frames.Decoder()
    for frame in decoder.feed(data):
        message = codec.parse(frame)
        fields = {} if message is None else asdict(message)
        if isinstance(message, replies.StoredWaypoint) and fields.pop("packed") and message.point:
            fields |= asdict(message.point)
        header = {"address": int(frame.address), "command": frame.command, "payload_hex": frame.payload.hex()}
        _print({**header, "type": message and type(message).__name__, "fields": fields})
    if not decoder.frames:
        raise InputError(
            f"{file}: there is no valid MikroKopter frame in it. Capture the line at 57600 baud."
        )
    if decoder.noise_bytes:
        _log.info("%s: skipped %d bytes of text or damaged frames.", file, decoder.noise_bytes)


@decode.command("ardrone-navdata")
def decode_navdata(files: _Datagrams) -> None:
    """One line for each AR.Drone navdata packet."""
    from drivers.ardrone import navdata

    def show(data: bytes) -> None:
        packet = navdata.decode(data)
        demo = packet.demo
        _print(
            {
                "sequence": packet.sequence,
                "flying": navdata.Flag.FLYING in packet.state,
                "battery_percent": demo and demo.battery_percent,
                "altitude_m": demo and demo.altitude_m,
                "roll_pitch_yaw_rad": demo and demo.roll_pitch_yaw,
                "velocity_m_s": demo and demo.velocity_m_s,
                "control_state": demo and demo.stage,
                "state": int(packet.state),
                "flags": [str(flag.name).lower() for flag in packet.state],
                "time_s": packet.time_s,
                "blocks": packet.blocks,
            }
        )

    _each_datagram(files, show, navdata.NavdataError)


@decode.command("ardrone-video")
def decode_video(file: Annotated[Path, typer.Argument(help="A stretch of the TCP video stream.")]) -> None:
    """One line for each picture that decodes."""
    from drivers.ardrone.pave import Decoder, Splitter
    from estimation.inputs import read_bytes

    data, splitter, decoder, packets = read_bytes(file), Splitter(), Decoder(), 0
    for at in range(0, len(data), 1 << 16):
        for packet in splitter.feed(data[at : at + (1 << 16)]):
            packets += 1
            if picture := decoder.decode(packet):
                _print(
                    {
                        key: getattr(picture, key)
                        for key in ("frame_number", "width", "height", "timestamp_ms")
                    }
                )
    if not packets:
        raise InputError(
            f"{file}: there is no whole PaVE packet in this file. Capture the drone's TCP port 5555."
        )
    stray = splitter.noise_bytes + splitter.pending_bytes
    if decoder.skipped or stray:
        _log.warning(
            "%s: skipped %d packets that follow no key frame, and %d stray bytes.",
            file,
            decoder.skipped,
            stray,
        )


@decode.command("natnet")
def decode_natnet(
    files: _Datagrams,
    natnet_version: Annotated[
        str | None,
        typer.Option(metavar="4.1", help="Needed unless the server's own description comes first."),
    ] = None,
) -> None:
    """One line for each OptiTrack frame, in Motive's own axes."""
    from drivers.optitrack import natnet

    try:
        given = version = None if natnet_version is None else natnet.parse_version(natnet_version)
    except ValueError as error:
        raise InputError(f"--natnet-version: {error}.") from error

    def show(data: bytes) -> None:
        nonlocal version
        try:
            message = natnet.decode(data, version)
        except natnet.VersionError as error:
            raise natnet.VersionError(f"{error}; check --natnet-version") from error
        if isinstance(message, natnet.MocapFrame):
            _print(asdict(message))
        elif isinstance(message, natnet.ServerInfo):
            version = given or message.version
            _log.info("The server is %r, with NatNet %d.%d.", message.application, *message.version)
        elif isinstance(message, natnet.Models):
            _log.info("Its rigid bodies are %s.", message.rigid_bodies)

    _each_datagram(files, show, natnet.NatNetError)


def _each_datagram(files: list[Path], show: Callable[[bytes], None], refusal: type[ValueError]) -> None:
    """A bad datagram does not stop the others, but the command then ends as bad input."""
    problems, total = [], 0
    for place, data in _datagrams(files):
        total += 1
        try:
            show(data)
        except refusal as error:
            problems.append(f"{place}: {error}.")
    if not total:
        raise InputError(f"{files[0]}: the file is empty.")
    if problems:
        raise InputError(
            problems[0] + (f" Dropped {len(problems)} of {total} datagrams." if total > 1 else "")
        )


def _datagrams(files: list[Path]) -> Iterator[tuple[str, bytes]]:
    from estimation.inputs import read_bytes, read_text

    for path in files:
        if path.suffix.lower() != ".jsonl":
            yield str(path), read_bytes(path)
            continue
        for number, line in enumerate(read_text(path).split("\n"), start=1):
            try:
                if line.strip():
                    yield f"{path}, line {number}", bytes.fromhex(json.loads(line)["hex"])
            except (ValueError, KeyError, TypeError) as error:
                raise InputError(
                    f'{path}, line {number}: expected an object with a datagram as "hex".'
                ) from error


def _print(content: dict[str, Any]) -> None:
    print(json.dumps(_plain(content)))


def _plain(value: Any) -> Any:
    """JSON has no NaN and no bytes."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | bytes | bytearray):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
