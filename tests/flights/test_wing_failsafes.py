"""Each failsafe, as it applies to a plane."""

import asyncio
import math

import pytest

from estimation.inputs import InputError
from estimation.setpoints import VelocityTarget
from estimation.wings import WingTarget
from flightd import topics
from flightd.topics import State
from tests.support.card import actions
from tests.support.planes import ON_THE_CIRCLE, PlaneCard, needs_jsbsim, plane_card
from tests.support.tools import in_virtual_time, now, until

pytestmark = needs_jsbsim


def circling(folder, *overrides):
    return plane_card(folder, "circle", ON_THE_CIRCLE, "failsafe.hold_s=2", *overrides)


def corrupt(flight, change):
    submit = flight.supervisor.submit
    flight.supervisor.submit = lambda target: submit(change(target))


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ("battery_critical", lambda flight: flight.inject("battery", remaining=0.05)),
        ("position_lost", lambda flight: flight.inject("gps_loss")),
        ("operator_land", lambda flight: flight.supervisor.command("land")),
        ("setpoint_stale", lambda flight: corrupt(flight, lambda target: WingTarget(now() - 1, 0.5))),
        ("setpoint_invalid", lambda flight: corrupt(flight, lambda target: WingTarget(now(), 0, math.nan))),
        ("setpoint_invalid", lambda flight: corrupt(flight, lambda target: VelocityTarget(now()))),
    ],
)
@in_virtual_time
async def test_what_would_land_a_multirotor_returns_a_plane(tmp_path, event, cause):
    async with circling(tmp_path, "failsafe.after_hold=land", "failsafe.position_hold_s=1") as flight:
        await flight.reach(State.MISSION)
        cause(flight)
        summary, _ = await flight.result()
    assert (event, "return") in actions(summary)
    assert (summary["outcome"], flight.plane.mode) == ("aborted", "RTL")


@in_virtual_time
async def test_a_steep_bank_is_limited_and_a_hold_ends_it_at_once(tmp_path):
    async with circling(tmp_path) as flight:
        await flight.reach(State.MISSION)
        corrupt(flight, lambda target: WingTarget(target.t, 1.2, -1.0, 2.0))
        await asyncio.sleep(0.5)
        demand = flight.plane.demand
        assert (math.degrees(demand.roll), math.degrees(demand.pitch)) == pytest.approx((40, -18))
        flight.supervisor.command("hold")
        await asyncio.sleep(0.3)
        assert (flight.plane.demand.roll, flight.plane.demand.pitch) == (0, 0)
        await asyncio.sleep(3.5)
        assert flight.plane.demand.roll != 0 and flight.plane.mode == "GUIDED"  # the autopilot's own loiter
        flight.supervisor.command("resume")
        await flight.reach(State.MISSION, 1)


@in_virtual_time
async def test_a_refused_return_is_not_asked_for_again(tmp_path):
    async with circling(tmp_path, "mission.duration_s=1") as flight:
        await flight.reach(State.MISSION)
        asked = []
        flight.plane.set_mode = asked.append
        summary, _ = await flight.result()
    assert asked == ["RTL"] * 3 and summary["outcome"] == "aborted"
    assert ("return_refused", "return") in actions(summary)


@in_virtual_time
async def test_the_pilot_hands_over_in_the_air_takes_over_and_hands_back(tmp_path):
    async with circling(tmp_path, "mission.start=handover") as flight:
        flight.inject("mode", mode="FBWA")
        await asyncio.sleep(3)
        assert flight.supervisor.state is State.STANDBY
        flight.inject("mode", mode="GUIDED")
        await flight.reach(State.MISSION, 1)
        flight.inject("mode", mode="FBWA")
        await flight.reach(State.RELEASED, 1)
        sent = flight.bus.subscribe(topics.SENT_WING, size=100)
        flight.inject("battery", remaining=0.05)
        await asyncio.sleep(3)
        assert flight.plane.mode == "FBWA" and not sent.drain()
        flight.inject("battery", remaining=0.9)
        flight.inject("mode", mode="GUIDED")
        await flight.reach(State.MISSION, 1)


@in_virtual_time
async def test_a_take_off_waits_for_the_order_and_no_return_cuts_it_short(tmp_path):
    async with plane_card(tmp_path, "circle", "mission.start=operator") as flight:
        await asyncio.sleep(4)
        assert (flight.plane.armed, flight.plane.mode) == (False, "MANUAL")
        flight.supervisor.command("start")
        await until(lambda: flight.plane.airframe.down < -3)
        flight.supervisor.command("return")
        await until(lambda: flight.plane.mode != "TAKEOFF")
        assert flight.plane.mode == "RTL" and flight.plane.airframe.down < -35


@in_virtual_time
async def test_a_return_on_the_runway_stops_the_motor(tmp_path):
    async with plane_card(tmp_path, "circle") as flight:
        await until(lambda: flight.plane.mode == "TAKEOFF")
        flight.supervisor.command("return")
        summary, _ = await flight.result()
    assert summary["outcome"] == "aborted" and flight.plane.landed and not flight.plane.armed


@in_virtual_time
async def test_a_circle_in_degrees_that_leaves_the_limits_is_refused_before_arming(tmp_path):
    flight = PlaneCard(tmp_path, "circle", ["mission.centre_deg=[78.25, 15.465]"])
    with pytest.raises(InputError, match=r"limits.distance_m"):
        await flight.result()
    assert (flight.plane.armed, flight.plane.mode) == (False, "MANUAL")
