import pytest

from estimation.state import Airframe, Battery, LinkHealth, Parameter, Regime, Setup, VehicleStatus
from flightd._preflight import check_aircraft
from flightd.config import load_config
from flightd.topics import Verdict

CONFIG = 'vehicle = { url = "sim" }\nmission = { kind = "waypoints", points_m = [[1, 0, 1]] }\n'
MOCAP, GIMBAL = 'mocap={ url = "sim", body = "drone" }', "vehicle.gimbal=servo"
OK, WARN, FAIL = Verdict.OK, Verdict.WARN, Verdict.FAIL


@pytest.fixture
def verdicts(tmp_path):
    def judge(stored=None, overrides=(), *, version=(4, 6, 0), protocol=2, battery=(16.7, 1.0)):
        (tmp_path / "flightd.toml").write_text(CONFIG)
        config = load_config(tmp_path / "flightd.toml", overrides)
        setup = Setup(0, True, version, protocol, tuple(Parameter(*each) for each in (stored or {}).items()))
        status = VehicleStatus(0, Airframe.MULTIROTOR, "LOITER", Regime.OTHER, False, False, True, False)
        pack = Battery(0, *battery)
        link = LinkHealth(0, True, None, 0, 0, None, None)
        return {f.subject: f.verdict for f in check_aircraft(config, link, status, None, pack, setup, pack)}

    return judge


@pytest.mark.parametrize(
    ("stored", "overrides", "verdict"),
    [
        ({"RTL_ALT": 1500}, [], OK),
        ({"RTL_ALT": 15000}, [], WARN),
        ({"RTL_ALT_M": 150}, [], WARN),
        ({"WP_ACC": 2.5}, [], OK),
        ({"WPNAV_ACCEL": 100}, [], WARN),
        ({"ARMING_CHECK": 0}, [], WARN),
        ({"ARMING_SKIPCHK": 0}, [], OK),
        ({"GUID_TIMEOUT": 3}, [], WARN),
        ({"GUID_TIMEOUT": 5}, ["vehicle.parameters.GUID_TIMEOUT=1"], OK),
        ({"GUID_TIMEOUT": 1}, ["vehicle.parameters.GUID_TIMEOUT=9"], FAIL),
        ({"EK3_SRC1_POSXY": 3}, [MOCAP], FAIL),
        ({"MNT1_TYPE": 0}, [GIMBAL], FAIL),
        ({"MNT1_TYPE": 0}, [GIMBAL, "vehicle.parameters.MNT1_TYPE=1"], FAIL),
        ({"RALLY_TOTAL": 2}, [], WARN),
        ({"RALLY_INCL_HOME": 0, "RALLY_TOTAL": 2}, [], FAIL),
        ({"BATT_CAPACITY": 3300}, [], WARN),
        ({"BATT_CAPACITY": 5000}, [], OK),
        ({"BATT_FS_LOW_ACT": 0, "BATT_LOW_VOLT": 14}, [], WARN),
        ({"BATT_FS_LOW_ACT": 2, "BATT_LOW_VOLT": 10.5}, [], WARN),
        ({"BATT_FS_LOW_ACT": 2, "BATT_LOW_VOLT": 14}, [], OK),
    ],
)
def test_parameters_are_judged_in_either_spelling(verdicts, stored, overrides, verdict):
    assert verdicts(stored, overrides)[next(iter(stored))] is verdict


def test_what_a_small_board_lacks_fails_only_if_it_is_needed(verdicts):
    assert verdicts({}, [MOCAP])["VISO_TYPE"] is FAIL and verdicts({}, [GIMBAL])["MNT1_TYPE"] is FAIL
    assert not {"VISO_TYPE", "MNT1_TYPE", "RALLY_TOTAL"} & verdicts().keys()


@pytest.mark.parametrize(
    ("version", "verdict"),
    [((4, 2, 3), FAIL), ((4, 3, 0), OK), ((4, 7, 9), OK), ((4, 8, 0), WARN), (None, FAIL)],
)
def test_releases(verdicts, version, verdict):
    assert verdicts(version=version)["firmware"] is verdict


def test_a_gimbal_whose_attitude_cannot_be_had_fails(verdicts):
    assert verdicts({}, [GIMBAL], protocol=1)["gimbal"] is FAIL
    assert verdicts({"MNT2_TYPE": 1}, [GIMBAL], version=(4, 3, 7))["gimbal"] is FAIL
    assert "gimbal" not in verdicts({"MNT2_TYPE": 1}, [GIMBAL], version=(4, 5, 0))


@pytest.mark.parametrize(
    ("battery", "overrides", "verdict"),
    [
        ((12.6, 1.0), [], OK),
        ((25.0, 1.0), ["failsafe.battery_cells=6"], OK),
        ((15.2, 1.0), [], FAIL),  # a pack at its storage voltage
        ((15.3, 0.5), [], OK),
        ((21.0, 1.0), [], WARN),  # five full cells, or six flat ones
        ((21.0, 1.0), ["failsafe.battery_cells=6"], FAIL),
        ((25.0, 1.0), ["failsafe.battery_cells=4"], FAIL),
        ((14.8, 0.6), [], FAIL),
        ((14.8, 0.6), ["failsafe.battery_chemistry=li-ion"], OK),
        ((13.4, 1.0), ["failsafe.battery_chemistry=other"], None),
    ],
)
def test_the_percentage_is_checked_against_the_voltage(verdicts, battery, overrides, verdict):
    assert verdicts({}, overrides, battery=battery).get("charge") is verdict
