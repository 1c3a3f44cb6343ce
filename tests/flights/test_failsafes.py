"""Each row of the failsafe table, flown."""

import asyncio
import math

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.vehicle import CommandError
from estimation.setpoints import PositionTarget, VelocityTarget
from flightd.missions.survey.mission import Survey
from flightd.topics import State
from tests.support.card import actions, card
from tests.support.tools import in_virtual_time, now, until


@pytest.fixture
def steer_with(monkeypatch):
    """Replaces the survey by a mission that flies north for 3 s, then submits what the test says."""

    def install(make_setpoint):
        async def fly(self, flight):
            await flight.take_off(12)
            began = now()
            while True:
                setpoint = VelocityTarget(now(), (4, 0, 0)) if now() - began < 3 else make_setpoint()
                if setpoint is not None:
                    flight._supervisor.submit(setpoint)
                await asyncio.sleep(0.05)

        monkeypatch.setattr(Survey, "fly", fly)

    return install


async def holds_then_returns(flight, event):
    await flight.reach(State.HOLD)
    await asyncio.sleep(3.2)  # without stop commands it would only now begin to brake
    assert flight.speed_m_s < 1 and flight.copter.mode == "GUIDED"
    summary = await flight.summary()
    assert actions(summary) == [(event, "hold"), (event, "return")]
    assert (
        summary["outcome"] == "aborted" and abs(flight.copter.airframe.level) < 2 and not flight.copter.armed
    )
    return summary


@pytest.mark.parametrize(
    ("make_setpoint", "event"),
    [
        (lambda: None, "setpoint_stale"),
        (lambda: VelocityTarget(now() + 1000, (4, 0, 0)), "setpoint_stale"),
        (lambda: VelocityTarget(now(), (math.nan, 0, 0)), "setpoint_invalid"),
        (lambda: VelocityTarget(math.nan), "setpoint_invalid"),
        (lambda: PositionTarget(now(), (900, 0, -12), 5), "setpoint_invalid"),
    ],
    ids=["none", "from the future", "nan", "no time", "outside the fence"],
)
@in_virtual_time
async def test_a_bad_setpoint_never_reaches_the_aircraft(tmp_path, steer_with, make_setpoint, event):
    steer_with(make_setpoint)
    async with card(tmp_path) as flight:
        await holds_then_returns(flight, event)
    assert all(math.isfinite(m.vx) and abs(m.x) < 5 for m in flight.setpoints())


@in_virtual_time
async def test_velocity_is_clamped_because_the_autopilot_does_not(tmp_path, steer_with):
    steer_with(lambda: VelocityTarget(now(), (30, 0, -9)))
    async with card(tmp_path, "limits.speed_m_s=6") as flight:
        await flight.reach(State.MISSION)
        await asyncio.sleep(14)
        assert flight.speed_m_s == pytest.approx(6, abs=0.5)
        assert flight.copter.airframe.down_velocity == pytest.approx(-2.5, abs=0.2)


@in_virtual_time
async def test_a_mission_that_dies(tmp_path, steer_with):
    steer_with(lambda: 1 / 0)
    async with card(tmp_path, "failsafe.after_hold=land", "failsafe.hold_s=4") as flight:
        summary = await flight.summary()
    assert actions(summary)[0] == ("task_died", "hold") and ("task_died", "land") in actions(summary)
    assert "ZeroDivisionError" in summary["events"][0]["detail"]
    assert flight.copter.mode == "LAND" and abs(flight.copter.airframe.level) > 8


