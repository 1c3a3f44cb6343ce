"""Field conditions: the keys, and the errors of each aircraft."""

import cmath
import math
import struct
import tomllib

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from estimation.inputs import InputError
from flightd._tables.sim.conditions import FIELD
from flightd.config import Config, load_config
from flightd.sim._airframe import Airframe
from flightd.sim._ardrone.firmware import Firmware
from flightd.sim._ardrone.navdata import NavdataSender
from flightd.sim._ardupilot.port import Autopilot
from flightd.sim._multicopter import Target
from flightd.sim._multirotor import in_its_place
from flightd.sim._plane.air import Air
from flightd.sim._plane.plane import Plane
from flightd.sim._run import warn_of_mild_keys
from flightd.sim._stage import Stage
from flightd.sim.rig import find_scenario
from flightd.sim.settings import SCENARIOS, Navigation, SimSettings
from tests.support.bench import IDEAL
from tests.support.planes import needs_jsbsim
from tests.support.tools import in_virtual_time

IN_FIELD = "sim.conditions=field"


def scenario(name, *overrides):
    return load_config(find_scenario(name), overrides, simulated=True)


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@pytest.mark.parametrize("order", [1, -1])
def test_a_key_that_is_given_wins_in_either_order(order):
    sim = scenario("hold", *[IN_FIELD, "sim.navigation.yaw_deg=7"][::order]).sim
    assert (sim.navigation.yaw_deg, sim.navigation.position_m) == (7, 1.5)
    assert (sim.camera.rate_hz, sim.camera.mount_error_deg) == (20, 2)


def test_a_table_may_be_a_model():
    navigation = SimSettings(conditions="field", navigation=Navigation(yaw_deg=1.0)).navigation
    assert (navigation.yaw_deg, navigation.position_m) == (1, 1.5)


def test_recordings_and_a_fleets_copies_keep_the_values():
    config = scenario("survey-fleet", IN_FIELD, "sim.navigation.yaw_deg=1", "fleet.name=bravo")
    assert Config.model_validate(config.for_recording()).sim == config.sim
    assert in_its_place(config)[0].sim.navigation == config.sim.navigation


@pytest.mark.parametrize("mistake", ["sim.conditions=storm", "sim.navigation=3", "sim.airframe.lag=[0,1]"])
def test_a_mistake_is_named(mistake):
    with pytest.raises(InputError, match=mistake.partition("=")[0]):
        scenario("survey", IN_FIELD, mistake)


def test_no_built_in_scenario_escapes_the_field():
    for path in SCENARIOS.glob("*.toml"):
        sim = tomllib.loads(path.read_text()).get("sim", {})
        assert not any(keys.keys() & sim.get(table, {}).keys() for table, keys in FIELD.items()), path


def test_a_milder_key_is_reported(caplog):
    warn_of_mild_keys(scenario("survey"))
    warn_of_mild_keys(scenario("survey", IN_FIELD, "sim.navigation.yaw_deg=7"))
    assert not caplog.messages
    warn_of_mild_keys(scenario("survey", IN_FIELD, "sim.camera.readout_s=0", "sim.airframe.lag=[1,1]"))
    assert caplog.messages == ["Set milder than field conditions: sim.airframe.lag, sim.camera.readout_s"]


def copter_errors(seed, **settings):
    """As a copter on the ground reports them: north, its speed, yaw, the other heading, and a rate."""
    autopilot = Autopilot(SimSettings(seed=seed, booted_s=60, heading_deg=90, **settings), lambda data: None)
    autopilot.step(0.02)
    local, attitude, place = (
        autopilot._reports.by_id[number]()
        for number in (
            mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED,
            mav.MAVLINK_MSG_ID_ATTITUDE,
            mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,
        )
    )
    yaw_deg, rate_deg_s = np.degrees([attitude.yaw, attitude.rollspeed])
    return local.x, local.vx, yaw_deg - 90, place.hdg / 100 - 90, rate_deg_s


@pytest.mark.parametrize(
    ("conditions", "sizes"), [("mild", (0.3, 0, 1, 0, 0)), ("field", (1.5, 0.1, 5, 5, 1))]
)
def test_a_copters_errors(conditions, sizes):
    errors = [copter_errors(seed, conditions=conditions) for seed in range(150)]
    assert rms(errors) == pytest.approx(sizes, rel=0.2)


