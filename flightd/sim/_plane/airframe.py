"""The trainer's flight dynamics, from JSBSim, with its servos and motor."""

import importlib
import math
from pathlib import Path
from typing import Any, NamedTuple

from estimation.inputs import InputError
from flightd._tables.sim.plane import Trainer
from flightd.sim._plane.air import Air
from flightd.sim._world import Truth

_FOOT_M, _POUND_KG, _POUND_N = 0.3048, 0.45359237, 4.4482216
_EMPTY_KG, _WHEELS_M = 2.0, 0.23
_PHYSICS_S = 0.01
_THROW, _SERVO_LAG_S, _MOTOR_LAG_S = math.radians(22), 0.04, 0.12
_STATIC_THRUST_N, _NO_THRUST_M_S = 26.0, 36.0  # at 14 m/s, 400 W through a propeller and motor of 55 %
_START_M_S = 13.0

_CONTROLS = "fcs/left-aileron-pos-rad", "fcs/elevator-pos-rad", "fcs/rudder-pos-rad"
_WIND = tuple(f"atmosphere/wind-{axis}-fps" for axis in ("north", "east", "down"))
_STATE = (
    *(f"velocities/v-{axis}-fps" for axis in ("north", "east", "down")),
    *(f"attitude/{angle}-rad" for angle in ("phi", "theta", "psi")),
    *(f"velocities/{rate}-rad_sec" for rate in "pqr"),
    "velocities/vt-fps",
    "aero/beta-rad",
    "position/h-agl-ft",
)


class Controls(NamedTuple):
    """Surfaces from -1 to 1, throttle from 0 to 1."""

    aileron: float = 0.0
    elevator: float = 0.0
    rudder: float = 0.0
    throttle: float = 0.0


class Airframe:
    def __init__(
        self, trainer: Trainer, air: Air, runway_yaw: float, drag: float = 1.0, lag: float = 1.0
    ) -> None:
        """`drag` and `lag` are factors on the usual ones."""
        self._drag, self._lag = drag, lag
        self._air, self._fdm = air, _load()
        fdm, start = self._fdm, trainer.start
        self.level = complex(start.north_m, start.east_m) if start else 0j
        self.down = -start.height_m if start else 0.0
        self.level_velocity = 0j
        yaw, speed = (math.radians(start.heading_deg), _START_M_S) if start else (runway_yaw, 0.0)
        wind = air.at(0.0, self.level.real, self.level.imag, self.down)
        fdm["inertia/pointmass-weight-lbs"] = (trainer.mass_kg - _EMPTY_KG) / _POUND_KG
        fdm["ic/h-agl-ft"] = (_WHEELS_M - self.down) / _FOOT_M
        fdm["ic/psi-true-rad"], fdm["ic/theta-rad"] = yaw, 0.06 if start else 0.0
        fdm["ic/vn-fps"] = (speed * math.cos(yaw) + wind[0]) / _FOOT_M
        fdm["ic/ve-fps"] = (speed * math.sin(yaw) + wind[1]) / _FOOT_M
        fdm["ic/vd-fps"] = 0.0
        fdm.run_ic()
        node = fdm.get_property_manager().get_node
        self._setters = [
            node(name).set_double_value
            for name in (*_CONTROLS, "external_reactions/propeller/magnitude", *_WIND)
        ]
        self._getters = [node(name).get_double_value for name in _STATE]
        self._drag_lbs = node("forces/fwx-aero-lbs").get_double_value
        self._actual = Controls(throttle=0.4 if start else 0.0)
        self._read(0.0)

    def step(self, t: float, dt: float, wanted: Controls) -> None:
        """`t` counts from the start of the run."""
        servo, motor = (-math.expm1(-dt / (lag_s * self._lag)) for lag_s in (_SERVO_LAG_S, _MOTOR_LAG_S))
        self._actual = Controls(
            *(
                x + (goal - x) * share
                for x, goal, share in zip(self._actual, wanted, (servo, servo, servo, motor), strict=True)
            )
        )
        *surfaces, throttle = self._actual
        thrust_n = _STATIC_THRUST_N * throttle * (throttle**0.5 - self.airspeed / _NO_THRUST_M_S)
        thrust_n -= (self._drag - 1) * abs(self._drag_lbs()) * _POUND_N  # the model has only the usual drag
        wind = self._air.at(t, self.level.real, self.level.imag, self.down)
        values = *(_THROW * x for x in surfaces), thrust_n / _POUND_N, *(x / _FOOT_M for x in wind)
        for write, value in zip(self._setters, values, strict=True):
            write(value)
        for _ in range(round(dt / _PHYSICS_S)):
            self._fdm.run()
        self._read(dt)

    def truth(self, t: float) -> Truth:
        velocity = self.level_velocity.real, self.level_velocity.imag, self.down_velocity
        return Truth(
            t,
            (self.level.real, self.level.imag, self.down),
            velocity,
            (self.roll, self.pitch, self.yaw),
            self.rates,
        )

    def _read(self, dt: float) -> None:
        north, east, down, roll, pitch, yaw, p, q, r, airspeed, slip, height = (
            float(read()) for read in self._getters
        )
        velocity = complex(north, east) * _FOOT_M
        self.level += (self.level_velocity + velocity) * dt / 2
        self.level_velocity, self.down_velocity = velocity, down * _FOOT_M
        self.down = _WHEELS_M - height * _FOOT_M
        self.roll, self.pitch, self.yaw, self.rates = roll, pitch, math.remainder(yaw, math.tau), (p, q, r)
        self.airspeed, self.slip = airspeed * _FOOT_M, slip


def _load() -> Any:
    try:
        jsbsim = importlib.import_module("jsbsim")
    except ImportError as error:
        raise InputError(
            "simulating a fixed-wing aircraft takes JSBSim. Install it with: pip install 'flightd[wings]'"
        ) from error
    jsbsim.FGJSBBase().debug_lvl = 0
    folder = str(Path(__file__).parent)
    fdm = jsbsim.FGFDMExec(folder)
    fdm.set_aircraft_path(folder)
    fdm.load_model("trainer", False)
    fdm.set_dt(_PHYSICS_S)
    return fdm
