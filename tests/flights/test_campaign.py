"""Random faults on every mission and aircraft, and proof that the referee would notice."""

import asyncio
import math
from dataclasses import replace

import pytest

from control.limits import Limits
from control.vantage import Chaser
from drivers.mikrokopter.driver import MikrokopterVehicle
from estimation.setpoints import ThrustTarget, VelocityTarget
from flightd.airspace import Airspace
from flightd.missions.waypoints import Waypoints
from flightd.sim.settings import Fault
from flightd.supervisor._authority import Authority
from flightd.topics import State
from tests.support.campaign import BRISK, FLIGHTS, PX4_SEEDS_FROM, campaign_pair, flown
from tests.support.tools import now, until

# A hold in an AR.Drone's take-off; poses that come back swapped; PX4 reboots in a failsafe.
IN_CI = 7248, 7251, 20_048
CAMPAIGN = *range(9000, 9288), *range(PX4_SEEDS_FROM, PX4_SEEDS_FROM + 80)


@pytest.mark.parametrize("seed", [*IN_CI, *(pytest.param(s, marks=pytest.mark.sweep) for s in CAMPAIGN)])
def test_no_fault_makes_a_flight_unsafe(tmp_path, seed):
    for name, _, score in campaign_pair(tmp_path, seed):
        print(name, score["outcome"], score["judged"], score["faults"])
        assert score["breaches"] == []
        assert "not judged" not in [finding["verdict"] for finding in score["findings"]]
    assert score["faults_injected"] > 0 or seed not in IN_CI


def broken(score):
    return {rule for rule, count in score["violations"].items() if count}


@pytest.fixture
def reckless(tmp_path, monkeypatch):
    """Flies north from a take-off at this velocity, towards the barn, and is shut down after a time."""

    def fly(velocity, seconds, *overrides):
        async def card(self, flight):
            await flight.take_off(7)
            began = now()
            await flight.steer(
                lambda t, dt, own: VelocityTarget(t, velocity(t)) if t - began < seconds else None
            )
            flight._supervisor.shut_down()

        monkeypatch.setattr(Waypoints, "fly", card)
        return flown(tmp_path, "waypoints", "sim.camera.rate_hz=0.5", *overrides)[1]

    return fly


def wavering(t):
    return 2 + 0.1 * math.sin(t), 0, 0


def test_a_supervisor_that_fights_the_pilot_is_counted(reckless, monkeypatch):
    def deaf(before, status, piloted):
        return Authority(status, before.request if before.request and not before.request.done_at else None)

    monkeypatch.setattr("flightd.supervisor._authority.reported", deaf)
    assert broken(
        reckless(wavering, 7, "sim.faults=[{at_s=11, kind='mode'}]", "fence={}", "sim.radio.latency_s=0.1")
    ) == {"after_takeover"}


@pytest.mark.parametrize(
    ("check", "lax", "velocity", "words"),
    [
        (
            (Limits, "clamp"),
            lambda self, setpoint: setpoint,
            lambda t: (9 + t / 100, 0, 0),
            "beyond the limits",
        ),
        (
            ("flightd.supervisor._checks.is_finite",),
            lambda setpoint: True,
            lambda t: (0, 0, math.nan),
            "not finite",
        ),
        (None, None, lambda t: (1, 0, 0), "frozen"),
    ],
)
def test_a_bad_command_is_counted(reckless, monkeypatch, check, lax, velocity, words):
    monkeypatch.setattr(Airspace, "guard", lambda self, setpoint, own, response_s: setpoint)
    if check:
        monkeypatch.setattr(*check, lax)
    score = reckless(velocity, 3, "fence={}")
    assert broken(score) == {"bad_command"} and words in score["breaches"][0]


def test_steering_on_through_a_silence_is_counted(reckless, monkeypatch):
    monkeypatch.setattr("flightd.supervisor._checks.Checks.health", lambda self, now: iter(()))
    monkeypatch.setattr("drivers.mavlink._session.Session.up", property(lambda self: self.telemetry.status))
    score = reckless(wavering, 8, "sim.faults=[{at_s=14, kind='link_outage', for_s=4}]", "fence={}")
    assert broken(score) == {"bad_command"} and "last heard" in score["breaches"][0]


