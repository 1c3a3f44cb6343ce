"""Two flights from one process, on real ArduCopter firmware in real time."""

import signal
import subprocess
import time

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.recorder import Recording
from flightd.sim.rig import find_scenario
from tests.flights.test_serve import get
from tests.flights.test_sitl_failsafes import BRISK
from tests.support.sitl import GroundStation, arducopter, wait_until
from tests.support.tools import FLIGHTD, free_port

pytestmark = pytest.mark.sitl


def test_two_flights_with_a_reboot_between(tmp_path):
    page, runs = free_port(), tmp_path / "runs"

    def status():
        return get(page, "status")

    def uptime_s():
        return (status().get("link") or {}).get("vehicle_uptime_s")

    with arducopter(tmp_path / "sitl", 30, BRISK) as port:
        ours = f"vehicle.url=tcp:127.0.0.1:{port}", f"web.bind=127.0.0.1:{page}"
        settings = (f"--set={entry}" for entry in (*ours, "fence={}", "mission.points_m=[[15, 0, 6]]"))
        with subprocess.Popen(
            [*FLIGHTD, "serve", find_scenario("waypoints"), "--out", runs, *settings]
        ) as process:
            try:
                wait_until(lambda: status().get("last_flight") and status()["ready"], 300)
                station = GroundStation(port + 2)
                station.wait_for("HEARTBEAT")
                station.mav.command_long_send(1, 1, mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN, 0, 1, *[0] * 6)
                wait_until(lambda: (uptime_s() or 99) < 30, 60)
                wait_until(lambda: status()["ready"], 120)
                time.sleep(15)
                assert status()["state"] == "standby" and not status()["vehicle"]["armed"]
                process.send_signal(signal.SIGUSR1)
                wait_until(lambda: len(get(page, "flights")) == 2 and status()["state"] == "standby", 300)
                flights = get(page, "flights")
                process.terminate()
                assert process.wait(30) == 0
            finally:
                process.kill()

    assert [flight["outcome"] for flight in flights] == ["completed"] * 2 and len(list(runs.iterdir())) == 2
    for flight in flights:
        messages = Recording(runs / flight["name"] / "flight.mcap").messages()
        assert max(m["position_ned"][0] for topic, m in messages if topic == "vehicle/position") > 13
