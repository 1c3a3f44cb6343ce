"""Ports that close, devices that change their names, and floods: on real terminals and loopback sockets."""

import asyncio
import contextlib
import os
import socket
import struct
import tty
from types import SimpleNamespace

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav
from serial.tools import list_ports

from drivers.ardrone.driver import ArdroneVehicle
from drivers.ardrone.settings import ArdroneSettings
from drivers.links import _base, make_link
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.mikrokopter import replies
from drivers.mikrokopter.board import Board
from drivers.mikrokopter.frames import Address
from drivers.optitrack.driver import NatNetMocap
from drivers.optitrack.labview import LabviewMocap
from drivers.optitrack.settings import LabviewSettings, NatNetSettings
from estimation.state import LinkBytes, LinkHealth, VehicleStatus
from flightd.sim._radio import DirectLink
from tests.support.bench import heartbeat, packed
from tests.support.tools import free_port, now, on_real_io, running, until

HOST = "127.0.0.1"


def of(kind, published):
    return [message for message in published if isinstance(message, kind)]


def heard(published):
    return b"".join(message.data for message in of(LinkBytes, published) if not message.outgoing)


@contextlib.contextmanager
def plugged_in(name):
    """A terminal under this name. Gives its far end, and its own path."""
    far_end, terminal = os.openpty()
    tty.setraw(terminal)
    name.symlink_to(path := os.ttyname(terminal))
    try:
        yield far_end, path
    finally:
        name.unlink()
        os.close(terminal)
        os.close(far_end)


@contextlib.asynccontextmanager
async def serial_end(link, place):
    with plugged_in(place) as (far_end, _):
        await until(lambda: link.problem is None)
        yield lambda data: os.write(far_end, data)


@contextlib.asynccontextmanager
async def tcp_end(link, port):
    """It ends with a reset, as a peer that crashes does."""
    with socket.create_server((HOST, port)) as server:
        server.setblocking(False)
        peer, _ = await asyncio.get_running_loop().sock_accept(server)
    with peer:
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        yield peer.send


def mavlink(link, published):
    long = packed(mav.MAVLink_encapsulated_data_message(0, [1] * 253))
    vehicle = MavlinkVehicle(link, MavlinkSettings(url="sim"))
    return vehicle.run(published.append), long[:20], packed(heartbeat()), lambda: of(VehicleStatus, published)


def mikrokopter(link, published):
    frame, board = (
        replies.Version(2, 12, (0, 0), 0, (0, 0), (0, 0, 0)).frame(Address.FLIGHT_CTRL),
        Board(link),
    )
    answers = []
    run = board.run(published.append, lambda message, t: answers.append(message))
    return run, frame.encode()[:9], frame.encode(), lambda: answers


@pytest.mark.parametrize("driver", [mavlink, mikrokopter])
@pytest.mark.parametrize("far_end", [serial_end, tcp_end])
@on_real_io
async def test_a_port_that_closes_in_mid_packet_costs_only_that_packet(tmp_path, driver, far_end):
    place = tmp_path / "port" if far_end is serial_end else free_port()
    link, published, tries = make_link(str(place) if far_end is serial_end else f"tcp:{HOST}:{place}"), [], []
    serve, link._serve = link._serve, lambda receive: tries.append(now()) or serve(receive)
    link.problem = "not open yet"
    run, half, whole, understood = driver(link, published)
    async with running(run):
        async with far_end(link, place) as write:
            write(half)
            await until(lambda: heard(published) == half)
        await until(lambda: link.problem)
        async with far_end(link, place) as write:
            write(whole)
            await until(lambda: heard(published) == half + whole)
            assert len(understood()) == 1
    assert len(tries) <= (tries[-1] - tries[0]) / 0.45 + 1


def test_an_idle_serial_port_is_not_taken_for_a_closed_one(tmp_path):
    """asyncio's own loop, unlike uvloop, reports it readable once more after it has been read."""

    async def listen():
        link, inbox = make_link(str(tmp_path / "port")), bytearray()
        link.problem = "not open yet"
        async with running(link.run(inbox.extend)), serial_end(link, tmp_path / "port") as write:
            write(b"one")
            await until(lambda: inbox)
            await asyncio.sleep(0.02)
            assert link.problem is None

    asyncio.run(listen())


@pytest.fixture
def usb(monkeypatch):
    """Plugs in terminals that the system then lists as USB devices."""
    ports = []
    monkeypatch.setattr(list_ports, "comports", lambda: list(ports))
    monkeypatch.setattr(_base, "_RETRY_S", 0.01)

    @contextlib.contextmanager
    def plug(name, serial_number, location, product="CubeOrange"):
        with plugged_in(name) as (far_end, path):
            details = {"serial_number": serial_number, "location": location, "product": product}
            ports.append(port := SimpleNamespace(device=path, vid=0x2DAE, pid=0x1016, **details))
            try:
                yield far_end
            finally:
                ports.remove(port)

    return plug


async def speak(far_end, inbox, data):
    await until(lambda: os.write(far_end, data) and data in inbox)


