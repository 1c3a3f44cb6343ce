"""Ten flights of real ArduCopter and ArduPlane firmware, with expected values by pymavlink."""

import asyncio
from collections import Counter
from itertools import groupby

import pytest

from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.mavlink.tlog import read_tlog
from estimation.geodesy import LocalFrame
from estimation.state import GlobalPosition, Origin, Position, VehicleStatus, VehicleText
from flightd.sim._radio import DirectLink
from tests.support.tools import in_virtual_time, now, read_json, running

COPTER = "guided limits masks mission_params mocap precland precland_rangefinder takeoff_edges vision"
LOGS = [*(f"copter_{name}" for name in COPTER.split()), "plane_guided"]


async def replay(path):
    """What the real driver publishes when the log's bytes come over its link, at their own times."""
    link, published = DirectLink(lambda data: None), []
    records = list(read_tlog(path))
    async with running(MavlinkVehicle(link, MavlinkSettings(url="sim")).run(published.append)):
        await asyncio.sleep(0)
        for unix_s, packet in records:
            if (wait_s := unix_s - records[0][0] - now()) > 0:
                await asyncio.sleep(wait_s)
            link.deliver(packet.raw)
    return lambda kind: [message for message in published if isinstance(message, kind)]


@pytest.mark.parametrize("name", LOGS)
def test_it_decodes_to_the_expected_messages(shared, name, caplog):
    expected, records = (
        read_json(shared / f"ardupilot/{name}.json"),
        list(read_tlog(shared / f"ardupilot/{name}.tlog")),
    )
    packets = [packet for _, packet in records]
    assert Counter(packet.type for packet in packets) == expected["message_counts"]
    assert Counter(f"{packet.system}/{packet.component}" for packet in packets) == expected["by_source"]
    assert Counter(f"mavlink{packet.version}" for packet in packets) == expected["by_wire_version"]
    assert records[0][0] == pytest.approx(expected["start_unix_s"], abs=1e-6)
    assert records[-1][0] - records[0][0] == pytest.approx(expected["duration_s"], abs=1e-3)
    assert not caplog.records


@pytest.mark.parametrize("name", LOGS)
@in_virtual_time
async def test_it_drives_the_driver_to_the_expected_states(shared, name):
    expected, published = (
        read_json(shared / f"ardupilot/{name}.json"),
        await replay(shared / f"ardupilot/{name}.tlog"),
    )
    statuses, fixes = published(VehicleStatus), published(GlobalPosition)

    modes = [next(group) for _, group in groupby(statuses, lambda status: status.mode)]
    assert [status.mode for status in modes] == [mode["name"] for mode in expected["mode_sequence"]]
    assert [status.t for status in modes] == pytest.approx(
        [m["t"] for m in expected["mode_sequence"]], abs=2e-3
    )
    changes = [next(group).t for _, group in groupby(statuses, lambda status: status.armed)][1:]
    assert changes == pytest.approx([t for pair in expected["armed_intervals"] for t in pair if t], abs=2e-3)
    assert max(fix.height_above_home_m for fix in fixes) == pytest.approx(expected["max_relative_alt_m"])
    assert (fixes[-1].lat_deg, fixes[-1].lon_deg) == (expected["final_lat"], expected["final_lon"])
    assert statuses[0].airframe == ("fixed-wing" if name.startswith("plane") else "multirotor")


@in_virtual_time
async def test_our_local_frame_is_the_autopilot_s(shared):
    published = await replay(shared / "ardupilot/copter_guided.tlog")
    origin, far = published(Origin)[0], max(published(GlobalPosition), key=lambda fix: fix.lat_deg)
    local = min(published(Position), key=lambda position: abs(position.t - far.t))
    assert local.position_ned[0] > 30
    ours = LocalFrame(origin.lat_deg, origin.lon_deg).to_local(far.lat_deg, far.lon_deg)
    assert ours == pytest.approx(local.position_ned[:2], abs=0.03)


@in_virtual_time
async def test_the_real_boot_and_failsafes_are_recognised(shared):
    published = await replay(shared / "ardupilot/copter_takeoff_edges.tlog")
    statuses = published(VehicleStatus)
    assert next(status.t for status in statuses if status.navigating) == pytest.approx(42, abs=1)
    assert any(status.failsafe and status.mode == "RTL" for status in statuses)
    assert any(status.armed and not status.airborne for status in statuses)
    assert any(text.warning and text.text.startswith("Arm: ") for text in published(VehicleText))
