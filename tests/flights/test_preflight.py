"""What keeps an ArduCopter on the ground, and what happens once a person has mended it."""

import asyncio
import shutil
from types import SimpleNamespace

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.vehicle import CommandError
from flightd.topics import State
from tests.flights.test_start import commands_nothing, take_off_by_hand
from tests.support.card import actions, card
from tests.support.tools import ROOT, in_virtual_time, now, until

SAFETY_ON = "sim.parameters.BRD_SAFETY_DEFLT=1"
BY_OPERATOR = "mission.start=operator"
ARM = mav.MAV_CMD_COMPONENT_ARM_DISARM


def refuse(flight, *reasons):
    flight.copter.arm_refusals = lambda: list(reasons)


async def warns_before_arming(flight):
    began, tunes_at = now(), flight.aircraft.autopilot.tunes_at
    tunes_at.clear()
    await until(lambda: flight.copter.armed, 15)
    assert now() - began >= 10 and len(tunes_at) >= 8 and flight.copter.uptime_s - tunes_at[0] >= 9


@pytest.mark.parametrize("checks", [1, 0])
@in_virtual_time
async def test_the_safety_switch_starts_a_warning_and_not_the_motors(tmp_path, checks):
    async with card(tmp_path, SAFETY_ON, f"sim.parameters.ARMING_CHECK={checks}") as flight:
        await commands_nothing(flight, "safety switch")
        flight.inject("safety_switch")
        await asyncio.sleep(6)
        assert "stand clear" in flight.waiting_for
        flight.inject("safety_switch")  # whoever heard it has thought again
        await commands_nothing(flight, "safety switch")
        flight.inject("safety_switch")
        await warns_before_arming(flight)


@in_virtual_time
async def test_start_is_refused_while_the_outputs_are_off_and_is_not_kept(tmp_path):
    async with card(tmp_path, SAFETY_ON, BY_OPERATOR) as flight:
        await asyncio.sleep(5)
        with pytest.raises(CommandError, match="safety switch"):
            flight.supervisor.command("start")
        flight.inject("safety_switch")
        await commands_nothing(flight, "the operator")


@in_virtual_time
async def test_an_aircraft_that_cannot_sound_the_warning_waits_for_the_operator(tmp_path):
    async with card(tmp_path, SAFETY_ON, "sim.radio.mavlink_version=1") as flight:
        await asyncio.sleep(5)
        flight.inject("safety_switch")
        await commands_nothing(flight, "cannot warn")
        flight.supervisor.command("start")
        await flight.reach(State.MISSION)


@pytest.mark.parametrize("reasons", [["Throttle too high"], ["Gyros inconsistent", "Leaning"]])
@in_virtual_time
async def test_a_start_does_not_outlast_a_refusal_that_a_person_must_mend(tmp_path, reasons):
    async with card(tmp_path, BY_OPERATOR) as flight:
        await asyncio.sleep(5)
        refuse(flight, *reasons)
        flight.supervisor.command("start")
        await asyncio.sleep(3)
        with pytest.raises(CommandError, match=reasons[-1]):
            flight.supervisor.command("start")
        refuse(flight)
        with pytest.raises(CommandError, match="only Start"):
            flight.supervisor.command("resume")
        await commands_nothing(flight, "the operator")
        flight.supervisor.command("start")
        await flight.reach(State.MISSION)
    assert actions(await flight.summary())[0] == ("start_withdrawn", "warn")


@in_virtual_time
async def test_auto_warns_once_a_person_has_mended_a_refusal(tmp_path):
    async with card(tmp_path) as flight:
        refuse(flight, "Compass not calibrated")
        await until(lambda: flight.commands(ARM))
        await asyncio.sleep(1)
        await commands_nothing(flight, "Compass not calibrated", 27)
        refuse(flight)
        await warns_before_arming(flight)


@in_virtual_time
async def test_a_refusal_that_passes_by_itself_is_waited_out(tmp_path):
    async with card(tmp_path, BY_OPERATOR, "sim.radio={loss=0, corruption=0}") as flight:
        await asyncio.sleep(5)
        refuse(flight, "Accels inconsistent", "Need Position Estimate")
        flight.supervisor.command("start")
        await asyncio.sleep(6)
        refuse(flight)
        await until(lambda: flight.copter.armed, 3)


