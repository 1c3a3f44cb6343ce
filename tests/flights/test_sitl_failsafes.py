"""Takeovers, the autopilot's own failsafes and the fence, on real ArduCopter firmware in real time."""

import contextlib
import json
import time
import urllib.error
import urllib.request

import pytest

from flightd.recorder import Recording
from flightd.sim.rig import find_scenario
from tests.support.card import actions
from tests.support.sitl import GroundStation, arducopter, daemon, logged, wait_until
from tests.support.tools import free_port, read_json

pytestmark = pytest.mark.sitl

LAND = 9
BRISK = {"RTL_LOIT_TIME": 0, "LAND_ALT_LOW": 200, "RTL_ALT": 1000}
OUT_AND_BACK = "fence={}", "mission.points_m=[[50, 0, 10]]"


class Flight:
    def __init__(self, out, process, port, page):
        self.out, self._process, self._port, self._page = out, process, port, page

    def until(self, text, timeout_s=200):
        wait_until(logged(self.out, text), timeout_s)

    def station(self):
        return GroundStation(self._port + 2)

    def order(self, name):
        url, headers = f"http://127.0.0.1:{self._page}/api/commands", {"Content-Type": "application/json"}
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(
            urllib.request.Request(url, json.dumps({"command": name}).encode(), headers)
        ) as reply:
            return json.load(reply)

    def kill(self):
        self._process.kill()

    def summary(self):
        self._process.wait(300)
        return read_json(self.out / "summary.json")

    def recorded(self, topic):
        return [m for name, m in Recording(self.out / "flight.mcap").messages() if name == topic]

    def modes(self):
        modes = [status["mode"] for status in self.recorded("vehicle/status") if status["armed"]]
        return [mode for mode, before in zip(modes, [None, *modes], strict=False) if mode != before]


@contextlib.contextmanager
def flight(folder, instance, parameters, *overrides):
    page = free_port()
    with arducopter(folder / "sitl", instance, BRISK | parameters) as port:
        ours = f"vehicle.url=tcp:127.0.0.1:{port}", "camera.source=sim", "sim.camera.rate_hz=0.5"
        with daemon(
            find_scenario("waypoints"), folder / "run", *ours, f"web.bind=127.0.0.1:{page}", *overrides
        ) as process:
            yield Flight(folder / "run", process, port, page)


def test_a_battery_failsafe_during_our_return_keeps_the_aircraft(tmp_path):
    with flight(tmp_path, 20, {"BATT_FS_LOW_ACT": 2, "BATT_LOW_TIMER": 1}, *OUT_AND_BACK) as f:
        f.until("is in RTL")
        station = f.station()
        station.mav.param_set_send(1, 1, b"BATT_LOW_VOLT", 20.0, 9)
        f.until("Released", 30)
        with pytest.raises(urllib.error.HTTPError):
            f.order("hold")
        assert ("autopilot_failsafe", "release") in actions(f.summary())
    assert f.modes() == ["GUIDED", "RTL"]


def test_hold_calls_off_a_return_and_the_pilot_s_landing_is_left_alone(tmp_path):
    with flight(tmp_path, 21, {}, *OUT_AND_BACK) as f:
        f.until("is in RTL")
        time.sleep(2)
        f.order("hold")
        time.sleep(5)
        station = f.station()
        station.set_mode(LAND)
        summary = f.summary()
    assert f.modes() == ["GUIDED", "RTL", "GUIDED", "LAND"] and summary["outcome"] == "released"


def test_the_autopilot_s_own_fence_is_not_overridden(tmp_path):
    fence = {"FENCE_ENABLE": 1, "FENCE_TYPE": 2, "FENCE_RADIUS": 300, "FENCE_ACTION": 1}
    with flight(tmp_path, 22, fence, "fence={}", "mission.points_m=[[120, 0, 10]]") as f:
        f.until("Flying to")
        time.sleep(12)
        station = f.station()
        station.mav.param_set_send(1, 1, b"FENCE_RADIUS", 30.0, 9)
        assert f.summary()["outcome"] == "released"
    assert f.modes() == ["GUIDED", "RTL"] and any(s["failsafe"] for s in f.recorded("vehicle/status"))


def test_a_lost_gps_ends_in_the_autopilot_s_own_landing(tmp_path):
    with flight(tmp_path, 23, {}, "fence={}", "mission.points_m=[[150, 0, 10]]") as f:
        f.until("Flying to")
        station = f.station()
        station.mav.param_set_send(1, 1, b"SIM_GPS1_ENABLE", 0.0, 9)
        assert ("autopilot_failsafe", "release") in actions(f.summary())
    assert f.modes() == ["GUIDED", "LAND"]


def test_a_return_behind_a_fence_climbs_and_goes_round(tmp_path):
    low = "fence.floor_m=-1", "mission.points_m=[[55, 0, 10], [55, 0, 2]]"
    with flight(tmp_path, 24, {}, *low) as f:
        summary = f.summary()
    assert (summary["outcome"], summary["left_fence"]) == ("completed", None)
    assert read_json(f.out / "score.json")["fence_breaches"] == 0 and f.recorded("vehicle/accuracy")
    began = next(s["t"] for s in f.recorded("supervisor/status") if s["state"] == "return")
    places = (p["position_ned"] for p in f.recorded("vehicle/position") if p["t"] > began)
    assert min(-down for north, _, down in places if 10 < north < 50) > 8.5
