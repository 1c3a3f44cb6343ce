"""A linear model of an aircraft under its autopilot's attitude loops, and the file that holds one."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from estimation.frames import Array
from estimation.inputs import InputError, NonNegative, Number, Positive, Settings, read_text
from estimation.inputs._syntax import MAX_MB, parse_json
from estimation.wings import GRAVITY_M_S2, WingState

FORMAT_VERSION = 1

_Lag = Annotated[Number, Field(ge=0.02, le=5)]
_Gain = Annotated[Number, Field(ge=0.2, le=3)]
_Angle = Annotated[Number, Field(ge=-0.5, le=0.5)]


class WingModel(Settings):
    """Four first-order equations about level flight at `airspeed_m_s`. Angles are radians.

        roll_lag_s  roll'  = roll_gain roll_command - roll
        pitch_lag_s pitch' = pitch_gain pitch_command + pitch_offset - pitch
        path_lag_s  climb' = V (pitch - level_pitch(V, roll)) - climb
                    V'     = thrust_m_s2 (throttle - level_throttle(V)) - g climb / V

    The two attitude commands act `delay_s` late. The defaults were identified from the simulator's trainer.
    """

    airspeed_m_s: Annotated[Number, Field(ge=5, le=100)] = 13.0
    delay_s: Annotated[NonNegative, Field(le=1)] = 0.2
    roll_lag_s: _Lag = 0.28
    roll_gain: _Gain = 1.03
    pitch_lag_s: _Lag = 0.22
    pitch_gain: _Gain = 0.87
    pitch_offset: _Angle = 0.009
    path_lag_s: _Lag = 0.21
    trim_pitch: _Angle = 0.07
    lift_pitch: Annotated[NonNegative, Field(le=1)] = 0.1  # the pitch that another g of lift takes
    trim_throttle: Annotated[Number, Field(ge=0, le=1)] = 0.49
    thrust_m_s2: Annotated[Positive, Field(le=50)] = 3.3
    drag_per_s: Annotated[NonNegative, Field(le=5)] = 0.17

    def level_pitch(self, airspeed_m_s: float, roll: float) -> float:
        load = (self.airspeed_m_s / airspeed_m_s) ** 2 / max(math.cos(roll), 0.5)
        return self.trim_pitch + self.lift_pitch * (load - 1)

    def updraft_m_s(self, state: WingState) -> float:
        """The climb that an aircraft's attitude does not explain."""
        (roll, pitch, _), v = state.roll_pitch_yaw, max(state.airspeed_m_s, self.airspeed_m_s / 2)
        return -state.velocity_ned[2] - v * (pitch - self.level_pitch(v, roll))

    def level_throttle(self, airspeed_m_s: float) -> float:
        return self.trim_throttle + self.drag_per_s * (airspeed_m_s - self.airspeed_m_s) / self.thrust_m_s2

    def longitudinal(self, airspeed_m_s: float) -> tuple[Array, Array]:
        """A and B for (climb, pitch, airspeed) and commands of (pitch, throttle), without the delay."""
        v, ratio = airspeed_m_s, airspeed_m_s / self.airspeed_m_s
        path = ratio / self.path_lag_s  # faster air bends the path sooner
        a = [
            [-path, v * path, 2 * self.lift_pitch * path / ratio**2],
            [0.0, -1 / self.pitch_lag_s, 0.0],
            [-GRAVITY_M_S2 / v, 0.0, -self.drag_per_s],
        ]
        b = [[0.0, 0.0], [self.pitch_gain / self.pitch_lag_s, 0.0], [0.0, self.thrust_m_s2]]
        return np.array(a), np.array(b)


def model_file(model: WingModel, fit: dict[str, float]) -> dict[str, Any]:
    """The content of a model file, to be written as JSON."""
    return {"format_version": FORMAT_VERSION, "model": model.model_dump(), "held_out_fit": fit}


def load_model(path: Path) -> WingModel:
    """Read what `flightd identify` wrote."""
    match parse_json(path, read_text(path, max_mb=MAX_MB)):
        case {"format_version": int(version) | float(version)} if version > FORMAT_VERSION:
            raise InputError(f"{path}: made by a newer flightd. Upgrade flightd.")
        case {"format_version": int() | float(), "model": dict(fields)}:
            if missing := WingModel.model_fields.keys() - fields.keys():
                raise InputError(f"{path}: model.{min(missing)} is missing. Run flightd identify again.")
            try:
                return WingModel.model_validate(fields)
            except ValidationError as error:
                first = error.errors()[0]
                raise InputError(
                    f"{path}: {'.'.join(map(str, ('model', *first['loc'])))}: {first['msg']}."
                ) from error
    raise InputError(f"{path}: not a model of an aircraft. Make one with flightd identify.")