@in_virtual_time
async def test_no_refusal_is_waited_out_for_so_long_that_someone_may_have_gone_to_look(tmp_path):
    async with card(tmp_path, BY_OPERATOR, "sim.radio={loss=0, corruption=0}") as flight:
        await asyncio.sleep(5)
        refuse(flight, "High GPS HDOP")
        flight.supervisor.command("start")
        await asyncio.sleep(13)
        refuse(flight)
        await commands_nothing(flight, "the operator")


@in_virtual_time
async def test_auto_warns_once_a_camera_has_been_plugged_in(tmp_path):
    async with card(tmp_path) as flight:
        flight.camera.dark = True
        await commands_nothing(flight, "no frames")
        flight.camera.dark = False
        await warns_before_arming(flight)


@pytest.mark.parametrize(("moved_m", "then"), [(0, State.MISSION), (10, State.RETURN)])
@in_virtual_time
async def test_a_handover_after_a_withdrawn_start_never_lands_it(tmp_path, moved_m, then):
    async with card(tmp_path, "mission.start=handover", "mission.arm_timeout_s=30") as flight:
        await asyncio.sleep(5)
        refuse(flight, "Throttle too high")
        flight.supervisor.command("start")
        await asyncio.sleep(2)
        for _ in range(10 * moved_m):
            flight.copter.airframe.level += 0.1
            await asyncio.sleep(0.05)
        refuse(flight)
        flight.inject("mode", mode="LOITER", move_m=(20, 0, 20))
        flight.tell_autopilot(mav.MAVLink_command_long_message(1, 1, ARM, 0, 1, *[0] * 6))
        await asyncio.sleep(35)
        flight.inject("mode", mode="GUIDED")
        await flight.reach(then, 3)


@in_virtual_time
async def test_arming_does_not_hide_a_pack_that_is_not_full(tmp_path):
    async with card(tmp_path, "mission.start=handover", "sim.ardupilot.charge=0.3") as flight:
        await asyncio.sleep(5)
        take_off_by_hand(flight.copter, "GUIDED")
        await commands_nothing(flight, "but the autopilot says 100%")


@in_virtual_time
async def test_a_voltage_under_load_says_nothing_of_the_charge(tmp_path):
    async with card(tmp_path, "mission.start=handover", "sim.ardupilot.charge=0.3", daemon=False) as flight:
        take_off_by_hand(flight.copter, "LOITER")
        await asyncio.sleep(12)
        flight.start_daemon()
        await commands_nothing(flight, "the pilot to hand over", 5)


@pytest.mark.parametrize(("level", "up"), [(0.1, 0), (0, 0.1)])
@in_virtual_time
async def test_an_aircraft_that_was_moved_to_mend_it_does_not_fly_the_old_plan(tmp_path, level, up):
    async with card(tmp_path) as flight:
        refuse(flight, "Check mag field: 1200, max 875, min 185")
        await until(lambda: flight.commands(ARM))
        for _ in range(100):
            flight.copter.airframe.level += level
            flight.copter.origin = 0, flight.copter.origin[1] + up
            await asyncio.sleep(0.1)
        refuse(flight)
        summary = await flight.summary()
    assert "has been moved" in summary["events"][-1]["detail"] and len(flight.commands(ARM)) == 1


@pytest.mark.parametrize(
    ("overrides", "because"),
    [
        (["vehicle.parameters.RTL_ALT_M=15"], "has RTL_ALT instead"),
        (["vehicle.parameters.RTL_ALTT=15"], "RTL_ALTT: the autopilot does not give it"),
        (["vehicle.parameters.RTL_ALT=2000.7"], "only whole numbers"),
        (["vehicle.parameters.FENCE_ENABLE=300"], "-128 to 127"),
        (["sim.ardupilot.version='4.2.3'"], "ArduPilot 4.2.3 is too old"),
        (["sim.ardupilot.charge=0.4"], "of a 4-cell lipo pack, but the autopilot says 100%"),
        (
            ["sim.ardupilot.small_board=true", "vehicle.gimbal=stabilised"],
            "MNT1_TYPE: the autopilot does not",
        ),
        (["sim.parameters.GUID_TIMEOUT=5"], "GUID_TIMEOUT: 5"),
        (["sim.parameters.GUID_OPTIONS=32"], "bit 5"),
    ],
)
@in_virtual_time
async def test_a_failed_check_keeps_it_on_the_ground_and_says_why(tmp_path, overrides, because):
    async with card(tmp_path, *overrides) as flight:
        await commands_nothing(flight, because, 8)
        assert flight.commands(mav.MAV_CMD_DO_SET_MODE) == []


