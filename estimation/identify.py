"""Fits a `WingModel` to a flight, and tries it on a part of the flight that the fit did not see.

The error that is minimised is that of a simulation through each short window. Regressing on differences
between samples would let the sensors' noise shorten every lag.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

from estimation.frames import Array, euler_from_quaternion
from estimation.inputs import InputError
from estimation.state import Attitude, GlobalPosition, Position, Stamped
from estimation.wing_model import WingModel
from estimation.wings import GRAVITY_M_S2, AirData, WingTarget

_STEP_S, _WINDOW_S = 0.05, 5.0
_LONGEST_DELAY = 8  # steps
_GAP_S = 1.2
_FLYING_M_S = 8.0
_STEEPEST = 1.0  # the bank beyond which no linear model holds
_FEWEST_WINDOWS, _HELD_OUT_EVERY = 6, 3
_LEAST_SPREAD = {"roll_command": 0.02, "pitch_command": 0.008, "throttle": 0.02}

_Windows = dict[str, Array]  # by signal, one row for each window


@dataclass(frozen=True, slots=True)
class Identified:
    model: WingModel
    fit: dict[str, float]  # the share of each signal's variance that the commands alone predict, held out
    fitted_s: float
    held_out_s: float


class _Equation(NamedTuple):
    lag_s: float
    weights: list[float]
    error: float


def identify(messages: Iterable[Stamped]) -> Identified:
    """From attitude, position, air data and targets that give pitch. Too little raises `InputError`."""
    signals = _windows(messages)
    held = np.arange(len(signals["roll"])) % _HELD_OUT_EVERY == 1

    def part(rows: NDArray[np.bool_], delay: int) -> _Windows:
        return {
            name: np.roll(values[rows], delay * name.endswith("_command"), axis=1)[:, _LONGEST_DELAY:]
            for name, values in signals.items()
        }

    delay = min(range(_LONGEST_DELAY + 1), key=lambda delay: _attitude_loop(part(~held, delay), "roll").error)
    model = _fit(part(~held, delay), delay * _STEP_S)
    fit = _try(model, part(held, delay))
    return Identified(model, fit, _WINDOW_S * int((~held).sum()), _WINDOW_S * int(held.sum()))


def _samples(messages: Iterable[Stamped]) -> dict[str, list[tuple[float, float]]]:
    names = "roll", "pitch", "climb", "airspeed", "throttle", "roll_command", "pitch_command"
    samples: dict[str, list[tuple[float, float]]] = {name: [] for name in names}
    for message in messages:
        match message:
            case Attitude():
                roll, pitch, _ = euler_from_quaternion(message.ned_from_body)
                values = {"roll": roll, "pitch": pitch}
            case Position() | GlobalPosition():
                values = {"climb": -message.velocity_ned[2]}
            case AirData():
                values = {"airspeed": message.airspeed_m_s, "throttle": message.throttle}
            case WingTarget() if message.pitch is not None:
                values = {"roll_command": message.roll, "pitch_command": message.pitch}
            case _:
                continue
        for name, value in values.items():
            samples[name].append((message.t, value))
    return samples


def _windows(messages: Iterable[Stamped]) -> _Windows:
    series = {}
    for name, samples in _samples(messages).items():
        if len(samples) < 2:
            raise InputError(f"it holds no {name.replace('_', ' ')}. Give the log of a fixed-wing flight.")
        series[name] = np.array(sorted(samples)).T
    start, end = max(t[0] for t, _ in series.values()), min(t[-1] for t, _ in series.values())
    length = round(_WINDOW_S / _STEP_S)
    grid = start + _STEP_S * np.arange(max(int((end - start) / _WINDOW_S), 0) * length).reshape(-1, length)
    signals = {name: np.interp(grid, t, values) for name, (t, values) in series.items()}
    good = (signals["airspeed"] > _FLYING_M_S) & (np.abs(signals["roll"]) < _STEEPEST)
    for t, values in series.values():
        after = np.clip(np.searchsorted(t, grid), 1, len(t) - 1)
        good &= (t[after] - t[after - 1] < _GAP_S) & np.isfinite(values[after] + values[after - 1])
    kept = good.all(axis=1)
    if kept.sum() < _FEWEST_WINDOWS:
        raise InputError(
            f"it holds {kept.sum() * _WINDOW_S:g} s of unbroken flight, and a fit takes "
            f"{_FEWEST_WINDOWS * _WINDOW_S:g} s. Fly the sweep."
        )
    for name, least in _LEAST_SPREAD.items():
        if signals[name][kept].std() < least:
            raise InputError(
                f"the {name.replace('_', ' ')} hardly moves, so its effect is unknown. Fly the sweep."
            )
    return {name: rows[kept] for name, rows in signals.items()}


def _lagged(drive: Array, lag_s: float, start: Array | float = 0.0) -> Array:
    """The solution of lag y' = drive - y in each window."""
    kept = np.exp(-_STEP_S / lag_s)
    between = np.column_stack([np.zeros(len(drive)), (drive[:, 1:] + drive[:, :-1]) / 2])
    forced = lfilter([1 - kept], [1, -kept], between, axis=1)
    return np.asarray(forced + np.reshape(start, (-1, 1)) * kept ** np.arange(drive.shape[1]))


