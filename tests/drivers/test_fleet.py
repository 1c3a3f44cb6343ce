"""Real Zenoh, on loopback."""

import asyncio
import contextlib
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
import zenoh
from pydantic import ValidationError

from drivers.fleet.network import ZenohNetwork
from drivers.fleet.settings import NetworkSettings
from estimation.inputs import InputError
from tests.support.ros import session
from tests.support.tools import free_port, on_real_io, running, until


class Station:
    def __init__(self, **settings):
        self.network, self.heard = ZenohNetwork(NetworkSettings(**settings)), []

    def run(self):
        return self.network.run(["a/b"], lambda key, payload: self.heard.append(payload))

    async def keep_saying(self, payload):
        while True:
            self.network.put("a/b", payload)
            await asyncio.sleep(0.01)


@on_real_io
async def test_a_peer_that_comes_late_or_comes_again_is_heard():
    endpoint = f"tcp/127.0.0.1:{free_port()}"
    caller = Station(connect=[endpoint])
    async with running(caller.run()):
        await until(lambda: caller.network.problem is None)
        for word in (b"first", b"second"):
            peer = Station(listen=[endpoint])
            async with running(peer.run(), peer.keep_saying(word)):
                await until(lambda word=word: word in caller.heard)


@on_real_io
async def test_a_port_in_use_is_a_problem_until_it_is_free():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        station = Station(listen=[f"tcp/127.0.0.1:{taken.getsockname()[1]}"])
        async with running(station.run()):
            await until(lambda: "in use" in station.network.problem)
            taken.close()
            await until(lambda: station.network.problem is None)


@on_real_io
async def test_it_listens_nowhere_unless_told_to():
    def bound():
        links = {path.resolve().name for path in Path("/proc/self/fd").iterdir()}
        tables = (
            path for kind in ("tcp", "tcp6", "udp", "udp6") if (path := Path("/proc/net", kind)).exists()
        )
        rows = [row.split() for table in tables for row in table.read_text().splitlines()[1:]]
        return {
            row[9]
            for row in rows
            if f"socket:[{row[9]}]" in links and not row[1].endswith(":0000") and row[2].endswith(":0000")
        }

    before, station = bound(), Station(connect=[f"tcp/127.0.0.1:{free_port()}"])
    listener = Station(listen=[f"tcp/127.0.0.1:{free_port()}"])
    async with running(station.run(), listener.run()):
        await until(lambda: station.network.problem is listener.network.problem is None)
        assert len(bound() - before) == 1


@on_real_io
async def test_a_router_is_not_sent_what_nobody_listens_to():
    async def carry(source, sink):
        with contextlib.closing(sink), contextlib.suppress(ConnectionError):
            while data := await source.read(65536):
                carried.extend(data)
                sink.write(data)

    async def relay(reader, writer):
        router_says, to_router = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(carry(reader, to_router), carry(router_says, writer))

    def only_the_wanted_got_through():
        """Until it has learnt who listens, it sends everything."""
        if b"chaff" in carried:
            carried.clear()
        station.network.put("a/unwanted", b"chaff")
        station.network.put("a/wanted", b"wheat")
        return carried.count(b"wheat") > 10

    port, carried = free_port(), bytearray()
    with (
        session("router", listen=[f"tcp/127.0.0.1:{port}"]) as router,
        router.declare_subscriber("a/wanted", zenoh.handlers.RingChannel(1)),
    ):
        async with await asyncio.start_server(relay, "127.0.0.1", 0) as tap:
            station = Station(mode="client", connect=[f"tcp/127.0.0.1:{tap.sockets[0].getsockname()[1]}"])
            async with running(station.run()):
                await until(only_the_wanted_got_through)


def credentials(folder):
    """A new authority, and a certificate from it for 127.0.0.1."""
    if not shutil.which("openssl"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("openssl is not installed")
    folder.mkdir()
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
    for name, more in (("ca", ""), ("own", leaf)):
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem", *more.split()]
        subprocess.run([*new, *files], cwd=folder, check=True, capture_output=True)
    return {
        "tls_ca_file": folder / "ca.pem",
        "tls_certificate_file": folder / "own.pem",
        "tls_key_file": folder / "own.key",
    }


@on_real_io
async def test_with_tls_only_those_with_a_certificate_are_heard(tmp_path):
    ours, theirs = credentials(tmp_path / "ours"), credentials(tmp_path / "theirs")
    for file in ours.values():  # as Windows may save them
        file.write_text(file.read_text(), encoding="utf-16", newline="\r\n")
    endpoint = f"tls/127.0.0.1:{free_port()}"
    listener = Station(listen=[endpoint], **ours)
    stranger = Station(connect=[endpoint], **theirs | {"tls_ca_file": ours["tls_ca_file"]})
    friend = Station(connect=[endpoint], **ours)
    async with running(listener.run()):
        await until(lambda: listener.network.problem is None)
        async with running(
            stranger.run(), stranger.keep_saying(b"stranger"), friend.run(), friend.keep_saying(b"friend")
        ):
            await until(lambda: listener.heard.count(b"friend") > 50)
    assert set(listener.heard) == {b"friend"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"connect": ["10.0.0.2:7447"]}, "is no endpoint"),
        ({"listen": ["tls/0.0.0.0:7447"]}, "needs tls_ca_file"),
        ({"tls_ca_file": "ca.pem"}, "together"),
        (
            {
                "listen": ["tcp/0.0.0.0:1"],
                **dict.fromkeys(("tls_ca_file", "tls_certificate_file", "tls_key_file"), "a"),
            },
            "beside TLS",
        ),
    ],
)
def test_settings_that_cannot_work_or_would_leave_a_door_open(settings, message):
    with pytest.raises(ValidationError, match=message):
        NetworkSettings(**settings)


def test_without_zenoh_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"\[fleet\]"):
        ZenohNetwork(NetworkSettings())
