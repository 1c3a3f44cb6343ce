import math

import numpy as np
import pytest

from control.limits import Limits
from control.tilt import TiltController, TiltSettings
from estimation.setpoints import PositionTarget, VelocityTarget
from estimation.state import Position

DT = 1 / 30


def fly(target, seconds, yaw=0.0, draught=(0.0, 0.0), pinned_s=0.0):
    """A quadcopter whose tilt lags by 0.25 s. Rows are position, velocity, yaw and the tilt commanded."""
    controller = TiltController(TiltSettings(), Limits(speed_m_s=1, acceleration_m_s2=0.5))
    position, velocity, lean, rows = np.zeros(3), np.zeros(3), 0j, []
    for step in range(round(seconds / DT)):
        tilt = controller.step(target, Position(step * DT, tuple(position), tuple(velocity)), yaw)
        wanted = 9.81 * complex(-math.tan(tilt.pitch), math.tan(tilt.roll)) * np.exp(1j * yaw)
        lean += (wanted - lean) * DT / 0.25
        velocity[:2] += (np.array([lean.real, lean.imag]) - 0.3 * velocity[:2] + draught) * DT
        velocity[2] += (-tilt.climb_m_s + 0.02 - velocity[2]) * DT / 0.4
        velocity *= step * DT >= pinned_s
        position += velocity * DT
        yaw += tilt.yaw_rate * DT
        rows.append([*position, *velocity, yaw, math.hypot(tilt.roll, tilt.pitch)])
    return np.array(rows)


@pytest.mark.parametrize("yaw", [0.0, 2.0, -3.0])
def test_it_holds_a_velocity_against_a_draught_whichever_way_it_faces(yaw):
    last = fly(VelocityTarget(0, (0.3, -0.2, 0)), 12, yaw, draught=(0.3, 0.2))[-1]
    assert last[3:5] == pytest.approx((0.3, -0.2), abs=0.005)
    assert last[6] == pytest.approx(yaw) and abs(last[2]) < 0.03


def test_it_reaches_a_point_and_turns_the_short_way():
    rows = fly(PositionTarget(0, (2, 1, -0.5), 0.5, yaw=-3.0), 15, yaw=3.0)
    assert rows[-1, :3] == pytest.approx((2, 1, -0.5), abs=0.03) and rows[:, 0].max() < 2.08
    assert rows[-1, 6] == pytest.approx(math.tau - 3.0, abs=0.01)


def test_an_aircraft_that_was_held_does_not_bolt_when_let_go():
    rows = fly(VelocityTarget(0, (0.5, 0, 0)), 40, pinned_s=30)
    assert rows[:, 7].max() <= math.radians(10) + 1e-6 and rows[:, 3].max() < 0.85
