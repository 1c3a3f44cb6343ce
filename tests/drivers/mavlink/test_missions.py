import asyncio
from dataclasses import replace

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.plans import Item
from drivers.vehicle import NoAnswerError, RefusedError
from tests.support.bench import bench
from tests.support.tools import in_virtual_time, now, until


def route(count, alt_m=20.0):
    return tuple(
        Item(f"item {n}", 16, 3, lat_deg=(470000001 + n) / 1e7, lon_deg=-8.5, alt_m=alt_m)
        for n in range(1, count + 1)
    )


OLD, NEW = route(6, 33.0), route(3)
FENCE = tuple(
    replace(item, place=f"item {n}", command=5001, frame=0, params=(3, 0, 0, 0)) for n, item in enumerate(NEW)
)


def is_item(message, seq):
    return message.get_type() == "MISSION_ITEM_INT" and message.seq == seq


@pytest.mark.parametrize("seed", range(3))
@in_virtual_time
async def test_lists_survive_a_bad_radio(seed):
    shutter = Item("item 21", 203, 0, lat_deg=1.0)
    async with bench({"seed": seed, "radio": {"loss": 0.2, "jitter_s": 0.1}}) as rig:
        await rig.driver.upload([*route(20), shutter])
        await rig.driver.upload(FENCE, "fence")
        home, items = await rig.driver.download()
        assert items == (*route(20), shutter) and home.lat_deg != 0
        assert await rig.driver.download("fence") == (None, FENCE)
        assert rig.aircraft.autopilot.missions.stored[0][-1].x == 1


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([*NEW, Item("line 9", 4242, 3)], "at line 9: UNSUPPORTED. The old mission was put back"),
        ([Item("line 3", 16, 1), *NEW], "at line 3: UNSUPPORTED_FRAME. The old mission was put back"),
        (route(700), "at 701 items: NO_SPACE"),
    ],
)
@in_virtual_time
async def test_a_refused_upload_leaves_the_old_mission(items, message):
    async with bench() as rig:
        await rig.driver.upload(OLD)
        with pytest.raises(RefusedError, match=message):
            await rig.driver.upload(items)
        assert (await rig.driver.download())[1] == OLD


@in_virtual_time
async def test_a_lost_verdict_is_not_a_failure():
    async with bench() as rig:
        first = iter([True])
        rig.lose_down = lambda message: message.get_type() == "MISSION_ACK" and next(first, False)
        await rig.driver.upload(NEW)
        assert next(first, None) is None and (await rig.driver.download())[1] == NEW


@in_virtual_time
async def test_a_link_that_dies_midway_is_said_to_have_done_damage():
    async with bench() as rig:
        await rig.driver.upload(OLD)
        began = now()
        rig.lose_up = lambda _: any(t >= began and is_item(message, 2) for t, message in rig.sent)
        with pytest.raises(NoAnswerError, match="could not be put back"):
            await rig.driver.upload(NEW)
        rig.lose_up = lambda _: False
        assert (await rig.driver.download())[1] == (NEW[0], *OLD[1:3])


@in_virtual_time
async def test_an_interrupted_upload_is_undone():
    async with bench() as rig:
        await rig.driver.upload(OLD)
        rig.sent.clear()
        upload = asyncio.create_task(rig.driver.upload(NEW))
        await until(lambda: any(is_item(message, 2) for _, message in rig.sent))
        upload.cancel()
        await asyncio.wait([upload])
        assert upload.cancelled() and (await rig.driver.download())[1] == OLD


@in_virtual_time
async def test_a_ground_stations_upload_is_waited_out():
    async with bench() as rig:
        await rig.driver.upload(OLD)
        rig.tell_autopilot(mav.MAVLink_mission_count_message(1, 1, 3, 0))
        assert (await rig.driver.download())[1] == OLD[:2]


@in_virtual_time
async def test_nothing_is_uploaded_while_armed():
    async with bench() as rig:
        await rig.hover()
        with pytest.raises(RefusedError, match="armed"):
            await rig.driver.upload(NEW)
        assert not [message for _, message in rig.sent if message.get_type().startswith("MISSION_")]
