"""MAVLink bytes to the messages that the driver publishes."""

import asyncio
import itertools
from collections.abc import Iterable, Iterator

from pymavlink.dialects.v20 import ardupilotmega as mav

from benchmarks._harness import Row, benchmark, cpu_times, race, shared_data
from drivers.mavlink.codec import Encoder, Message
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.mavlink.tlog import read_tlog
from estimation.frames import quaternion_from_euler
from estimation.state import Attitude, Battery, GlobalPosition, LinkHealth, Position, Stamped
from flightd.sim._radio import DirectLink

_CHUNK_BYTES = 256

_Timed = list[tuple[float, bytes]]


class _SetClock(asyncio.SelectorEventLoop):
    now = 0.0

    def time(self) -> float:
        return self.now


def _chunks(packets: _Timed) -> _Timed:
    """Each arrives with its last byte."""
    data = b"".join(raw for _, raw in packets)
    times = [t for t, raw in packets for _ in raw]
    return [
        (times[min(at + _CHUNK_BYTES, len(data)) - 1], data[at : at + _CHUNK_BYTES])
        for at in range(0, len(data), _CHUNK_BYTES)
    ]


def _drive(chunks: _Timed) -> list[Stamped]:
    """All that the driver publishes when these come over its link, and then its health."""
    loop, link, published = _SetClock(), DirectLink(lambda data: None), list[Stamped]()

    async def fly() -> None:
        driver = asyncio.create_task(MavlinkVehicle(link, MavlinkSettings(url="sim")).run(published.append))
        for _ in range(2):
            await asyncio.sleep(0)
        for loop.now, chunk in chunks:
            link.deliver(chunk)
        loop.now += 1.0  # its next report is then due
        for _ in range(3):
            await asyncio.sleep(0)
        driver.cancel()

    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        runner.run(fly())
    return published


def _parse(chunks: _Timed) -> list[Message]:
    parser, messages = mav.MAVLink(None), []
    for _, chunk in chunks:
        messages += parser.parse_buffer(chunk) or ()
    return messages


def _agree(ours: list[Stamped], peer: list[Message]) -> bool:
    """On the number of packets, and on the values in the four commonest measurements."""

    def published(kind: type[Stamped], *fields: str) -> list[tuple[object, ...]]:
        return [tuple(getattr(m, field) for field in fields) for m in ours if isinstance(m, kind)]

    def parsed(name: str) -> Iterable[Message]:
        return (m for m in peer if m.get_type() == name and m.get_srcComponent() == 1)

    return (
        published(LinkHealth, "packets", "noise_bytes")[-1] == (len(peer), 0)
        and published(Attitude, "ned_from_body", "rates_frd")
        == [
            (quaternion_from_euler(m.roll, m.pitch, m.yaw), (m.rollspeed, m.pitchspeed, m.yawspeed))
            for m in parsed("ATTITUDE")
        ]
        and published(Position, "position_ned", "velocity_ned")
        == [((m.x, m.y, m.z), (m.vx, m.vy, m.vz)) for m in _while_navigating(peer, "LOCAL_POSITION_NED")]
        and published(GlobalPosition, "lat_deg", "lon_deg", "alt_amsl_m")
        == [(m.lat / 1e7, m.lon / 1e7, m.alt / 1000) for m in parsed("GLOBAL_POSITION_INT") if m.lat]
        and published(Battery, "voltage_v")
        == [(m.voltage_battery / 1000 or None,) for m in parsed("SYS_STATUS")]
    )


def _while_navigating(messages: list[Message], name: str) -> Iterator[Message]:
    navigating = True
    for message in messages:
        if message.get_type() == "EKF_STATUS_REPORT":
            placed = message.flags & (mav.EKF_POS_HORIZ_ABS | mav.EKF_POS_HORIZ_REL)
            navigating = placed and not message.flags & mav.EKF_CONST_POS_MODE
        elif message.get_type() == name and navigating:
            yield message


@benchmark
def mavlink() -> Iterator[Row]:
    """One packet of a real flight's log. The peer only parses."""
    if folder := shared_data("ardupilot"):
        records = list(read_tlog(folder / "copter_guided.tlog"))
        chunks = _chunks([(t - records[0][0], packet.raw) for t, packet in records])
        ours, peer = lambda: _drive(chunks), lambda: _parse(chunks)
        yield race("mavlink", ours, "pymavlink", peer, agree=_agree, per=len(records))


def _telemetry(speed_up: int, duration_s: int) -> _Timed:
    """What the driver asks of a multirotor, at a multiple of its default rates."""
    streams = (
        (4, lambda ms: mav.MAVLink_heartbeat_message(2, 3, 129, 4, 4, 3)),
        (25, lambda ms: mav.MAVLink_attitude_message(ms, *[0.1] * 6)),
        (10, lambda ms: mav.MAVLink_local_position_ned_message(ms, *[0.1] * 6)),
        (4, lambda ms: mav.MAVLink_extended_sys_state_message(0, 2)),
        (2, lambda ms: mav.MAVLink_ekf_status_report_message(831, *[0.1] * 5)),
        (2, lambda ms: mav.MAVLink_sys_status_message(*[50] * 13)),
        (2, lambda ms: mav.MAVLink_global_position_int_message(ms, *[100] * 8)),
        (2, lambda ms: mav.MAVLink_position_target_local_ned_message(ms, 1, 0, *[0.1] * 11)),
    )
    due = itertools.chain.from_iterable(
        [(tick / (hz * speed_up), make) for tick in range(hz * speed_up * duration_s)] for hz, make in streams
    )
    encoder = Encoder(1, 1)
    return _chunks(
        [(t, encoder.encode(make(round(1000 * t)))) for t, make in sorted(due, key=lambda d: d[0])]
    )


@benchmark
def mavlink_10x_rate() -> Iterator[Row]:
    """One second of telemetry at ten times the default rates, which is 510 packets."""
    duration_s = 60
    usual, tenfold = _telemetry(1, duration_s), _telemetry(10, duration_s)
    assert all(_agree(_drive(chunks), _parse(chunks)) for chunks in (usual, tenfold))
    usual_s, tenfold_s = cpu_times(lambda: _drive(usual), lambda: _drive(tenfold), per=duration_s)
    yield Row(
        "mavlink_10x_rate", "10 x the default rates", tenfold_s, 10 * usual_s, {"growth": tenfold_s / usual_s}
    )