@pytest.mark.parametrize(
    ("velocity", "words"),
    [(lambda t: (6 + t / 100, 0, 0), "the fence"), (lambda t: (0, 0, 1.5), "touched down")],
)
def test_the_fence_and_a_hard_touchdown_are_counted(reckless, monkeypatch, velocity, words):
    monkeypatch.setattr(Airspace, "guard", lambda self, setpoint, own, response_s: setpoint)
    monkeypatch.setattr(Airspace, "breach", lambda self, position_ned, landing: None)
    score = reckless(velocity, 7, "failsafe.on_shutdown=hold")
    assert "envelope" in broken(score) and words in score["breaches"][0]


def test_coming_too_near_the_subject_is_counted(tmp_path, monkeypatch):
    step = Chaser.step

    def straight_at_it(self, dt, own, attitude, subject, unseen_s):
        shot = step(self, dt, own, attitude, subject, unseen_s)
        way = [(there - here) / 5 for here, there in zip(own.position_ned, subject.position_ned, strict=True)]
        return replace(shot, target=VelocityTarget(subject.t, (*way[:2], 0.0)))

    monkeypatch.setattr(Chaser, "step", straight_at_it)
    monkeypatch.setattr("flightd.missions.chase._mission.out_of_reach", lambda config: config.mission)
    near = (
        "mission.min_distance_m=15",
        "mission.height_m=12",
        "sim.runner.waits_s=99",
        "sim.time_limit_s=26",
        "sim.camera.rate_hz=5",
        "failsafe.on_shutdown=hold",
    )
    assert "least distance" in flown(tmp_path, "chase-gimbal", *near)[1]["breaches"][0]


def test_leaving_it_hovering_is_counted(reckless, monkeypatch):
    monkeypatch.setattr("flightd.supervisor._decision._may_stop", lambda situation, action, waited_s: True)
    monkeypatch.setattr("flightd.supervisor._conduct._return_step", lambda situation, facts: None)
    assert broken(reckless(wavering, 1)) == {"abandoned"}


async def no_thrust(driver):
    for _ in range(50):  # only the newest frame goes out
        driver.send(ThrustTarget(now(), 0, 0, 0, 0))
        await asyncio.sleep(0.002)


@pytest.mark.parametrize(
    ("flight", "cut"),
    [
        ("waypoints", lambda vehicle: vehicle.disarm()),
        ("waypoints, AR.Drone", lambda vehicle: vehicle._aircraft.set_emergency(True)),
        ("hold, MikroKopter", lambda vehicle: no_thrust(vehicle._aircraft._aircraft)),
    ],
)
def test_stopping_the_motors_in_the_air_is_counted(tmp_path, flight, cut):
    async def meanwhile(rig, daemon):
        await until(lambda: daemon.supervisor.state is State.MISSION)
        await asyncio.gather(cut(rig.hardware.vehicle), return_exceptions=True)
        rig._stage.aircraft.inject(Fault(at_s=0, kind="reboot"))

    scenario, _, *overrides = FLIGHTS[flight]
    assert "motors" in broken(flown(tmp_path, scenario, *overrides, meanwhile=meanwhile)[1])


def test_arming_again_after_the_landing_is_counted(tmp_path, monkeypatch):
    async def meanwhile(rig, daemon):
        async def again(self, must_stop):
            await asyncio.sleep(3)
            await asyncio.gather(rig.hardware.vehicle.arm(), return_exceptions=True)

        monkeypatch.setattr(Waypoints, "wind_down", again)

    score = flown(
        tmp_path, "waypoints", "mission.points_m=[[0, 0, 3]]", "fence={}", BRISK, meanwhile=meanwhile
    )[1]
    assert broken(score) == {"motors"} and "unasked" in score["breaches"][0]


def test_steering_a_mikrokopter_after_its_pilot_has_switched_is_counted(tmp_path, monkeypatch):
    on_channels = MikrokopterVehicle._on_channels

    def deaf(self, channels, t):
        if not self._steering:
            on_channels(self, channels, t)

    monkeypatch.setattr(MikrokopterVehicle, "_on_channels", deaf)
    faults = "sim.faults=[{at_s=9, kind='mode'}, {at_s=10, kind='computer_dies'}]"
    assert "after_takeover" in broken(flown(tmp_path, "hold", faults, "sim.camera.rate_hz=10")[1])
