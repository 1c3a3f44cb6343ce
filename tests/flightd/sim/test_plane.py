import asyncio
import cmath
import importlib.util
import math
import sys

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from control.circle import CircleSettings, CircleTracker
from control.formation import Formation, FormationSettings, Phase
from control.lqg import WingLimits
from drivers.vehicle import RefusedError
from estimation.inputs import InputError
from estimation.wing_model import WingModel
from estimation.wings import WingTarget
from flightd.sim._plane.air import Air
from flightd.sim._plane.score import score_circle, score_estimates, score_slot
from flightd.sim._world import Truth
from flightd.sim.settings import SimSettings
from tests.support.tools import in_virtual_time, now, running, until
from tests.support.wings import Flown, Pair

CALM = SimSettings(booted_s=30, wind={"speed_m_s": 0, "gust_m_s": 0})
needs_jsbsim = pytest.mark.skipif(not importlib.util.find_spec("jsbsim"), reason="JSBSim is not installed")


def test_without_jsbsim_the_install_command_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "jsbsim", None)
    with pytest.raises(InputError, match="pip install"):
        Flown(CALM)


@needs_jsbsim
@in_virtual_time
async def test_it_takes_off_only_by_arming_in_takeoff_mode():
    flown = Flown(SimSettings(booted_s=30), mass_kg=4.8)
    session, plane = flown.crew.session, flown.aircraft.plane
    async with running(flown.run()):
        await until(lambda: session.up)
        await session.command("mode", mav.MAV_CMD_DO_SET_MODE, 1, 15)
        with pytest.raises(RefusedError):
            await session.command("take off", mav.MAV_CMD_NAV_TAKEOFF, *[0] * 6, 30)
        await session.command("mode", mav.MAV_CMD_DO_SET_MODE, 1, 13)
        await session.command("arm", mav.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        await asyncio.sleep(40)
        assert plane.airframe.down == pytest.approx(-50, abs=4) and session.status.airborne
        with pytest.raises(RefusedError):
            await session.command("disarm", mav.MAV_CMD_COMPONENT_ARM_DISARM, 0)


@needs_jsbsim
@in_virtual_time
async def test_a_bank_is_taken_as_fast_as_by_the_real_one_and_held_for_three_seconds():
    flown = Flown(CALM, start={})
    frame = flown.aircraft.plane.airframe
    async with running(flown.run()):
        flown.crew.steer = lambda estimate: WingTarget(estimate.t, math.radians(30))
        await asyncio.sleep(6)
        flown.crew.steer, began = lambda estimate: WingTarget(estimate.t, math.radians(-30)), now()
        await until(lambda: frame.roll < math.radians(-24))
        assert 0.7 < now() - began < 1.3
        flown.crew.steer = lambda estimate: None
        await asyncio.sleep(2.8)
        assert frame.roll < math.radians(-25)
        await asyncio.sleep(0.5)
        assert flown.aircraft.plane.demand.roll != pytest.approx(math.radians(-30), abs=0.01)


@needs_jsbsim
@in_virtual_time
async def test_the_parts_together_close_to_the_slot_and_hold_it():
    def tracker():
        return CircleTracker((0, 0, -60), CircleSettings(), WingModel(), WingLimits())

    pair = Pair(CALM, {"north_m": 97, "east_m": -25, "height_m": 54, "heading_deg": 76})
    formation = Formation(tracker(), FormationSettings(), WingModel(), WingLimits())
    pair.leader.crew.steer, pair.own.crew.steer = tracker().step, formation.step
    async with running(pair.run()):
        await until(lambda: formation.phase is Phase.HOLD)
        held = now() + 5, now() + 20
        await asyncio.sleep(20)
    score = score_slot(pair.own.truths, pair.leader.truths, pair.air, (10, 0, 0), held)
    assert score["lateral_rms_m"] < 0.15 and score["vertical_rms_m"] < 0.15 and score["min_separation_m"] > 9
    score = score_estimates(pair.own.truths, pair.leader.truths, pair.own.crew.estimates[-200:])
    assert score["lateral_estimate_rms_m"] < 0.08 and score["longitudinal_estimate_rms_m"] < 0.2


def test_the_scores_measure_known_errors():
    def circling(radius_m, behind_m, down):
        for step in range(1000):
            spoke = cmath.rect(1, (13 * step / 50 - behind_m) / 100)
            place, velocity = radius_m * spoke, 13j * spoke
            yield Truth(
                step / 50,
                (place.real, place.imag, down),
                (velocity.real, velocity.imag, 0),
                (0, 0, 0),
                (0, 0, 0),
            )

    leader, own = list(circling(100, 0, -60)), list(circling(99.7, 11, -59.8))
    score = score_slot(own, leader, Air(CALM), (10, 0.1, 0), (5, 20))
    figures = [score[f"{axis}_rms_m"] for axis in ("longitudinal", "lateral", "vertical")]
    assert figures == pytest.approx([1.0, 0.2, 0.2], abs=0.01)
    assert score_slot(own, leader, Air(CALM), (10, 0, 0), None)["lateral_rms_m"] is None
    assert score_circle(own, (0, 0, -60), 100)["radial_rms_m"] == pytest.approx(0.3)
    assert score_circle(own, (0, 0, -60), 110)["radial_rms_m"] is None
