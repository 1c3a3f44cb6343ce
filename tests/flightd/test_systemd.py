import asyncio
import contextlib
import logging
import os
import shutil
import socket
import subprocess
import sys
import uuid

import pytest

from flightd._service.systemd import Notifier
from flightd.cli import _logs
from tests.support.tools import ROOT, in_virtual_time, running


class Manager:
    """systemd's end of the socket."""

    def __init__(self, address):
        self.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "1000000"}
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.socket.bind(address.replace("@", "\0"))

    async def during_a_second(self):
        await asyncio.sleep(1)
        heard = []
        with contextlib.suppress(BlockingIOError):
            while True:
                heard.append(self.socket.recv(4096).decode())
        return heard


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path may have only 107 bytes
    manager = Manager("notify" if request.param == "path" else f"@{uuid.uuid4()}")
    with manager.socket:
        yield manager


@in_virtual_time
async def test_it_is_ready_and_fed_only_while_healthy(manager):
    notifier, healthy, status = Notifier.from_environment(manager.environment), False, "waiting\nREADY=1"
    async with running(notifier.run(lambda: healthy, lambda: status)):
        assert await manager.during_a_second() == ["STATUS=waiting READY=1"]
        healthy = True
        heard = await manager.during_a_second()
        assert heard[0] == "READY=1" and set(heard[1:]) == {"WATCHDOG=1"} and len(heard) > 3
        healthy, status = False, "stuck"
        assert await manager.during_a_second() == ["STATUS=stuck"]


@in_virtual_time
async def test_a_stop_is_put_off_only_while_healthy(manager):
    notifier, healthy = Notifier.from_environment(manager.environment | {"WATCHDOG_PID": "1"}), True
    async with running(notifier.run(lambda: healthy, lambda: "flying")):
        assert await manager.during_a_second() == ["STATUS=flying", "READY=1"]  # the watchdog is another's
        notifier.stopping()
        heard = await manager.during_a_second()
        assert (
            heard[0] == "STOPPING=1" and set(heard[1:]) == {"EXTEND_TIMEOUT_USEC=30000000"} and len(heard) > 2
        )
        healthy = False
        assert await manager.during_a_second() == []


@in_virtual_time
async def test_readiness_is_repeated_until_it_is_delivered(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    async with running(Notifier("notify").run(lambda: True, lambda: "up")):
        await asyncio.sleep(2)
        manager = Manager("notify")
        with manager.socket:
            assert await manager.during_a_second() == ["STATUS=up", "READY=1"]
    assert [record.levelno for record in caplog.records].count(logging.WARNING) == 1


@pytest.mark.parametrize(
    ("ours", "expected"), [(True, "<4>low\n<4>\\x1b[2J\n<6>up\n"), (False, "warning: low\n\\x1b[2J\nup\n")]
)
def test_the_journal_gets_priorities(tmp_path, monkeypatch, ours, expected):
    with (tmp_path / "stderr").open("w") as stream, monkeypatch.context() as patch:
        identity = os.fstat(stream.fileno())
        patch.setenv("JOURNAL_STREAM", f"{identity.st_dev}:{identity.st_ino + (not ours)}")
        patch.setattr(sys, "stderr", stream)
        patch.setattr(logging.getLogger(), "handlers", [])
        _logs.to_console(verbose=False)
        logging.getLogger("flightd").warning("low\n\x1b[2J")
        logging.getLogger("flightd").info("up", extra={"run_time": "1.0 s  "} if ours else {})
    assert (tmp_path / "stderr").read_text() == expected


def test_systemd_accepts_the_unit(tmp_path):
    if shutil.which("systemd-analyze") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("systemd-analyze is not installed")
    unit = tmp_path / "flightd.service"  # the program must exist
    unit.write_text(
        (ROOT / "deploy/flightd.service").read_text().replace("/opt/flightd/bin/flightd", "/bin/true")
    )
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0 and "flightd.service" not in done.stderr  # an unknown key is only a warning
