"""The stand-in against what was observed on ArduCopter 4.7.0-dev."""

import math

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.sim._ardupilot.port import Autopilot
from flightd.sim._site import site_deg
from flightd.sim._world import Site
from flightd.sim.settings import SimSettings
from tests.support.bench import IDEAL, packed

STEP_S = 0.02
POSITION, VELOCITY = 0xDF8, 0xDC7


class Port:
    def __init__(self, **settings):
        self.heard, parser = [], mav.MAVLink(None)
        parser.robust_parsing = True
        self.autopilot = Autopilot(
            SimSettings(**IDEAL | settings), lambda d: self.heard.extend(parser.parse_buffer(d) or ())
        )
        self.copter, self.frame = self.autopilot.copter, self.autopilot.copter.airframe

    def command(self, command, *params):
        self.autopilot.receive(
            packed(mav.MAVLink_command_long_message(1, 1, command, 0, *params, *[0] * (7 - len(params))))
        )
        return self.heard[-1].result

    def target(self, mask, position=(0, 0, 0), velocity=(0, 0, 0), frame=1):
        self.autopilot.receive(
            packed(
                mav.MAVLink_set_position_target_local_ned_message(
                    0, 1, 1, frame, mask, *position, *velocity, *[0] * 5
                )
            )
        )

    def run(self, seconds, each=lambda: None):
        """Columns are north, its speed, height and its speed."""
        rows = []
        for _ in range(round(seconds / STEP_S)):
            each()
            self.autopilot.step(STEP_S)
            rows.append(
                (
                    self.frame.level.real,
                    self.frame.level_velocity.real,
                    -self.frame.down,
                    -self.frame.down_velocity,
                )
            )
        return np.array(rows)

    def launch(self):
        assert self.command(176, 1, 4) == self.command(400, 1) == self.command(22, *[0] * 6, 10) == 0
        return self


@pytest.fixture
def hovering():
    port = Port().launch()
    port.run(25)
    return port


@pytest.mark.parametrize(
    ("column", "size", "times", "overshoot"),
    [
        (1, 1, (0.32, 0.64, 1.24), 0.0),
        (1, 2, (0.39, 0.75, 1.31), 0.02),
        (1, 5, (0.55, 1.31, 2.35), 0.02),
        (3, 1, (0.31, 0.67, 1.07), 0.08),
        (0, 1, (0.65, 1.25, 2.05), 0.07),
        (0, 10, (1.25, 2.45, 3.81), 0.04),
        (0, 50, (2.37, 5.05, 8.05), 0.015),
        (2, 5, (1.20, 2.44, 4.00), 0.006),
    ],
)
def test_step_responses(hovering, column, size, times, overshoot):
    start = hovering.run(STEP_S)[0, column]
    north, up = (size, 0) if column < 2 else (0, size)
    if column % 2:
        response = hovering.run(14, lambda: hovering.target(VELOCITY, velocity=(north, 0, -up)))
    else:
        response = hovering.run(14, lambda: hovering.target(POSITION, position=(north, 0, -10 - up)))
    share = (response[:, column] - start) / size
    measured = [(np.argmax(share >= level) + 1) * STEP_S for level in (0.1, 0.5, 0.9)]
    assert measured == pytest.approx(times, abs=0.15, rel=0.06)
    assert share.max() - 1 == pytest.approx(overshoot, abs=0.06)


def test_stopping_distance_and_the_run_on_after_the_last_setpoint(hovering):
    start = hovering.run(15, lambda: hovering.target(VELOCITY, velocity=(5, 0, 0)))[-1, 0]
    assert hovering.run(6, lambda: hovering.target(VELOCITY))[:, 0].max() - start == pytest.approx(
        6.7, abs=0.6
    )
    start = hovering.run(15, lambda: hovering.target(VELOCITY, velocity=(2, 0, 0)))[-1, 0]
    assert hovering.run(8)[:, 0].max() - start == pytest.approx(7.7, abs=0.4)


def test_take_off_timing():
    height = Port().launch().run(12)[:, 2]
    assert [np.argmax(height > level) * STEP_S for level in (0.2, 9.5)] == pytest.approx([4.0, 9.4], abs=0.4)


def test_one_setpoint_cancels_the_take_off_and_an_idle_aircraft_disarms():
    port = Port().launch()
    port.run(0.3)
    assert (
        port.run(9, lambda: port.target(VELOCITY, velocity=(0, 0, -2)))[:, 2].max() == 0 and port.copter.armed
    )
    port.run(1)
    assert not port.copter.armed


def test_velocity_targets_ignore_the_speed_limits(hovering):
    hovering.copter.parameters["WPNAV_SPEED"] = 300
    assert hovering.run(15, lambda: hovering.target(VELOCITY, velocity=(7, 0, -5)))[
        -1, 1::2
    ] == pytest.approx((7, 5), abs=0.1)


@pytest.mark.parametrize(
    "refused",
    [
        {"mask": 0x9FF},
        {"mask": 0xDE3},
        {"mask": VELOCITY, "velocity": (math.nan, 0, 0)},
        {"mask": POSITION, "frame": 12},
    ],
)
def test_a_refused_target_cancels_the_one_in_force(hovering, refused):
    hovering.target(POSITION, position=(100, 0, -10))
    hovering.run(2)
    hovering.target(**refused)
    assert hovering.run(10)[-1, 0] < 15


def test_commands_are_refused_as_the_real_one_refuses_them(hovering):
    failed, denied = mav.MAV_RESULT_FAILED, mav.MAV_RESULT_DENIED
    assert (
        hovering.command(400, 0)
        == hovering.command(22, *[0] * 6, 20)
        == hovering.command(176, 1, 99)
        == failed
    )
    assert (
        hovering.command(176, 0, 4)
        == hovering.command(511, 30, 2500)
        == hovering.command(511, 9999, 1e5)
        == denied
    )
    assert hovering.command(31010) == mav.MAV_RESULT_UNSUPPORTED
    hovering.copter.run_failsafe("Radio Failsafe", "RTL")
    assert hovering.command(176, 1, 4) == 0  # nothing stops a companion from taking the aircraft back


def test_it_streams_nothing_until_asked():
    port = Port(booted_s=0)
    port.run(15)
    assert {m.get_type() for m in port.heard} == {"BAD_DATA", "HEARTBEAT", "TIMESYNC", "PARAM_VALUE"}


def test_after_a_reboot_the_origin_is_where_it_stands():
    port = Port()
    port.frame.level = 12 + 16j
    port.autopilot.reboot()
    for _ in range(round(45 / STEP_S)):
        port.autopilot.step(STEP_S)
    port.frame.level += 3
    for message_id in (mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN, mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED):
        port.command(mav.MAV_CMD_REQUEST_MESSAGE, message_id)
    origin, _, place, _ = port.heard[-4:]
    site = Site(*site_deg(SimSettings()))
    assert site.to_ne(origin.latitude / 1e7, origin.longitude / 1e7) == pytest.approx((12, 16), abs=0.02)
    assert (place.x, place.y, place.z) == pytest.approx((3, 0, 0), abs=0.02)
