import asyncio
import os
import socket
import tty

import pytest

from drivers.links import make_link
from tests.support.tools import free_port, on_real_io, running, until


async def exchange(sender, inbox, data):
    """Links drop what they cannot send, so it is repeated until they are open."""
    await until(lambda: sender.send(data) or data in inbox)


@pytest.mark.parametrize(
    ("server", "client", "kind"),
    [("tcpin", "tcp", socket.SOCK_STREAM), ("udpin", "udpout", socket.SOCK_DGRAM)],
)
@on_real_io
async def test_network_links_carry_both_ways_and_outlive_the_other_end(server, client, kind):
    port, at_client = free_port(kind), bytearray()
    link = make_link(f"{client}:127.0.0.1:{port}")
    link.send(b"stale")
    async with running(link.run(at_client.extend)):
        for life in (b"first", b"second"):
            other, at_server = make_link(f"{server}:127.0.0.1:{port}"), bytearray()
            async with running(other.run(at_server.extend)):
                await exchange(link, at_server, life)
                await exchange(other, at_client, life)
            assert b"stale" not in at_server


@on_real_io
async def test_a_closed_port_is_explained():
    link = make_link(f"tcp:127.0.0.1:{free_port()}")
    async with running(link.run(print)):
        await until(lambda: link.problem)
    assert link.problem == "connection refused"


@on_real_io
async def test_a_serial_port_may_come_late_and_be_unplugged(tmp_path):
    device, inbox = tmp_path / "serial0", bytearray()
    link = make_link(f"{device},115200")
    async with running(link.run(inbox.extend)):
        await until(lambda: link.problem)
        assert "no such device" in link.problem
        for life in (b"\xfd\r\n\x00\x11first", b"second"):
            link.send(b"stale")
            far_end, terminal = os.openpty()
            tty.setraw(terminal)
            device.symlink_to(os.ttyname(terminal))
            await until(lambda: link.problem is None)
            os.write(far_end, life)
            await until(lambda life=life: life in inbox)
            link.send(life)
            assert await asyncio.to_thread(os.read, far_end, 100) == life
            device.unlink()
            os.close(terminal)
            os.close(far_end)
            await until(lambda: link.problem)


@pytest.mark.parametrize(
    "url", ["", "COM3", "tcp:localhost", "tcp://localhost:5760", "udpin:127.0.0.1:70000"]
)
def test_a_bad_url_is_refused(url):
    with pytest.raises(ValueError, match=r"Write /dev/serial0|port 70000"):
        make_link(url)