@pytest.mark.parametrize("url", ["ttyACM0", "ttyACM*"])
@pytest.mark.parametrize(
    ("ours", "impostor", "returned"),
    [
        (("2A003F000F51", "1-1:1.0"), ("31004B001351", "1-1:1.0"), ("2A003F000F51", "1-3:1.0")),
        (("2A003F000F51", "1-1:1.0"), ("2A003F000F51", "1-1:1.2"), ("2A003F000F51", "1-1:1.0")),
        (("0001", "1-1"), ("0001", "1-2"), ("0001", "1-1")),
    ],
    ids=["another autopilot", "its second port", "a twin adapter"],
)
@on_real_io
async def test_a_usb_device_is_followed_to_its_new_name_and_no_other_is_taken(
    tmp_path, usb, url, ours, impostor, returned
):
    link, inbox = make_link(str(tmp_path / url)), bytearray()
    async with running(link.run(inbox.extend)):
        with usb(tmp_path / "ttyACM0", *ours, product="CubeOrange-BL") as bootloader:
            await speak(bootloader, inbox, b"\x12\x13")
        with usb(tmp_path / "ttyACM0", *ours) as autopilot:
            await speak(autopilot, inbox, b"first" * 100)
        with usb(tmp_path / "ttyACM0", *impostor):
            link.problem = None
            await until(lambda: "has gone" in (link.problem or ""), 10)
            with usb(tmp_path / "ttyACM1", *returned) as autopilot:
                await speak(autopilot, inbox, b"second")


@on_real_io
async def test_a_pattern_that_fits_two_devices_opens_neither(tmp_path, usb):
    link, inbox = make_link(f"{tmp_path}/tty*,115200"), bytearray()
    with plugged_in(tmp_path / "ttyS0") as (far_end, path), contextlib.ExitStack() as second:
        second.enter_context(plugged_in(tmp_path / "ttyS1"))
        async with running(link.run(inbox.extend)):
            await until(lambda: link.problem, 10)
            assert path in link.problem and " or " in link.problem
            second.close()
            await speak(far_end, inbox, b"alone")


def flooded(name, url):
    """The driver, with only the link under test on a socket."""
    idle = DirectLink(lambda data: None)
    if name == "mavlink":
        return MavlinkVehicle(make_link(url), MavlinkSettings(url="sim"))
    if name == "station":
        return MavlinkVehicle(idle, MavlinkSettings(url="sim"), [make_link(url)])
    if name == "navdata":
        return ArdroneVehicle(idle, make_link(url), idle, ArdroneSettings(url="sim"))
    if name == "natnet":
        return NatNetMocap(make_link(url), lambda *group: idle, NatNetSettings(url="sim", body=1))
    layout = {"start_byte": 2, "stop_byte": 3, "order": "angles_first", "angle_unit_deg": 1.0}
    return LabviewMocap(make_link(url), LabviewSettings(url="sim", **layout))


@pytest.mark.parametrize(
    ("name", "scheme", "bytes_per_s"),
    [
        ("mavlink", "udpin", 500_000),
        ("mavlink", "tcpin", 500_000),
        ("station", "udpin", 300_000),
        ("station", "tcpin", 300_000),
        ("navdata", "udpin", 4_000_000),
        ("natnet", "udpin", 4_000_000),
        ("labview", "udpin", 4_000_000),
    ],
)
@on_real_io
async def test_a_flood_is_cut_down_counted_and_named_once(caplog, name, scheme, bytes_per_s):
    kind = socket.SOCK_DGRAM if scheme == "udpin" else socket.SOCK_STREAM
    port, published, loop = free_port(kind), [], asyncio.get_running_loop()
    burst = packed(mav.MAVLink_encapsulated_data_message(0, [1] * 253), 9, 9) * 200
    driver, began = flooded(name, f"{scheme}:{HOST}:{port}"), now()
    async with running(driver.run(published.append)), asyncio.timeout(60):
        with socket.socket(socket.AF_INET, kind) as sender:
            await until(lambda: of(LinkHealth, published) and sender.connect_ex((HOST, port)) == 0)
            sender.setblocking(False)
            while "is flooded" not in caplog.text:
                with contextlib.suppress(ConnectionRefusedError):
                    await loop.sock_sendall(sender, burst)
                await asyncio.sleep(0)
            for _ in range(100):
                await loop.sock_sendall(sender, burst)
                await asyncio.sleep(0)
        reports = len(of(LinkHealth, published))
        await until(lambda: len(of(LinkHealth, published)) > reports)
    taken = [message for message in of(LinkBytes, published) if message.outgoing == (name == "station")]
    assert 0 < sum(len(message.data) for message in taken) <= bytes_per_s * (now() - began + 0.25)
    undecodable = len(taken) if name in ("navdata", "natnet", "labview") else 0
    assert of(LinkHealth, published)[-1].dropped > undecodable
    assert caplog.text.count("is flooded") == 1


@pytest.mark.parametrize("scheme", ["udpin", "tcpin"])
@on_real_io
async def test_a_listening_link_answers_only_so_many(scheme):
    kind = socket.SOCK_DGRAM if scheme == "udpin" else socket.SOCK_STREAM
    port, inbox = free_port(kind), bytearray()
    link = make_link(f"{scheme}:{HOST}:{port}")
    link.problem = "not open yet"
    with contextlib.ExitStack() as closing:
        peers = [closing.enter_context(socket.socket(socket.AF_INET, kind)) for _ in range(40)]
        async with running(link.run(inbox.extend)):
            await until(lambda: link.problem is None)
            for peer in peers:
                peer.connect((HOST, port))
                peer.send(b"?")
            await until(lambda: len(inbox) >= (40 if scheme == "udpin" else 32))
            link.send(b"!")
            await asyncio.sleep(0.05)
            answered = 0
            for peer in peers:
                with contextlib.suppress(OSError):
                    answered += peer.recv(1, socket.MSG_DONTWAIT) == b"!"
    assert answered == 32
