import re

import pytest

from estimation.inputs import InputError
from flightd.config import load_config
from tests.support.card import actions
from tests.support.sketch import sketched
from tests.support.tools import ROOT, flightd, read_json

BLOCKS = re.findall(r"```(?:toml|python)\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
SQUARE, SQUARE_SCRIPT, BY_SIGHT, BY_SIGHT_SCRIPT = BLOCKS


def written(folder, script, config=SQUARE):
    (folder / "mission.py").write_text(script)
    (folder / "my.toml").write_text(config)
    return folder / "my.toml"


def result_of(folder, script, config):
    done = flightd("sim", written(folder, script, config), "--out", folder / "run", "--set=sim.booted_s=45")
    assert done.returncode == 0, done.stderr
    return read_json(folder / "run/summary.json")["result"]


def test_the_manuals_square(tmp_path):
    assert result_of(tmp_path, SQUARE_SCRIPT, SQUARE)["off_m"] < 1


def test_the_manuals_flight_by_sight(tmp_path):
    calm = BY_SIGHT + "[sim.wind]\nspeed_m_s = 0\n"  # the example does not allow for the lean
    assert result_of(tmp_path, BY_SIGHT_SCRIPT, calm)["over_ned"] == pytest.approx([1.5, -2, -10], abs=1)


@pytest.mark.parametrize(
    ("then", "event", "detail"),
    [
        ("1 / 0", "mission_failed", "line 4: ZeroDivisionError"),
        ("raise SystemExit(0)", "mission_failed", "SystemExit"),
        ("await asyncio.sleep(60)", "setpoint_stale", ""),
        ("await flight.go_to((9000, 0, -8), 5)", "setpoint_invalid", "limits.distance_m"),
    ],
)
def test_the_supervisor_brings_a_faulty_script_home(tmp_path, then, event, detail):
    script = f"import asyncio\nasync def fly(flight, height_m):\n    await flight.take_off(4)\n    {then}\n"
    summary, _ = sketched(tmp_path, str(written(tmp_path, script)), "sim.booted_s=45")
    assert summary["events"][0]["name"] == event and detail in summary["events"][0]["detail"]
    assert "return" in dict(actions(summary)).values() and summary["outcome"] == "aborted"


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("x = 1\nasync def fly(:\n", "mission.py, line 2"),
        ("\nimport no_such_thing\n", "line 2: ModuleNotFoundError"),
        ("def fly(flight): ...", "async def fly"),
        ("async def fly(flight): ...", "mission.parameters.*height_m"),
    ],
)
def test_a_bad_script_is_refused_before_the_flight(tmp_path, script, message):
    with pytest.raises(InputError, match=message):
        load_config(written(tmp_path, script))
