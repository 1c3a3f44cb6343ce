import json

import numpy as np
import pytest

from estimation.frames import quaternion_from_euler
from estimation.identify import identify
from estimation.inputs import InputError
from estimation.state import Attitude, Position
from estimation.wing_model import WingModel, load_model, model_file
from estimation.wings import AirData, WingTarget
from flightd.cli._identify import identify as command


def flown(seconds, stirred=1.0):
    """An aircraft with known constants, at 100 steps a second, and noisy sensors at 20."""
    rng, t = np.random.default_rng(0), np.arange(0, seconds, 0.01)
    waves = [np.sin(np.outer(t, rng.uniform(0.3, 4, 6))).sum(axis=1) * stirred for _ in range(3)]
    commands = np.column_stack(waves) * (0.08, 0.02, 0.08) + (0, 0.05, 0.4)
    roll, pitch, climb, v = 0.0, 0.05, 0.0, 20.0
    for i, now in enumerate(t):
        late = commands[max(i - 15, 0)]
        roll += 0.01 * (0.9 * late[0] - roll) / 0.4
        pitch += 0.01 * (late[1] - pitch) / 0.6
        climb += 0.01 * (v * (pitch - 0.05 - 0.08 * (400 / v**2 / np.cos(roll) - 1)) - climb) / 0.3
        v += 0.01 * (6 * (commands[i, 2] - 0.4) - 0.25 * (v - 20) - 9.81 * climb / v)
        if i % 5 == 0:
            yield WingTarget(now, *commands[i])
            yield Attitude(now, quaternion_from_euler(*rng.normal((roll, pitch, 0), 0.002)), (0, 0, 0))
            yield Position(now, (0, 0, 0), (v, 0, rng.normal(-climb, 0.05)))
            yield AirData(now, rng.normal(v, 0.15), commands[i, 2])


def test_known_constants_are_recovered():
    result = identify(flown(90))
    known = {"delay_s": 0.15, "roll_lag_s": 0.4, "roll_gain": 0.9, "pitch_lag_s": 0.6, "path_lag_s": 0.3}
    known |= {"trim_pitch": 0.05, "trim_throttle": 0.4, "thrust_m_s2": 6, "drag_per_s": 0.25}
    assert result.model.model_dump(include=set(known)) == pytest.approx(known, rel=0.15)
    assert min(result.fit.values()) > 0.8 and result.held_out_s > 20


@pytest.mark.parametrize(
    ("flight", "cause"), [((20,), "unbroken flight"), ((45, 0.0), "hardly moves"), ((0,), "no roll")]
)
def test_a_flight_that_shows_too_little_is_refused(flight, cause):
    with pytest.raises(InputError, match=cause):
        identify(flown(*flight))


def test_a_real_arduplane_log_gives_a_model_that_predicts_it(shared, tmp_path, capsys):
    log, out = shared / "ardupilot/plane_guided.tlog", tmp_path / "model.json"
    command(log, out)
    assert min(json.loads(capsys.readouterr().out)["held_out_fit"].values()) > 0.9
    assert 20 < load_model(out).airspeed_m_s < 23
    with pytest.raises(InputError, match="never overwritten"):
        command(log, out)
    with pytest.raises(InputError, match="fixed-wing"):
        command(shared / "ardupilot/copter_guided.tlog", tmp_path / "copter.json")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "newer flightd"),
        ({"model": {}}, "is missing"),
        ({"model": WingModel().model_dump() | {"roll_lag_s": -1}}, "model.roll_lag_s"),
        ({"format_version": None}, "not a model"),
    ],
)
def test_a_bad_model_file_is_refused(tmp_path, change, cause):
    (tmp_path / "model.json").write_text(json.dumps(model_file(WingModel(), {}) | change))
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / "model.json")