@pytest.mark.parametrize(("by_compass", "true_deg"), [(False, 30), (True, 23)])
def test_a_copter_that_steers_by_its_compass_points_wrong(by_compass, true_deg):
    navigation = IDEAL["navigation"] | {"compass_offset_deg": 7, "steers_by_compass": by_compass}
    assert copter_errors(0, navigation=navigation)[2] == pytest.approx(7)
    copter = Autopilot(SimSettings(**IDEAL | {"navigation": navigation}), lambda data: None).copter
    copter.set_mode("GUIDED")
    copter.arm()
    copter.take_off(3)
    for step in range(1000):
        copter.step(0.02)
        if step > 500:
            copter.steer(Target(yaw=math.radians(30)))
    assert math.degrees(copter.airframe.yaw) == pytest.approx(true_deg, abs=0.1)


@pytest.mark.parametrize(("conditions", "sizes"), [("mild", (0.15, 0.032)), ("field", (5, 0.105))])
def test_an_ardrones_errors(conditions, sizes):
    errors = []
    for seed in range(150):
        settings = SimSettings(seed=seed, conditions=conditions)
        drone = Firmware(settings, lambda text: None)
        drone.airframe.on_ground = False
        *_, yaw, _, forward, _, _ = struct.unpack("<II3fi3f", NavdataSender(drone, settings)._demo())
        errors.append((yaw / 1000, forward / 1000))
    assert rms(errors) == pytest.approx(sizes, rel=0.2)


def plane(**settings):
    sim = SimSettings(wind={"speed_m_s": 0, "gust_m_s": 0}, trainer={"start": {}}, **settings)
    return Plane(sim, sim.trainer, Air(sim), lambda text, urgent: None)


@needs_jsbsim
def test_a_planes_errors():
    errors = []
    for seed in range(60):
        flying = plane(seed=seed, conditions="field")
        frame = flying.airframe
        speed_m_s, rate = flying.velocity()[0] - frame.level_velocity.real, flying.gyros()[0] - frame.rates[0]
        errors.append((flying.place[0].real, speed_m_s, *np.degrees([flying.attitude[2] - frame.yaw, rate])))
    assert rms(errors) == pytest.approx((1.5, 0.1, 5, 1.15), rel=0.25)


@needs_jsbsim
def test_a_plane_with_more_drag_needs_more_throttle_and_with_more_lag_rolls_later():
    def flown(**airframe):
        flying = plane(airframe=airframe)
        for _ in range(2000):
            flying.force(roll=0.0)
            flying.step(0.02)
        throttle = flying.demand.throttle
        flying.force(roll=0.5)
        for _ in range(20):
            flying.step(0.02)
        return throttle, flying.airframe.roll

    throttle, roll = flown()
    assert flown(drag=(2, 2))[0] > 1.15 * throttle
    assert flown(lag=(2, 2))[1] < 0.7 * roll


def test_the_factors_scale_a_multirotors_lag_and_drag():
    frame = Airframe(0.0, drag=2, lag=2)
    frame.down, frame.on_ground, pitches = -10.0, False, []
    for _ in range(2000):
        frame.drive(0.01, 1.0, 0.0, 0, 0.2)
        pitches.append(frame.truth(0).roll_pitch_yaw[1])
    assert pitches[39] / pitches[-1] == pytest.approx(1 - 1 / math.e, abs=0.01)
    assert cmath.isclose(frame.level_velocity, 1 / 0.66, rel_tol=0.01)


@pytest.mark.parametrize("name", ["survey", "survey-lab", "hold"])
@in_virtual_time
async def test_every_multirotor_draws_its_drag_and_lag(name):
    configs = (scenario(name, IN_FIELD, f"sim.seed={seed}") for seed in range(20))
    frames = [Stage(config, None, lambda truth: None).aircraft.airframe for config in configs]
    for factors in ([frame._drag_per_s / 0.33 for frame in frames], [frame._lag for frame in frames]):
        assert 1 <= min(factors) < 1.25 and 1.75 < max(factors) <= 2
