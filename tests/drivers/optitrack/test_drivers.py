import asyncio
import contextlib
import json
import math
import os
import socket
import struct
import subprocess
import sys

import numpy as np
import pytest

from drivers.optitrack.driver import NatNetMocap
from drivers.optitrack.labview import LabviewMocap
from drivers.optitrack.settings import LabviewSettings, NatNetSettings
from estimation.frames import euler_from_quaternion
from estimation.state import LinkHealth, Pose
from flightd.sim._motive import Motive
from flightd.sim._radio import DirectLink
from flightd.sim._world import Truth
from flightd.sim.settings import SimSettings
from tests.support.tools import ROOT, free_port, in_virtual_time, now, on_real_io, running, until

ANGLES = (0.1, -0.2, 2.0)
EXACT = {"position_m": 0, "angle_deg": 0, "body_error_deg": 0, "spikes": 0}


def place(t):
    return 0.5 * t, -1.0, -0.8


def of(kind, published):
    return [message for message in published if isinstance(message, kind)]


@contextlib.asynccontextmanager
async def tracking(version="4.1", faults=(), served=None, **settings):
    """`served` is how Motive is really set up, where that is not what the config believes."""
    believed = {"url": "sim", "body": "drone", "transport": "unicast"} | settings
    sim = SimSettings(mocap=EXACT | {"natnet_version": version}, faults=faults)
    motive, published = Motive(sim, NatNetSettings(**believed | (served or {}))), []
    link = DirectLink(motive.port.up.send)
    motive.port.deliver = link.deliver

    async def move():
        while True:
            await asyncio.sleep(0.01)
            motive.see(Truth(now(), place(now()), (0.5, 0, 0), ANGLES, (0, 0, 0)))

    async with running(move(), NatNetMocap(link, None, NatNetSettings(**believed)).run(published.append)):
        yield published


@pytest.mark.parametrize(
    "version",
    ["2.5", "2.6", "2.7", "2.9", "2.10", "2.11", "3.0", "3.1", "4.0", "4.1", "4.2", "4.3", "4.4", "4.5"],
)
@in_virtual_time
async def test_every_version_is_learnt_from_the_server(version):
    async with tracking(version, faults=[{"at_s": 12, "kind": "mocap_outage"}]) as published:
        await asyncio.sleep(15)  # longer than the server waits for a keep-alive
    poses = of(Pose, published)
    assert len(poses) > 1000 and poses[-1].t < 12.02
    assert "not tracking body 'drone'" in of(LinkHealth, published)[-1].problem
    late_s = 0.001 if float(version[0]) >= 3 else 0.012  # older servers do not tell their latency
    assert poses[-1].position_ned == pytest.approx(place(poses[-1].t), abs=0.5 * late_s)


@pytest.mark.parametrize(
    "settings", [{"up_axis": "z", "body": 12}, {"nose_deg": 90, "pivot_frd_m": (0.1, 0, -0.2)}]
)
@in_virtual_time
async def test_axes_and_the_body_s_own_frame(settings):
    async with tracking(**settings) as published:
        await asyncio.sleep(3)
    pose = of(Pose, published)[-1]
    assert pose.position_ned == pytest.approx(place(pose.t), abs=1e-3)
    assert euler_from_quaternion(pose.ned_from_body) == pytest.approx(ANGLES, abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"natnet_version": "3.1"}, "NatNet version 3.1 does not fit"),
        ({"version": "4.5", "natnet_version": "4.3"}, "which has the layout of 4.5"),
        (
            {"served": {"body": "quad"}},
            "mocap.body is 'drone', which must match one of Motive's bodies: 77 wand, 3 quad",
        ),
    ],
)
@in_virtual_time
async def test_a_wrong_setting_gives_its_reason_and_no_pose(settings, problem):
    async with tracking(**settings) as published:
        await asyncio.sleep(5)
    assert of(Pose, published) == [] and problem in of(LinkHealth, published)[-1].problem


@in_virtual_time
async def test_a_real_session_through_the_driver(shared):
    commands, group, joined, published = DirectLink(lambda data: None), DirectLink(print), [], []
    driver = NatNetMocap(
        commands, lambda *address: joined.append(address) or group, NatNetSettings(url="sim", body="RaceQuad")
    )
    async with running(driver.run(published.append)):
        await asyncio.sleep(0)
        for record in map(json.loads, (shared / "natnet/v3.0_session_part1.jsonl").read_text().splitlines()):
            await asyncio.sleep(record["t_s"] - now())
            if record["sender"] == "server":
                (group if record["src_port"] == 1511 else commands).deliver(
                    data := bytes.fromhex(record["hex"])
                )
        for bad in (data[:-9], b"GET / HTTP/1.1", data):  # the last is a frame repeated
            group.deliver(bad)
        count, last_at = len(of(Pose, published)), now()
        await asyncio.sleep(1)
    poses = of(Pose, published)
    assert joined == [("239.255.42.99", 1511)] and len(poses) == count > 300
    assert poses[-1].position_ned == pytest.approx((0.1744, -0.7343, -1.4471), abs=1e-3)
    assert 0.005 < last_at - poses[-1].t < 0.008 and of(LinkHealth, published)[-1].dropped == 2
    assert np.diff([pose.t for pose in poses[-100:]]) == pytest.approx(1 / 120, abs=1e-3)


MULTICAST = """
import asyncio, socket, uvloop
from drivers.links import MulticastLink

async def main():
    heard = []
    task = asyncio.create_task(MulticastLink("239.255.42.99", 1511, sender="127.0.0.1").run(heard.append))
    while len(heard) < 3:
        for source in ("127.0.0.2", "127.0.0.1"):
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server:
                server.bind((source, 0))
                server.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
                server.sendto(source.encode(), ("239.255.42.99", 1511))
        await asyncio.sleep(0.02)
    print(set(heard))

uvloop.run(main())
"""


def test_multicast_from_our_server_alone_in_a_network_of_its_own():
    namespace = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    try:
        subprocess.run([*namespace, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("cannot make a network namespace")
    done = subprocess.run(
        [*namespace, sys.executable, "-c", MULTICAST], capture_output=True, text=True, timeout=60, cwd=ROOT
    )
    assert done.stdout.strip() == "{b'127.0.0.1'}", done.stderr


@pytest.mark.parametrize(
    ("layout", "counts"),
    [
        ({"order": "velocity_first"}, (9, 9, 9, 100, -200, 9000)),
        ({"order": "angles_first", "angles": "yaw_pitch_roll"}, (9000, -200, 100, 9, 9, 9)),
    ],
)
@on_real_io
async def test_the_labview_packet(layout, counts):
    port, published = free_port(socket.SOCK_DGRAM), []
    settings = LabviewSettings(
        url=f"udpin:127.0.0.1:{port}", start_byte=2, stop_byte=3, angle_unit_deg=0.01, **layout
    )
    good = struct.pack("<B9hB", 2, 1200, 870, -350, *counts, 3)
    async with running(LabviewMocap.from_settings(settings).run(published.append)):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as labview:

            def send_and_look():
                for data in (good[:-1], bytes(20), good):
                    labview.sendto(data, ("127.0.0.1", port))
                return any(health.up and health.dropped for health in of(LinkHealth, published))

            await until(send_and_look)
    (pose,) = {(pose.position_ned, pose.ned_from_body) for pose in of(Pose, published)}
    assert pose[0] == pytest.approx((1.2, -0.35, -0.87))
    assert list(map(math.degrees, euler_from_quaternion(pose[1]))) == pytest.approx([1, -2, 90])