@in_virtual_time
async def test_a_vision_task_that_dies(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.camera.image = flight.camera.image[..., 0]
        summary = await flight.summary()
    assert ("task_died", "return") in actions(summary) and summary["outcome"] == "aborted"
    assert 0.1 < summary["coverage"] < 0.9 and (flight.out / "map.geojson").exists()


@in_virtual_time
async def test_a_driver_that_dies_is_restarted_to_bring_the_aircraft_home(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        session = flight.daemon._hardware.vehicle._session
        session.ping = lambda: delattr(session, "ping") or 1 / 0
        await holds_then_returns(flight, "task_died")


@in_virtual_time
async def test_a_camera_that_stays_dark(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.camera.dark = True
        await holds_then_returns(flight, "camera_lost")


@in_virtual_time
async def test_ground_missed_in_a_short_camera_outage_is_reflown(tmp_path):
    async with card(tmp_path, "failsafe.camera_timeout_s=9") as flight:
        await flight.mid_lane()
        flight.camera.dark = True
        await asyncio.sleep(5)
        flight.camera.dark = False
        assert (await flight.summary())["coverage"] > 0.999


@in_virtual_time
async def test_a_survey_left_with_gaps_is_not_called_completed(tmp_path):
    async with card(tmp_path, "failsafe.camera_timeout_s=9", "mission.refly_passes=0") as flight:
        await flight.mid_lane()
        flight.camera.dark = True
        await asyncio.sleep(5)
        flight.camera.dark = False
        summary = await flight.summary()
    assert summary["outcome"] == "aborted" and "of the area was seen" in summary["events"][0]["detail"]


@in_virtual_time
async def test_a_lost_link_is_waited_for_and_the_survey_goes_on(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        lost = now()
        flight.inject("link_outage", for_s=60)
        await asyncio.sleep(59)
        assert flight.steering(since=lost + 2.6) == []
        summary = await flight.summary()
    assert {action for _, action in actions(summary)[:-1]} == {"hold", "clear"}
    assert summary["outcome"] == "completed" and summary["coverage"] > 0.995


@pytest.mark.parametrize(
    ("fault", "event", "outcome"),
    [("gps_loss", "position_lost", "released"), ("position_jump", "position_jump", "aborted")],
)
@in_virtual_time
async def test_a_position_that_is_lost_or_jumps(tmp_path, fault, event, outcome):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.inject(fault)
        summary = await flight.summary()
    assert actions(summary)[:2] == [(event, "hold"), (event, "land")] and flight.copter.mode == "LAND"
    assert summary["outcome"] == outcome  # without GPS, the autopilot's own failsafe soon follows


@pytest.mark.parametrize("fault", [{"kind": "gps_loss", "for_s": 2}, {"kind": "streams", "rate_hz": 0}])
@in_virtual_time
async def test_a_brief_loss_of_position_only_pauses_the_survey(tmp_path, fault):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.inject(**fault)
        assert (await flight.summary())["outcome"] == "completed"


@in_virtual_time
async def test_a_low_battery_returns_and_a_critical_one_outranks_it(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.inject("battery", remaining=0.2)
        await until(lambda: flight.copter.mode == "RTL", 4)
        flight.inject("battery", remaining=0.9)  # a battery that recovers does not resume the survey
        await asyncio.sleep(2)
        assert flight.supervisor.state is State.RETURN
        flight.inject("battery", remaining=0.05)
        summary = await flight.summary()
    assert actions(summary) == [("battery_low", "return"), ("battery_critical", "land")]
    assert flight.copter.mode == "LAND"


@in_virtual_time
async def test_a_momentary_sag_is_not_a_flat_battery(tmp_path):
    async with card(tmp_path, "failsafe.battery_low_v=15", "failsafe.battery_low=0.1") as flight:
        await flight.mid_lane()
        for remaining, seconds, state in (
            (0.4, 1, State.MISSION),
            (1, 3, State.MISSION),
            (0.4, 3.5, State.RETURN),
        ):
            flight.inject("battery", remaining=remaining)
            await asyncio.sleep(seconds)
            assert flight.supervisor.state is state


@in_virtual_time
async def test_a_breach_of_the_fence_returns(tmp_path):
    async with card(tmp_path, "limits.height_m=14") as flight:
        await flight.mid_lane()
        flight.copter.airframe.down -= 2.9  # an updraught
        summary = await flight.summary()
    assert ("fence_breached", "return") in actions(summary) and flight.copter.mode == "RTL"


@in_virtual_time
async def test_a_refused_return_becomes_a_landing(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        set_mode = flight.copter.set_mode
        flight.copter.set_mode = lambda mode: mode != "RTL" and set_mode(mode)
        flight.supervisor.command("return")
        summary = await flight.summary()
    assert actions(summary) == [("operator_return", "return"), ("return_refused", "land")]


@pytest.mark.parametrize("obstacle", ["fence", "pause"])
@in_virtual_time
async def test_an_autopilot_that_silently_will_not_go_on_is_flown_home(tmp_path, obstacle):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        if obstacle == "fence":
            flight.copter.parameters.update(FENCE_ENABLE=1, FENCE_RADIUS=25)
        else:
            flight.tell_autopilot(
                mav.MAVLink_command_long_message(1, 1, mav.MAV_CMD_DO_PAUSE_CONTINUE, *[0] * 8)
            )
        summary = await flight.summary()
    assert "no headway" in summary["events"][0]["detail"] and flight.copter.mode == "RTL"


@pytest.mark.parametrize(("setting", "mode"), [("hold", "GUIDED"), ("return", "RTL")])
@in_virtual_time
async def test_a_shutdown_in_the_air(tmp_path, setting, mode):
    async with card(tmp_path, f"failsafe.on_shutdown={setting}") as flight:
        await flight.mid_lane()
        told = now()
        flight.supervisor.shut_down()
        summary = await flight.summary()
        assert now() - told < 2 and flight.copter.mode == mode and flight.copter.armed
        assert flight.copter.target.velocity == (0, 0)
    assert summary["outcome"] == "aborted" and (flight.out / "map.png").exists()


@in_virtual_time
async def test_the_operator_s_orders(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.supervisor.command("hold")
        await asyncio.sleep(40)
        assert flight.speed_m_s < 1 and flight.supervisor.state is State.HOLD
        flight.supervisor.command("resume")
        await until(lambda: flight.speed_m_s > 3, 5)
        flight.supervisor.command("land")
        await flight.reach(State.LAND)
        with pytest.raises(CommandError, match="cannot be called off"):
            flight.supervisor.command("resume")


@in_virtual_time
async def test_motors_that_stop_in_the_air_are_never_started_again(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        stopped = now()
        flight.copter.disarm()
        summary = await flight.summary()
    assert summary["outcome"] == "aborted" and actions(summary)[-1] == ("disarmed", "warn")
    assert flight.commands(mav.MAV_CMD_COMPONENT_ARM_DISARM, since=stopped) == []


@in_virtual_time
async def test_moving_home_in_flight_does_not_move_the_ground(tmp_path):
    async with card(tmp_path) as flight:
        await flight.mid_lane()
        flight.copter.home = 0, -5.0
        flight.tell_autopilot(
            mav.MAVLink_command_long_message(1, 1, mav.MAV_CMD_REQUEST_MESSAGE, 0, 242, *[0] * 6)
        )
        await flight.reach(State.RETURN)
        assert flight.height_m == pytest.approx(12, abs=0.8)


@in_virtual_time
async def test_a_full_disk_does_not_end_the_flight(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    async with card(tmp_path) as flight:
        await flight.mid_lane()
        monkeypatch.setattr("os.fsync", full)
        summary = await flight.summary()
    assert summary["outcome"] == "completed"
    assert "No space" in summary["recording"]["problem"] and "No space" in summary["map_problem"]