@in_virtual_time
async def test_a_full_disk_keeps_it_on_the_ground(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1e6))
    async with card(tmp_path) as flight:
        await commands_nothing(flight, "move old runs", 8)


@in_virtual_time
async def test_a_parameter_that_is_mended_in_standby_is_noticed(tmp_path):
    async with card(tmp_path, "sim.parameters.GUID_OPTIONS=32") as flight:
        await commands_nothing(flight, "bit 5", 5)
        flight.copter.parameters["GUID_OPTIONS"] = 0  # and nobody is told
        await until(lambda: "stand clear" in flight.waiting_for, 12)


@in_virtual_time
async def test_nothing_read_before_a_reboot_is_believed_after_it(tmp_path):
    async with card(tmp_path, BY_OPERATOR) as flight:
        await commands_nothing(flight, "the operator", 5)
        flight.inject("reboot")
        flight.lose_down = lambda message: message.get_type() == "AUTOPILOT_VERSION"
        await commands_nothing(flight, "does not give its version", 60)


@in_virtual_time
async def test_a_wrong_name_shows_before_the_handover_and_lands_nothing(tmp_path):
    async with card(tmp_path, "mission.start=handover", "vehicle.parameters.RTL_ALT_M=15") as flight:
        await commands_nothing(flight, "RTL_ALT_M", 8)
        take_off_by_hand(flight.copter, "LOITER")
        await asyncio.sleep(12)
        flight.inject("mode", mode="GUIDED")
        await commands_nothing(flight, "RTL_ALT_M")
        assert flight.height_m > 5


@in_virtual_time
async def test_a_write_that_does_not_take_at_the_handover_returns_rather_than_lands(tmp_path):
    async with card(tmp_path, "mission.start=handover", "vehicle.parameters.LAND_SPEED=30") as flight:
        board = flight.aircraft.autopilot.board
        board.parameter = lambda name, value, read=board.parameter: read(name, None)
        flight.copter.set_mode("LOITER")
        flight.copter.arm()
        flight.inject("mode", mode="LOITER", move_m=(20, 0, 20))
        await asyncio.sleep(25)
        flight.inject("mode", mode="GUIDED")
        assert actions(await flight.summary()) == [("mission_failed", "return")]


@in_virtual_time
async def test_a_pilot_who_cannot_arm_in_guided_hands_over_from_another_mode(tmp_path):
    async with card(tmp_path, "mission.start=handover") as flight:
        await asyncio.sleep(5)
        for mode in ("GUIDED", "LOITER"):
            flight.copter.set_mode(mode)
            flight.copter.arm_by_sticks()
            assert flight.copter.armed == (mode == "LOITER")
            await asyncio.sleep(1)
        flight.copter.set_mode("GUIDED")
        await flight.mid_lane()


def going(**parameters):
    table = ", ".join(f"{name}={value}" for name, value in parameters.items())
    script = ROOT / "tests/support/far.py"
    return f"mission={{kind='python', start='auto', script='{script}', parameters={{{table}}}}}"


FAR, HIGH = going(north_m=300), going(north_m=5, height_m=100)


@pytest.mark.parametrize(
    ("mission", "killed_when"),
    [(FAR, lambda f: f.speed_m_s > 4.8), (HIGH, lambda f: f.height_m > 1), (HIGH, lambda f: f.height_m > 20)],
    ids=["flying to a point", "taking off", "climbing"],
)
@in_virtual_time
async def test_no_command_outlives_the_daemon_for_long(tmp_path, mission, killed_when):
    async with card(tmp_path, mission, "vehicle.parameters.GUID_TIMEOUT=1") as flight:
        await until(lambda: killed_when(flight), 60)
        flight.lose_up, frame = lambda message: True, flight.copter.airframe
        level, down = frame.level, frame.down
        await asyncio.sleep(30)
        assert abs(frame.level - level) < 13 and abs(frame.down - down) < 7
        flight.lose_up = lambda message: False


@in_virtual_time
async def test_guid_options_for_waypoints_does_not_freeze_it(tmp_path):
    async with card(tmp_path, FAR, "sim.parameters.GUID_OPTIONS=64") as flight:
        await until(lambda: flight.copter.airframe.level.real > 30, 40)
