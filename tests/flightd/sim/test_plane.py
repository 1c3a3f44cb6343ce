import cmath
import math
import sys

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from estimation.inputs import InputError
from flightd._tables.sim.plane import Trainer
from flightd.sim._plane.air import Air
from flightd.sim._plane.port import PlanePort
from flightd.sim._plane.score import score_circle, score_slot
from flightd.sim._world import Truth
from flightd.sim.settings import SimSettings
from tests.support.bench import packed
from tests.support.planes import needs_jsbsim

CALM = SimSettings(booted_s=30, wind={"speed_m_s": 0, "gust_m_s": 0})


class Bench:
    def __init__(self, **trainer):
        self.sent = []
        self.port = PlanePort(CALM, Trainer(**trainer), Air(CALM), self.sent.append)
        self.plane = self.port.plane

    def command(self, command, *params):
        message = mav.MAVLink_command_long_message(1, 1, command, 0, *params, *[0] * (7 - len(params)))
        self.port.receive(packed(message, 255, 190))
        return mav.MAVLink(None).decode(bytearray(self.sent[-1])).result

    def fly(self, seconds, bank_deg=None):
        for _ in range(round(seconds / 0.02)):
            if bank_deg is not None:
                q = math.cos(half := math.radians(bank_deg) / 2), math.sin(half), 0, 0
                target = mav.MAVLink_set_attitude_target_message(0, 1, 1, 0xFE, q, 0, 0, 0, 0)
                self.port.receive(packed(target, 255, 190))
            self.port.step(0.02)
        return math.degrees(self.plane.airframe.roll)


def test_without_jsbsim_the_install_command_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "jsbsim", None)
    with pytest.raises(InputError, match="pip install"):
        Bench()


@needs_jsbsim
def test_it_takes_off_only_in_takeoff_mode():
    bench = Bench(mass_kg=4.8)
    bench.command(mav.MAV_CMD_DO_SET_MODE, 1, 15)
    bench.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1)
    assert bench.command(mav.MAV_CMD_NAV_TAKEOFF, *[0] * 6, 30) == mav.MAV_RESULT_FAILED
    bench.fly(3)
    assert bench.plane.armed and bench.plane.landed
    bench.command(mav.MAV_CMD_DO_SET_MODE, 1, 13)
    bench.fly(40)
    assert bench.plane.airframe.down == pytest.approx(-50, abs=4)
    assert bench.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 0) == mav.MAV_RESULT_FAILED


@needs_jsbsim
def test_a_bank_is_taken_as_fast_as_by_the_real_one_and_held_for_three_seconds():
    bench = Bench(start={})
    bench.fly(5, 30)
    assert bench.fly(0.6, -30) > -24 > bench.fly(0.6, -30)
    assert bench.fly(2.8) < -25
    bench.fly(0.5)
    assert bench.plane.demand.roll != pytest.approx(math.radians(-30), abs=0.01)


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
    assert score["leader_frame_vertical_rms_m"] == pytest.approx(0.2)
    assert score_slot(own, leader, Air(CALM), (10, 0, 0), None)["lateral_rms_m"] is None
    assert score_circle(own, (0, 0, -60), 100)["radial_rms_m"] == pytest.approx(0.3)
    assert score_circle(own, (0, 0, -60), 110)["radial_rms_m"] is None
