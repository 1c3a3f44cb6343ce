"""Holding over a pad and landing on it, on real ArduCopter firmware, in real time."""

import pytest

from flightd.sim.rig import find_scenario
from tests.support.sitl import NO_GPS, arducopter, daemon, logged, wait_until
from tests.support.tools import read_json

pytestmark = pytest.mark.sitl

BY_AUTOPILOT = "mission.method=autopilot", "vehicle.parameters={PLND_ENABLED=1, PLND_TYPE=1, PLND_OPTIONS=1}"


def fly(tmp_path, instance, scenario, *overrides, parameters=None, stop_at=None):
    out = tmp_path / "run"
    with arducopter(tmp_path / "sitl", instance, parameters) as port:
        link = f'vehicle={{driver="mavlink", url="tcp:127.0.0.1:{port}"}}'
        with daemon(find_scenario(scenario), out, link, *overrides) as process:
            if stop_at is not None:
                wait_until(logged(out, stop_at), 200)
                process.terminate()
            assert process.wait(200) == 0 or stop_at
    print(score := read_json(out / "score.json"))
    return score


def test_landing_on_a_pad_that_stands_still(tmp_path):
    assert fly(tmp_path, 10, "land")["touchdown_error_m"] <= 0.08


def test_landing_on_a_pad_that_moves(tmp_path):
    """SITL's ground stands still, so after the touchdown the aircraft is dragged, and may never disarm."""
    moving = "sim.pad.height_m=0", "sim.pad.passes_s=58"
    assert fly(tmp_path, 11, "land-moving", *moving, stop_at="Landing here")["touchdown_error_m"] <= 0.15


def test_the_autopilot_lands_on_the_target_it_is_fed(tmp_path):
    score = fly(tmp_path, 12, "land", *BY_AUTOPILOT, parameters={"PLND_ENABLED": 1, "PLND_TYPE": 1})
    assert score["touchdown_error_m"] <= 0.3


def test_holding_by_sight_with_no_gps(tmp_path):
    score = fly(tmp_path, 13, "hold", "navigation.mode=pad", "mission.duration_s=25", parameters=NO_GPS)
    assert score["position_rms_m"] <= 0.15
