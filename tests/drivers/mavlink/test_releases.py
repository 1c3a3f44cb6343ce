"""What differs between ArduPilot's releases, and between MAVLink's."""

import asyncio
import math

import pytest

from drivers.mavlink._firmware.ardupilot import Ardupilot
from estimation.frames import euler_from_quaternion
from estimation.setpoints import GimbalTarget
from estimation.state import GimbalAttitude, Home, Setup
from flightd.sim._ardupilot.payload import Gimbal
from flightd.sim.settings import SimSettings
from tests.support.bench import IDEAL, bench
from tests.support.tools import in_virtual_time, now, until


def release(version, **sim):
    return {"ardupilot": {"version": version}} | sim


@pytest.mark.parametrize("home_deg", [(78.246, 15.465), (-16.8, 179.9999)])
@pytest.mark.parametrize("version", ["4.3.7", "4.6.0"])
@in_virtual_time
async def test_home_is_where_it_armed(version, home_deg):
    async with bench(release(version, home_deg=home_deg)) as rig:
        rig.copter.airframe.level = 30 + 40j
        await asyncio.sleep(1)
        await rig.hover(2)
        assert rig.last(Home).position_ned == pytest.approx((30, 40, 0), abs=0.25)


@pytest.mark.parametrize(("version", "protocol"), [("4.3.7", 2), ("4.6.0", 2), ("4.6.0", 1)])
@in_virtual_time
async def test_a_gimbal_is_aimed(version, protocol):
    async with bench(release(version, radio=IDEAL["radio"] | {"mavlink_version": protocol})) as rig:
        rig.aircraft.autopilot.fit_gimbal(gimbal := Gimbal(SimSettings()))
        rig.driver.aim(GimbalTarget(now(), -0.7, 1.0 + math.tau))
        await asyncio.sleep(4)
        assert gimbal.truth()[1:] == pytest.approx((-0.7, 1.0), abs=0.04)


@in_virtual_time
async def test_a_second_mount_s_attitude_is_not_taken_for_the_camera_s():
    async with bench({"parameters": {"MNT2_TYPE": 1}}, gimbal="stabilised") as rig:
        rig.aircraft.autopilot.fit_gimbal(Gimbal(SimSettings()))
        rig.driver.aim(GimbalTarget(now(), -0.7, 0.0))
        await asyncio.sleep(6)
        pitches = [euler_from_quaternion(each.orientation)[1] for each in rig.all(GimbalAttitude, now() - 2)]
        assert len(pitches) > 30 and pitches == pytest.approx([-0.7] * len(pitches), abs=0.01)


@in_virtual_time
async def test_the_setup_is_read_through_heavy_loss_and_then_left_alone_in_flight():
    async with bench(release("4.5.7", radio={"loss": 0.25}), parameters={"LAND_SPEED": 30}) as rig:
        await until(lambda: rig.last(Setup) and len(rig.last(Setup).parameters) == 18, 40)
        assert (rig.last(Setup).version, rig.last(Setup).value("RTL_ALT_M", "RTL_ALT")) == ((4, 5, 7), 1500)
    async with bench(parameters={"LAND_SPEED": 30}) as rig:
        await rig.hover()
        since = now()
        await asyncio.sleep(30)
        await rig.driver.take_control()
        assert [m for t, m in rig.sent if t > since and m.get_type().startswith("PARAM")] == []


@pytest.mark.parametrize(
    ("reasons", "passes"),
    [
        ("Arm: Accels inconsistent; Arm: AHRS: EKF3 not started", True),
        ("Arm: GPS 1: Bad fix; Arm: AHRS: waiting for home", True),
        ("Arm: Need Position Estimate; Arm: RC not found", False),
        ("Arm: Hardware safety switch", False),
        ("Arm: Compass not healthy", False),
        ("FAILED, with no reason given", False),
    ],
)
def test_only_known_refusals_are_taken_to_pass_by_themselves(reasons, passes):
    assert Ardupilot(vehicle_type=2).passes_by_itself(f"the autopilot refused to arm: {reasons}") is passes
