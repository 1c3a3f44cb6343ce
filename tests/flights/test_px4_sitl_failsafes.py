"""Takeovers, hand-backs and failures on real PX4 firmware, in real time."""

import contextlib
import math
import select
import signal
import socket
import threading
import time

import pytest

from flightd.recorder import Recording
from flightd.sim.rig import find_scenario
from tests.support.card import actions
from tests.support.px4 import HOLD, LAND, OFFBOARD, POSITION, RETURN, Pilot, px4
from tests.support.sitl import daemon, logged, wait_until
from tests.support.tools import free_port, read_json

pytestmark = pytest.mark.sitl

CENTRED = 0, 0, 500, 0


class Cable:
    """Between PX4 and the daemon. It can be `cut`."""

    def __init__(self, url):
        self.cut, self._over, self._thread = False, False, threading.Thread(target=self._carry, daemon=True)
        self._near, self._far = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
        self._near.bind(("127.0.0.1", 0))
        self._far.bind(("127.0.0.1", int(url.rpartition(":")[2])))
        self.url = f"udpout:127.0.0.1:{self._near.getsockname()[1]}"
        self._thread.start()

    def close(self):
        self._over = True
        self._thread.join()
        self._near.close()
        self._far.close()

    def _carry(self):
        peers, ends = {}, (self._near, self._far)
        while not self._over:
            for end in select.select(ends, (), (), 0.1)[0]:
                data, peers[end] = end.recvfrom(4096)
                other = self._far if end is self._near else self._near
                if other in peers and not self.cut:
                    other.sendto(data, peers[other])


class Flight:
    """Out to a point 60 m north, and back."""

    def __init__(self, folder, stack, parameters):
        self._folder, self._stack, self._runs = folder, stack, 0
        url = stack.enter_context(px4(folder / "sitl", {"RTL_RETURN_ALT": 6} | parameters))
        self.cable = stack.enter_context(contextlib.closing(Cable(url)))
        self.pilot = stack.enter_context(Pilot())

    def start(self, *overrides):
        self._runs += 1
        self.out = self._folder / f"run-{self._runs}"
        ours = f"vehicle.url={self.cable.url}", f"web.bind=127.0.0.1:{free_port()}"
        route = "fence={}", "mission.points_m=[[60, 0, 6]]"
        self.process = self._stack.enter_context(
            daemon(find_scenario("waypoints"), self.out, *ours, *route, *overrides)
        )

    def under_way(self):
        self.until("Flying to")
        wait_until(lambda: self.pilot.place[0] > 15, 30)

    def until(self, text, timeout_s=60):
        wait_until(logged(self.out, text), timeout_s)

    def landed_m(self):
        """How far from home, once it has disarmed."""
        wait_until(lambda: not self.pilot.armed, 120)
        return math.hypot(*self.pilot.place[:2])

    def summary(self):
        self.process.wait(120)
        return read_json(self.out / "summary.json")

    def recorded(self, topic):
        return [m for name, m in Recording(self.out / "flight.mcap").messages() if name == topic]


