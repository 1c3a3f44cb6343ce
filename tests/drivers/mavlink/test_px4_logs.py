"""What real PX4 sent in three flights of test_px4_sitl_failsafes.py, played to the real driver.

The logs have every heartbeat, event and parameter. Measurements are thinned to about one a second, and
messages that the driver does not read are left out. Times count from the first packet.
"""

import asyncio
from itertools import groupby
from pathlib import Path

import pytest

from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.mavlink.tlog import read_tlog
from drivers.vehicle import HinderedError
from estimation.geodesy import LocalFrame
from estimation.state import Battery, GlobalPosition, Home, Origin, Position, Setup, VehicleStatus
from flightd.sim._radio import DirectLink
from tests.drivers.mavlink.test_real_logs import replay
from tests.support.tools import in_virtual_time, now, running

LOGS = Path(__file__).parent / "px4_logs"


def changes(statuses, *names):
    return [key for key, _ in groupby(tuple(getattr(status, name) for name in names) for status in statuses)]


@in_virtual_time
async def test_a_flight_with_two_takeovers():
    published = await replay(LOGS / "takeovers.tlog")
    statuses = published(VehicleStatus)
    flown = [mode for mode, armed in changes(statuses, "mode", "armed") if armed]
    assert flown == ["OFFBOARD", "POSITION", "OFFBOARD", "POSITION", "OFFBOARD", "RETURN"]
    assert (statuses[-1].mode, statuses[-1].armed) == ("OFFBOARD", False)
    assert changes(statuses, "airborne") == [(False,), (True,), (False,)]
    assert changes(statuses, "airframe", "failsafe") == [("multirotor", False)]
    assert all(status.navigating for status in statuses if status.armed)  # on the ground too
    assert published(Battery)[-1].remaining == pytest.approx(0.5, abs=0.02)
    assert published(Home)[-1].position_ned == pytest.approx((0, 0, 0), abs=1)

    origin, far = published(Origin)[0], max(published(GlobalPosition), key=lambda fix: fix.lat_deg)
    north_m, _ = LocalFrame(origin.lat_deg, origin.lon_deg).to_local(far.lat_deg, far.lon_deg)
    assert north_m > 55 and max(p.position_ned[0] for p in published(Position)) == pytest.approx(
        north_m, abs=0.5
    )


@in_virtual_time
async def test_its_version_and_its_integers_are_read():
    setup = (await replay(LOGS / "takeovers.tlog"))(Setup)[-1]
    assert (setup.firmware, setup.version) == ("PX4", (1, 16, 0))
    names = "COM_RC_OVERRIDE", "RTL_CONE_ANG", "COM_OBL_RC_ACT", "RTL_RETURN_ALT"
    assert [setup.value(name) for name in names] == [3, 45, 0, 6]


@in_virtual_time
async def test_a_lost_gps_shows_as_no_position_and_a_failsafe():
    published = await replay(LOGS / "lost_gps.tlog")
    aloft = [status for status in published(VehicleStatus) if status.airborne]
    states = changes(aloft, "mode", "navigating", "failsafe")
    assert (states[0], states[-1]) == (("OFFBOARD", True, False), ("LAND", False, True))
    lost = next(status.t for status in aloft if not status.navigating)
    assert published(Position)[-1].t < lost + 1  # though it goes on sending one


@in_virtual_time
async def test_a_refusal_to_arm_is_explained_by_its_events():
    link, records = DirectLink(lambda data: None), list(read_tlog(LOGS / "refusal.tlog"))
    refused_s = next(
        t for t, packet in records if packet.type == "COMMAND_ACK" and packet.message.command == 400
    )
    vehicle = MavlinkVehicle(link, MavlinkSettings(url="sim"))

    async def play():
        for t, packet in records:
            await asyncio.sleep(t - now())
            link.deliver(packet.raw)

    async with running(vehicle.run(lambda message: None), play()):
        await asyncio.sleep(refused_s - 0.01)
        with pytest.raises(HinderedError, match=r"refused to arm: COM_ARMABLE forbids it$"):
            await vehicle.arm()
