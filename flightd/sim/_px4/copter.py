"""PX4's modes, arming and failsafes, with its observed refusals."""

import math
from collections.abc import Iterator

from numpy.random import Generator

from flightd._tables.sim.stock import PX4_INDOORS, PX4_MODES, PX4_PARAMETERS
from flightd.sim._airframe import Demand
from flightd.sim._ardupilot.firmware import BOOTED_S
from flightd.sim._multicopter import NEED_POSITION, STILL, Demands, Multicopter, Target, Tuning
from flightd.sim._stand_in import FlownBy
from flightd.sim.settings import SimSettings

_LEVEL_GAINS, _VERTICAL_GAINS = (1.8, 0.4), (4.0, 2.0)
_CLIMB_M_S, _DESCENT_M_S, _ACCELERATIONS_M_S2 = 3.0, 1.5, (3.0, 3.0)
_LIFT_OFF_S, _SLOW_BELOW_M = 1.5, 5.0
_THERE_M, _NEAR_M = 2.0, 10.0  # from home
_WITHOUT_SETPOINTS = {0: "LOITER", 1: "ALT_HOLD", 2: "STABILIZE", 3: "RTL", 4: "LAND", 5: "BRAKE"}
_NOT_ARMABLE = "RTL", "LAND"


class Px4Copter(Multicopter):
    """It keeps the mode that was chosen apart from the one in force, and goes back to it when it can."""

    _chosen: str
    _chooser: FlownBy
    _forced: str | None  # by a failsafe that stands until the next choice
    _armable: str  # the last such choice, to which it goes back as it disarms

    def __init__(self, settings: SimSettings, indoors: bool, attitude_rng: Generator) -> None:
        super().__init__(settings, indoors, attitude_rng)
        self.modes = {name: main << 16 | sub << 24 for name, (main, sub) in PX4_MODES.items()}
        self.parameters = settings.parameters_from(PX4_PARAMETERS | (PX4_INDOORS if indoors else {}))
        self._boot()

    def set_mode(self, mode: str) -> bool:
        return self.select(mode, "pilot")

    def select(self, mode: str, who: FlownBy) -> bool:
        """Disarmed, it takes any mode. A choice ends a failsafe."""
        if self.armed and self._obstacles(mode):
            return False
        if mode != self._chosen:
            self._chosen, self._chooser = mode, who
        self._forced, self._armable = None, self._armable if mode in _NOT_ARMABLE else mode
        self._settle()
        return True

    def arm_refusals(self) -> list[str]:
        """By the names of its events."""
        if self.uptime_s < BOOTED_S:
            return ["check_estimator_missing_data"]
        return ["check_modes_cannot_takeoff"] * (self.mode in _NOT_ARMABLE) + self._obstacles(self.mode)

    def arm(self) -> None:
        super().arm()
        self._has_flown, self._climb_asked_at = False, math.inf

    def disarm(self) -> None:
        super().disarm()
        self._chosen, self._forced = self._armable, None
        self._settle()

    def steer(self, target: Target) -> None:
        """Outside OFFBOARD a setpoint only shows that there is a stream."""
        self._target_at = self.uptime_s
        if self.mode == "GUIDED":
            self.target = target

    def run_failsafe(self, text: str, mode: str | None) -> None:
        """One that only warns does not show, nor does one whose mode is already in force."""
        if self.armed and mode is not None and self.mode != "LAND":
            self._forced = mode
            self._settle()

    def reboot(self) -> None:
        super().reboot()
        self._boot()

    def _boot(self) -> None:
        self.mode = self._chosen = self._armable = "BRAKE"
        self._chooser, self._forced = self.chosen_by, None
        self._has_flown, self._target_at, self._climb_asked_at = False, -math.inf, math.inf

    @property
    def _tuning(self) -> Tuning:
        stored = self.parameters
        return Tuning(
            stored["MPC_XY_CRUISE"],
            _CLIMB_M_S,
            _DESCENT_M_S,
            _ACCELERATIONS_M_S2,
            stored["BAT1_CAPACITY"],
            stored["COM_DISARM_LAND" if self._has_flown else "COM_DISARM_PRFLT"],
        )

    def _obstacles(self, mode: str) -> list[str]:
        silent = self.uptime_s - self._target_at > self.parameters["COM_OF_LOSS_T"]
        failed = {
            "check_modes_local_pos": mode in NEED_POSITION and not self.has_position,
            "check_modes_home_position": mode == "RTL" and not self.has_origin,
            "check_modes_offboard_signal": mode == "GUIDED" and silent,
        }
        return [name for name, fails in failed.items() if fails]

    def _settle(self) -> None:
        mode = self._forced or self._chosen
        if self.armed and mode == "GUIDED" and self._obstacles(mode):
            mode = _WITHOUT_SETPOINTS.get(int(self.parameters["COM_OBL_RC_ACT"]), "LOITER")
        if self.armed and self._obstacles(mode):
            mode = "ALT_HOLD" if mode == "LOITER" else "LAND"
        resumed = self.failsafe and mode == "GUIDED"  # which flightd did not ask for
        self.failsafe = mode != self._chosen
        self._chooser = "failsafe" if resumed else self._chooser
        self.chosen_by = "failsafe" if self.failsafe else self._chooser
        if mode != self.mode:
            self.mode, self.target = mode, Target(yaw_rate=0.0)
            self._script = {"RTL": self._return(), "LAND": self._land()}.get(mode)

    def _decide(self, dt: float) -> None:
        self._settle()
        climbing = self.armed and self.mode == "GUIDED" and self.target.velocity[1] < 0
        self._climb_asked_at = min(self._climb_asked_at, self.uptime_s) if climbing else math.inf
        if self.uptime_s - self._climb_asked_at > _LIFT_OFF_S:  # however slowly
            self.landed = False
        self._has_flown |= not self.landed

    def _guided(self) -> Demands:
        """It neither smooths a velocity nor keeps its place."""
        if self.mode != "GUIDED":
            return STILL
        level, down = self.target.velocity
        return (
            Demand(level, acceleration=self.target.acceleration, raw_gains=_LEVEL_GAINS),
            Demand(min(max(down, -_CLIMB_M_S), _DESCENT_M_S), raw_gains=_VERTICAL_GAINS),
        )

    def _turn(self, dt: float, yaw_error: float) -> None:
        yaw = self.target.yaw
        self.airframe.turn(dt, None if yaw is None else yaw - yaw_error, self.target.yaw_rate or 0.0)

    def _return(self) -> Iterator[Demands]:
        (level, down), (home, ground) = self.place, self.home
        height_m, away_m = self.parameters["RTL_RETURN_ALT"], abs(level - home)
        if self.parameters["RTL_CONE_ANG"] and away_m < _NEAR_M:
            height_m = min(height_m, 2 * away_m if away_m < _THERE_M else max(away_m, 2 * _THERE_M))
        if ground - height_m < down:
            yield from self._fly_to(level, down := ground - height_m)
        yield from self._fly_to(home, down)
        yield from self._land(home)

    def _land(self, level: complex | None = None) -> Iterator[Demands]:
        while True:
            above_slow_m = self.home[1] - self.place[1] - _SLOW_BELOW_M
            sink = max(min(above_slow_m, _DESCENT_M_S), self.parameters["MPC_LAND_SPEED"])
            yield Demand(point=level, speed=1.0), Demand(sink)
