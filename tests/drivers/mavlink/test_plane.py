import asyncio

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav
from scipy.spatial.transform import Rotation

from drivers.mavlink._plane import attitude_target
from drivers.mavlink.leader import LeaderListener, LeaderSettings
from estimation.state import Attitude, GlobalPosition
from estimation.wings import AirData, WingTarget
from flightd.sim._radio import DirectLink
from tests.support.bench import heartbeat, packed
from tests.support.tools import in_virtual_time, now, running


def test_only_the_parts_given_are_forced():
    assert attitude_target(WingTarget(0, 0.3), (1, 1)).type_mask == 0xFE
    message = attitude_target(WingTarget(0, 0.3, -0.1, 0.6), (1, 1))
    assert (message.type_mask, message.thrust) == (0xBC, 0.6)
    assert Rotation.from_quat(message.q, scalar_first=True).as_euler("ZYX") == pytest.approx([0, -0.1, 0.3])


@in_virtual_time
async def test_the_leader_is_heard_on_our_clock_and_is_sent_nothing_but_pings():
    later, reports, sent = asyncio.get_running_loop().call_later, [], []

    def answer(data):
        sent.append(mav.MAVLink(None).decode(bytearray(data)))
        later(0.2, link.deliver, packed(mav.MAVLink_timesync_message(1, sent[-1].ts1), 7))

    def report(flags):
        ms = round(1000 * (now() + 500))
        for message in (
            heartbeat(mav.MAV_TYPE_FIXED_WING),
            mav.MAVLink_ekf_status_report_message(flags, *[0] * 5),
            mav.MAVLink_attitude_message(ms, *[0] * 6),
            mav.MAVLink_global_position_int_message(ms, 470000000, 80000000, *[0] * 6),
            mav.MAVLink_vfr_hud_message(13, 0, 0, 50, 0, 0),
        ):
            later(0.1, link.deliver, packed(message, 3) + packed(message, 7))

    link = DirectLink(answer)
    listener = LeaderListener(link, LeaderSettings(url="sim", system_id=7))
    async with running(listener.run(reports.append)):
        assert "no leader is heard" in listener.problem
        for _ in range(3):
            reports.clear()
            measured_at = now()
            report(flags=831)
            await asyncio.sleep(1)
        assert {type(r.measurement) for r in reports} == {Attitude, GlobalPosition, AirData}
        assert [r.t for r in reports] == pytest.approx([measured_at] * 3, abs=0.005)
        assert listener.problem is None
        await asyncio.sleep(1)
        report(flags=167)
        await asyncio.sleep(1)
        assert "no position" in listener.problem
    assert {message.get_type() for message in sent} == {"TIMESYNC"}