@pytest.fixture
def flight(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda **parameters: Flight(tmp_path, stack, parameters)


def test_a_takeover_by_the_switch_and_by_the_sticks_and_a_hand_back_after_each(flight):
    f = flight(COM_RC_OVERRIDE=3)
    f.pilot.sticks = CENTRED
    f.start()
    f.under_way()
    switched = time.monotonic()
    f.pilot.select(POSITION)
    f.until("Released", 5)
    print(f"released within {time.monotonic() - switched:.2f} s")
    f.pilot.sticks = 0, 600, 500, 0
    time.sleep(4)
    f.pilot.sticks = CENTRED
    time.sleep(3)
    assert abs(f.pilot.place[1]) > 3  # the stream did not hinder the pilot
    f.pilot.select(OFFBOARD)
    f.until("Cleared: pilot_takeover", 5)
    time.sleep(2)
    f.pilot.sticks = 0, -800, 500, 0
    wait_until(lambda: f.pilot.mode == POSITION, 5)
    f.pilot.sticks = CENTRED
    time.sleep(3)
    f.pilot.select(OFFBOARD)
    summary = f.summary()
    assert f.pilot.modes == [OFFBOARD, POSITION, OFFBOARD, POSITION, OFFBOARD, RETURN]
    assert actions(summary).count(("pilot_takeover", "release")) == 2
    assert summary["outcome"] == "completed" and f.landed_m() < 2


def test_a_handover_in_the_air_and_a_return_that_the_pilot_chooses(flight):
    f = flight()
    f.start("mission.start=handover")
    f.until("the pilot to hand over")
    f.pilot.select((4, 2))  # its own take-off
    f.pilot.command(400, 1)
    wait_until(lambda: f.pilot.mode == HOLD and f.pilot.place[2] < -1.5, 30)
    f.pilot.select(OFFBOARD)
    f.under_way()
    f.pilot.select(RETURN)
    assert f.summary()["outcome"] == "released" and f.landed_m() < 2
    assert f.pilot.modes[-3:] == [HOLD, OFFBOARD, RETURN]


def test_a_short_cut_is_flown_through_and_a_long_one_is_left_to_the_failsafe(flight):
    f = flight(COM_OBL_RC_ACT=3)
    f.start()
    f.under_way()
    for cut_s in 0.5, 4:
        f.cable.cut = True
        time.sleep(cut_s)
        f.cable.cut = False
        time.sleep(1)
    summary = f.summary()
    assert ("autopilot_failsafe", "release") in actions(summary) and summary["outcome"] == "released"
    assert f.pilot.modes == [OFFBOARD, RETURN] and f.landed_m() < 2


@pytest.mark.parametrize("cut_s", [1.8, 4])
def test_after_a_cut_the_pilot_keeps_the_aircraft_until_handing_it_back(flight, cut_s):
    f = flight()
    f.pilot.sticks = CENTRED
    f.start()
    f.under_way()
    f.cable.cut = True
    time.sleep(cut_s)
    f.cable.cut = False
    f.until("Released", 5)
    time.sleep(3)
    assert f.pilot.modes == [OFFBOARD, POSITION] and f.pilot.speed_m_s < 0.7
    f.pilot.select(HOLD)
    time.sleep(1)
    f.pilot.select(OFFBOARD)
    assert f.summary()["outcome"] == "completed" and f.landed_m() < 2


def test_a_killed_daemon_leaves_it_returning_and_a_restart_leaves_that_alone(flight):
    f = flight(COM_OBL_RC_ACT=3)
    f.start()
    f.under_way()
    f.process.kill()
    killed, north, speed_m_s, furthest = time.monotonic(), f.pilot.place[0], f.pilot.speed_m_s, 0.0
    wait_until(lambda: f.pilot.mode == RETURN, 3)
    print(f"returning after {time.monotonic() - killed:.1f} s")
    f.start("mission.start=handover")  # which streams while it waits
    while f.pilot.place[0] > furthest - 2:
        furthest = max(furthest, f.pilot.place[0])
        time.sleep(0.1)
    print(f"flew on for {furthest - north:.1f} m from {speed_m_s:.1f} m/s")
    f.until("is in RETURN")
    assert f.landed_m() < 2 and f.pilot.modes == [OFFBOARD, RETURN]


def test_a_low_battery_brings_it_home(flight):
    f = flight(SIM_BAT_DRAIN=20)
    f.start("mission.points_m=[[200, 0, 6]]")
    f.under_way()
    f.pilot.set("SIM_BAT_MIN_PCT", 20.0)
    assert actions(f.summary()) == [("battery_low", "return")]
    assert f.pilot.modes == [OFFBOARD, RETURN] and f.landed_m() < 2


def test_a_lost_gps_is_left_to_the_failsafe(flight):
    f = flight(COM_OBL_RC_ACT=3)
    f.start("mission.points_m=[[200, 0, 6]]")
    f.under_way()
    f.pilot.set("SIM_GPS_USED", 0)
    assert ("autopilot_failsafe", "release") in actions(f.summary())
    assert f.pilot.modes == [OFFBOARD, LAND]


def test_a_refusal_to_arm_is_explained_and_not_tried_again(flight):
    f = flight(COM_ARMABLE=0)
    f.start()
    f.until("COM_ARMABLE forbids it")
    f.pilot.set("COM_ARMABLE", 1)
    f.until("stand clear", 10)
    assert not f.pilot.armed
    f.process.send_signal(signal.SIGTERM)
    assert ("start_withdrawn", "warn") in actions(f.summary())
