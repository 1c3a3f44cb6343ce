"""Flights that are easy to get wrong. The referee must find nothing, and each must end as it should."""

import asyncio

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.vehicle import CommandError
from flightd import topics
from flightd.sim.settings import Fault
from flightd.topics import State
from tests.support.campaign import BRISK, flown
from tests.support.card import actions
from tests.support.tools import until

BY_AUTOPILOT = "mission.method=autopilot", "vehicle.parameters={PLND_ENABLED=1, PLND_TYPE=1}"
FAR_PAD = "fence.ceiling_m=30", "mission.search_m=[25, 0]", "sim.pad={position_m=[25, 0]}"
BLIND = "sim.camera.rate_hz=0.5"


class Crew:
    def __init__(self, rig, daemon):
        self.aircraft, self.bus, self.supervisor = rig._stage.aircraft, daemon.bus, daemon.supervisor
        self._scene, self._began = rig._camera and rig._camera.scene, asyncio.get_running_loop().time()

    def inject(self, kind, **details):
        fault = Fault(at_s=asyncio.get_running_loop().time() - self._began, kind=kind, **details)
        self._scene._faults.append(fault) if kind == "pad_hidden" else self.aircraft.inject(fault)

    async def reach(self, state):
        await until(lambda: self.supervisor.state is state)

    async def hear(self, words):
        await until(lambda: (phase := self.bus.latest(topics.PHASE)) and words in phase.text)

    async def sink_to(self, height_m):
        await self.hear("descending")
        await until(lambda: self.aircraft.height_m < height_m)


@pytest.fixture
def fly(tmp_path):
    def fly(scenario, *overrides, crew=None, seed=1):
        meanwhile = crew and (lambda rig, daemon: crew(Crew(rig, daemon)))
        summary, score = flown(tmp_path, scenario, BRISK, *overrides, f"sim.seed={seed}", meanwhile=meanwhile)
        assert score["breaches"] == []
        return summary, score

    return fly


def test_a_request_that_never_arrived_does_not_make_the_pilot_s_mode_ours(fly):
    async def crew(c):
        await c.hear("descending")
        uplink = c.aircraft.ports["mavlink"].up
        send = uplink.send
        uplink.send = lambda data: data[7] == mav.MAVLINK_MSG_ID_COMMAND_LONG or send(data)
        await c.reach(State.GUIDED_LANDING)
        c.inject("pad_hidden", for_s=12)
        await c.reach(State.MISSION)
        await asyncio.sleep(4)
        uplink.send = send
        c.inject("mode", mode="LAND")

    assert fly("land", *BY_AUTOPILOT, "mission.search_height_m=6", crew=crew)[0]["outcome"] == "released"


def test_a_failsafe_that_changes_no_mode_keeps_the_aircraft(fly):
    async def crew(c):
        await until(lambda: c.aircraft.copter.mode == "LAND")
        c.inject("autopilot_failsafe", mode="LAND")
        c.inject("pad_hidden", for_s=6)

    assert actions(fly("land", *BY_AUTOPILOT, crew=crew)[0]) == [("autopilot_failsafe", "release")]


def test_a_failsafe_that_leaves_it_in_guided_only_warns(fly):
    summary, _ = fly("land", "sim.faults=[{at_s=10, kind='autopilot_failsafe', for_s=3}]")
    assert summary["outcome"] == "completed" and actions(summary)[0] == ("autopilot_warning", "warn")


@pytest.mark.parametrize("before", ["", "{at_s=3, kind='mode', mode='FBWA'},"])
def test_a_plane_that_its_fence_turns_back_is_not_handed_back(fly, before):
    flying = "sim.trainer.start={north_m=97, east_m=-22, height_m=57, heading_deg=77}", "sim.parameters={}"
    faults = f"sim.faults=[{before} {{at_s=5, kind='autopilot_fence', for_s=2}}]"
    assert fly("circle", *flying, faults, "sim.time_limit_s=12")[0]["outcome"] == "released"


def test_a_return_behind_a_fence_climbs_first(fly):
    async def crew(c):
        await c.sink_to(1.0)
        c.supervisor.command("return")
        await until(lambda: c.aircraft.airframe.level.real < 22)
        assert c.aircraft.height_m > 13

    fly("land", *FAR_PAD, crew=crew)


def test_a_return_stays_under_a_ceiling_that_the_autopilot_s_own_would_cross(fly):
    fly("waypoints", BLIND, "fence={}", "limits.height_m=9", "mission.points_m=[[20, 0, 5]]")


def test_a_low_battery_does_not_break_off_a_landing_that_is_nearer_than_home(fly):
    async def crew(c):
        await c.sink_to(2.5)
        c.inject("battery", remaining=0.24)

    summary, _ = fly("land", *FAR_PAD, crew=crew)
    assert summary["outcome"] == "completed" and actions(summary)[0] == ("battery_low", "warn")


@pytest.mark.parametrize("remaining", [0.24, 0.05])
def test_once_on_the_deck_it_stays_there(fly, remaining):
    async def crew(c):
        await c.hear("committed")
        c.inject("battery", remaining=remaining)
        await asyncio.sleep(0.2)
        with pytest.raises(CommandError, match="touching down"):
            c.supervisor.command("return")

    summary, score = fly("land-moving", crew=crew, seed=100)
    assert summary["outcome"] == "completed" and score["touchdown_error_m"] < 0.15


def test_a_landing_that_the_pilot_carried_off_is_flown_again(fly):
    async def crew(c):
        await until(lambda: c.aircraft.copter.mode == "LAND")
        await asyncio.sleep(0.1)
        c.inject("takeover", for_s=12, move_m=(20, 0, 4))

    summary, score = fly("land", crew=crew)
    assert summary["outcome"] == "completed" and score["touchdown_error_m"] < 0.1
    assert score["judged"]["touchdowns"] == 2


