import re
import shutil
import tomllib

import pytest

from estimation.state import Airframe
from flightd._devices import DRIVERS
from flightd.config import load_config
from flightd.missions import MISSIONS
from flightd.sim.settings import NOMINAL_CALIBRATION, SCENARIOS
from tests.support.commands import assert_refused
from tests.support.tools import ROOT


@pytest.mark.parametrize("kind", MISSIONS)
@pytest.mark.parametrize("driver", DRIVERS)
def test_every_pairing_passes_check_or_is_refused(command, tmp_path, driver, kind):
    path = tmp_path / "my.toml"
    done = command("init", path, "--vehicle", driver, "--mission", kind)
    if MISSIONS[kind].airframe is Airframe.FIXED_WING and driver != "mavlink":
        assert_refused(done, "needs a fixed-wing aircraft")
        return
    assert done.returncode == 0 and f"flightd doctor {path}" in done.stderr
    assert ("calibrate camera" in done.stderr) == (MISSIONS[kind].sees is not None)
    shutil.copy(NOMINAL_CALIBRATION, tmp_path / "camera.yaml")
    shutil.copy(SCENARIOS / "trainer/leds.toml", tmp_path)
    (tmp_path / "mission.py").write_text("async def fly(flight): ...")
    checked = command("check", path)
    assert checked.returncode == 0, checked.stderr
    config = load_config(path)
    assert (config.vehicle.driver, config.mission.kind, config.start) == (driver, kind, "operator")


def test_the_line_for_a_pi_camera_fixes_the_focus_and_is_the_one_in_the_docs(command, tmp_path):
    command("init", path := tmp_path / "my.toml")
    (line,) = re.findall(r"^# (source = .*)", path.read_text(), re.MULTILINE)
    source = tomllib.loads(line)["source"]
    assert source.startswith("exec:rpicam-vid ") and "--autofocus-mode manual --lens-position 0" in source
    assert line in (ROOT / "docs/mavlink.md").read_text()


def test_refusals_write_nothing(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(MISSIONS["survey"], "airframe", Airframe.FIXED_WING)
    assert_refused(command("init", "--vehicle", "ardrone"), "survey needs a fixed-wing aircraft")
    assert_refused(command("init", "--vehicle", "kite"), "mavlink, ardrone, mikrokopter")
    assert_refused(command("init", "--mission", "picnic"), "survey")
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "flightd.toml").write_text("mine")
    assert_refused(command("init"), "never overwritten")