def _first_order(
    y: Array,
    inputs: Sequence[Array],
    *,
    drive: Array | float = 0.0,
    rate: Array | float = 0.0,
    slowest_s: float = 3.0,
) -> _Equation:
    """The lag and weights for which lag (y' - rate) = drive + weights . inputs - y fits best.

    For a given lag the rest is linear, and so is each window's start, which is projected out.
    """

    def fitted(lag_s: float) -> tuple[float, Array]:
        fade = _lagged(np.zeros_like(y[:1]), lag_s, 1.0)[0]
        known = _lagged(np.zeros_like(y) + drive + lag_s * rate, lag_s)
        columns = np.array([*(_lagged(u, lag_s) for u in inputs), y - known])
        columns -= (columns @ fade)[..., None] * fade / (fade @ fade)
        table = columns.reshape(len(columns), -1).T
        weights = np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
        return float(np.sum((table[:, :-1] @ weights - table[:, -1]) ** 2)), weights

    lag_s = float(
        minimize_scalar(lambda lag_s: fitted(lag_s)[0], bounds=(_STEP_S, slowest_s), method="bounded").x
    )
    error, weights = fitted(lag_s)
    return _Equation(lag_s, weights.tolist(), error)


def _attitude_loop(w: _Windows, angle: str) -> _Equation:
    return _first_order(w[angle], [w[f"{angle}_command"], np.ones_like(w[angle])])


def _fit(w: _Windows, delay_s: float) -> WingModel:
    v, one = w["airspeed"], np.ones_like(w["airspeed"])
    trim_v = float(v.mean())
    load = (trim_v / v) ** 2 / np.cos(w["roll"]) - 1
    roll_lag, (roll_gain, _), _ = _attitude_loop(w, "roll")
    pitch_lag, (pitch_gain, pitch_offset), _ = _attitude_loop(w, "pitch")
    path_lag, (trim_pitch, lift_pitch), _ = _first_order(w["climb"], [-v, -v * load], drive=v * w["pitch"])
    speed_lag, (speed_gain, speed_offset), _ = _first_order(
        v - trim_v, [w["throttle"], one], rate=-GRAVITY_M_S2 * w["climb"] / v, slowest_s=60.0
    )
    try:
        return WingModel(
            airspeed_m_s=trim_v,
            delay_s=delay_s,
            roll_lag_s=roll_lag,
            roll_gain=roll_gain,
            pitch_lag_s=pitch_lag,
            pitch_gain=pitch_gain,
            pitch_offset=pitch_offset,
            path_lag_s=path_lag,
            trim_pitch=trim_pitch,
            lift_pitch=lift_pitch,
            trim_throttle=-speed_offset / speed_gain,
            thrust_m_s2=speed_gain / speed_lag,
            drag_per_s=1 / speed_lag,
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"the fit gives {first['loc'][0]} = {first['input']:.3g}, which no aircraft has. "
            "Fly the sweep in calmer air."
        ) from error


def _try(model: WingModel, w: _Windows) -> dict[str, float]:
    """Fly the model through each window on the commands, with no measurement after the first."""
    roll = _lagged(model.roll_gain * w["roll_command"], model.roll_lag_s, w["roll"][:, 0])
    pitch = _lagged(
        model.pitch_gain * w["pitch_command"] + model.pitch_offset, model.pitch_lag_s, w["pitch"][:, 0]
    )
    climb, speed = w["climb"].copy(), w["airspeed"].copy()
    share = 1 - np.exp(-_STEP_S / model.path_lag_s)
    for window, i in np.ndindex(len(roll), roll.shape[1] - 1):
        v, up = speed.item(window, i), climb.item(window, i)
        steady = v * (pitch[window, i + 1] - model.level_pitch(v, roll.item(window, i)))
        push = model.thrust_m_s2 * (w["throttle"][window, i] - model.level_throttle(v))
        climb[window, i + 1] = up + share * (steady - up)
        speed[window, i + 1] = v + _STEP_S * (push - GRAVITY_M_S2 * up / v)
    flown = {"roll": roll, "pitch": pitch, "climb": climb, "airspeed": speed}
    return {
        name: float(1 - np.mean((y - w[name]) ** 2) / max(w[name].var(), 1e-12)) for name, y in flown.items()
    }