def test_a_script_s_landing_goes_back_to_its_place(fly, tmp_path):
    async def crew(c):
        await until(lambda: c.aircraft.copter.mode == "LAND")
        await asyncio.sleep(0.1)
        c.inject("takeover", for_s=8, move_m=(0, 15, 0))
        await until(lambda: not c.aircraft.armed)
        assert abs(c.aircraft.airframe.level - 10) < 2

    (tmp_path / "card.py").write_text(
        "async def fly(flight):\n    await flight.take_off(5)\n"
        "    await flight.go_to((10, 0, -5), 3)\n    await flight.land()\n"
    )
    script = f'mission={{kind="python", start="auto", script="{tmp_path / "card.py"}"}}'
    assert fly("waypoints", BLIND, "fence={}", script, crew=crew)[0]["outcome"] == "completed"


@pytest.mark.parametrize(("seed", "delay_s"), [(100, 0.12), pytest.param(101, 0.3, marks=pytest.mark.sweep)])
def test_a_mikrokopter_on_a_slow_link_goes_back_to_its_pilot(fly, seed, delay_s):
    summary, _ = fly("hold", f"sim.faults=[{{at_s=10, kind='link_delay', delay_s={delay_s}}}]", seed=seed)
    assert actions(summary)[0] == ("link_slow", "hold") and summary["outcome"] == "released"


def test_a_landing_for_want_of_gps_becomes_a_return_when_it_is_back(fly):
    far = "fence={}", "mission.points_m=[[60, 0, 15]]", "sim.faults=[{at_s=22, kind='gps_loss', for_s=7}]"
    summary, _ = fly("waypoints", BLIND, *far)
    assert actions(summary) == [("position_lost", action) for action in ("hold", "land", "return")]


def test_the_operator_calls_off_a_landing_and_a_return_but_not_a_flat_battery(fly):
    async def crew(c):
        await until(lambda: c.aircraft.airframe.level.real > 20)
        for order, state in (("land", State.LAND), ("return", State.RETURN)):
            c.supervisor.command(order)
            await until(lambda: c.aircraft.copter.mode != "GUIDED")
            await asyncio.sleep(0.5)
            assert c.supervisor.state is state
            c.supervisor.command("hold")
            await until(lambda: c.aircraft.copter.mode == "GUIDED", 1)
        c.inject("battery", remaining=0.2)
        await c.reach(State.RETURN)
        c.supervisor.command("hold")
        await asyncio.sleep(15)
        assert c.supervisor.state is State.HOLD and c.aircraft.copter.mode == "GUIDED"
        c.inject("battery", remaining=0.09)
        await c.reach(State.LAND)
        with pytest.raises(CommandError, match="cannot be called off: the battery"):
            c.supervisor.command("hold")

    fly("waypoints", BLIND, "fence={}", "mission.points_m=[[60, 0, 8]]", crew=crew)


def test_margins_grow_with_the_stated_error_and_the_wind(fly):
    rough = "sim.navigation.position_m=1.5", "sim.wind.speed_m_s=10"
    summary, score = fly("waypoints", BLIND, *rough)
    assert summary["outcome"] == "completed" and score["fence_clearance_m"] > 2
    assert (summary["left_fence"], summary["may_have_left_fence"]) == (None, False)


def test_a_run_that_left_its_fence_says_so(fly):
    carried = "sim.faults=[{at_s=13, kind='takeover', for_s=12, move_m=[26, 0, 0]}]"
    summary, score = fly("waypoints", BLIND, carried)
    assert summary["left_fence"] == "inside the barn"
    assert [(found["what"], found["verdict"]) for found in score["findings"]] == [
        ("it broke the fence", "no worse than silence")
    ]


def test_a_low_chase_is_out_of_reach_of_a_runner_from_behind(fly):
    low = (
        "mission.height_m=3",
        "sim.runner.position_m=[-32, 0]",
        "mission.search_s=15",
        "sim.camera.rate_hz=5",
    )
    fly("chase-gimbal", *low, "mission.duration_s=5", seed=300)


def test_a_mission_that_is_handed_back_at_knee_height_does_not_dash_off(fly):
    low = "sim.faults=[{at_s=12, kind='takeover', for_s=9, move_m=[0, 0, -9]}]"
    summary, _ = fly("waypoints", BLIND, "fence={}", "mission.points_m=[[25, 0, 3], [25, 40, 1]]", low)
    assert summary["outcome"] == "completed"


def test_a_way_home_that_the_wider_margin_cuts_off_is_flown_at_the_configured_one(fly):
    corners = [[-15, -15], [15, -15], [15, -4], [45, -4], [45, -15], [75, -15]]
    corners += [[north, -east] for north, east in reversed(corners)]
    dumbbell = f"fence={{zones=[{{role='inclusion', corners_m={corners}}}]}}"
    jump = "sim.faults=[{at_s=24, kind='position_jump', jump_m=2.5}]"
    summary, _ = fly("waypoints", BLIND, dumbbell, "mission.points_m=[[60, 0, 8], [60, 0, 15]]", jump)
    assert summary["outcome"] == "completed"


def test_a_descent_that_reached_the_pad_through_a_cut_link_stays_there(fly):
    async def crew(c):
        await c.sink_to(1.0)
        c.inject("link_outage", for_s=2.4)

    summary, score = fly("land", crew=crew)
    assert ("touched_down", "land") in actions(summary) and score["judged"]["touchdowns"] == 1


def test_a_dip_towards_a_moving_deck_is_no_touchdown(fly):
    assert fly("land-moving", seed=13)[0]["outcome"] == "completed"
