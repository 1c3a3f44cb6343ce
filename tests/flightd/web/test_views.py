"""What the page is told when something goes wrong."""

import asyncio

import pytest

from flightd import topics
from flightd.supervisor._facts import Cause
from flightd.topics import State
from flightd.web import _alerts
from flightd.web._pictures import Pictures
from flightd.web._views import Views
from tests.support.card import card
from tests.support.service import serving
from tests.support.tools import in_virtual_time, until

SOURCES = {"position", "attitude", "vehicle", "battery", "gps"}


def test_only_orders_and_a_mission_s_own_end_raise_no_alert():
    quiet = {"operator_hold", "operator_return", "operator_land", "mission_complete", "mission_landing"}
    assert set(Cause) - _alerts._HEADLINES.keys() == quiet | {"setpoint_limited"}


@pytest.mark.parametrize("phase_s", [0.0, 0.3, 0.6, 0.9])
@in_virtual_time
async def test_a_cut_link_is_blamed_on_the_link_and_closes_the_orders(tmp_path, phase_s):
    async with card(tmp_path) as flight:
        views = Views(flight.daemon, flight.out)
        await flight.mid_lane()
        await asyncio.sleep(phase_s)
        status = views.status()
        assert (status["stale"], status["alert"], status["orders"]) == ([], None, ["hold", "return", "land"])
        assert (status["gps"].kind, status["gps"].satellites) == ("3D", 10)
        flight.inject("link_outage", for_s=4)
        await asyncio.sleep(3.5)
        status = views.status()
        assert (set(status["stale"]), status["orders"]) == (SOURCES, [])
        assert [cause["name"] for cause in status["alert"]["causes"]] == ["link_lost"]
        await flight.reach(State.MISSION)
        assert {event["name"] for event in views.status()["events"]} == {"link_lost"}


@in_virtual_time
async def test_a_lost_position_counts_down_to_what_is_then_done(tmp_path):
    async with card(tmp_path) as flight:
        views = Views(flight.daemon, flight.out)
        await flight.mid_lane()
        flight.inject("streams", rate_hz=0)
        flight.inject("nans", for_s=20)
        await flight.reach(State.HOLD)
        alert = views.status()["alert"]
        assert (alert["causes"][0]["headline"], alert["doing"]) == ("Position lost", "Holding position.")
        assert alert["next"] == {"action": "land", "in_s": 5}
        await flight.reach(State.LAND, within_s=5.2)
        assert views.status()["alert"]["doing"] == "Landing here."


@in_virtual_time
async def test_a_flat_battery_is_an_alert_while_the_pilot_flies(tmp_path):
    async with card(tmp_path) as flight:
        views = Views(flight.daemon, flight.out)
        await flight.mid_lane()
        flight.inject("mode", mode="LOITER")
        await flight.reach(State.RELEASED)
        flight.inject("battery", remaining=0.05)
        await asyncio.sleep(2)
        alert = views.status()["alert"]
        assert [cause["name"] for cause in alert["causes"]] == [
            "battery_critical",
            "battery_low",
            "pilot_takeover",
        ]
        assert alert["doing"] == "flightd commands nothing. The aircraft is in LOITER."


@in_virtual_time
async def test_a_refused_launch_is_an_alert_and_land_ends_that_flight(tmp_path):
    async with card(tmp_path) as flight:
        views = Views(flight.daemon, flight.out)
        await flight.reach(State.LAUNCH)
        flight.inject("safety_switch")
        await flight.reach(State.STANDBY)
        status = views.status()
        assert (status["alert"]["causes"][0]["headline"], status["can_choose"]) == ("Launch failed", False)
        assert "land" in status["orders"]
        flight.supervisor.command("land")
        await flight.reach(State.FINISHED, within_s=10)


@in_virtual_time
async def test_a_tag_is_outlined_only_in_the_picture_that_it_was_found_in(tmp_path):
    async with serving(tmp_path, "hold", "recording.frames=false") as field:
        await until(lambda: field.service.daemon)
        daemon = field.service.daemon
        pictures, sightings = Pictures(daemon), daemon.bus.subscribe(topics.PAD, size=1000)
        await until(lambda: daemon.bus.latest(topics.PAD), 120)
        shown, scene = [], field.rig._camera.scene
        paint = scene.paint
        for step in range(60):
            if step == 30:
                scene.paint = lambda *view: paint(*view)[::-1].copy()  # no tag reads in a mirror
            shown.append(await pictures.newest(None, 240, masked=False))
            await asyncio.sleep(0.013)
        found_in = {sighting.t for _, sighting in sightings.drain()}
    assert {bool(picture["outlines"]) for picture in shown} == {True, False}
    assert all(bool(picture["outlines"]) == (picture["t"] in found_in) for picture in shown)
