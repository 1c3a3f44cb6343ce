"""ArduCopter's modes, arming and failsafes, with its observed refusals and silences."""

import cmath
from collections.abc import Callable, Iterator

from numpy.random import Generator

from flightd._tables.sim.stock import INDOORS, MODES, PARAMETERS
from flightd.sim._airframe import Demand
from flightd.sim._ardupilot.firmware import BOOTED_S, choose_mode
from flightd.sim._ardupilot.precision import PrecisionTarget
from flightd.sim._multicopter import NEED_POSITION, STILL, Demands, Multicopter, Target, Tuning
from flightd.sim.settings import SimSettings

_SPOOL_UP_S, _LANDED_DISARM_S = 3.3, 0.4
_FENCE_MARGIN_M, _PRECISION_M = 2.0, 2.5
_STICKS_ARM, _NO_VELOCITY_LOOP, _BY_WAYPOINTS = 1, 1 << 5, 1 << 6  # of GUID_OPTIONS
_RESTART_S = 0.5  # a waypoint's curve has gone nowhere in this time


class Copter(Multicopter):
    modes = MODES

    def __init__(
        self, settings: SimSettings, say: Callable[[str, bool], None], indoors: bool, attitude_rng: Generator
    ) -> None:
        super().__init__(settings, indoors, attitude_rng)
        self.parameters = settings.parameters_from(PARAMETERS | (INDOORS if indoors else {}))
        self.paused = self.at_sea_level = False
        self.precision = PrecisionTarget(self.airframe)
        self._say = say
        self._speed: float | None = None

    def set_mode(self, mode: str) -> bool:
        if mode == self.mode:
            return True
        if self.armed and mode in NEED_POSITION and not self.has_position:
            self._say(f"Mode change to {mode} failed: requires position", True)
            return False
        self.mode, self.chosen_by, self.paused, self.taking_off = mode, "pilot", False, False
        self.target, self._speed = Target(yaw_rate=0.0), None
        self._script = {"RTL": self._return(), "LAND": self._land()}.get(mode)
        return True

    def arm_refusals(self) -> list[str]:
        if self.uptime_s < BOOTED_S:
            return ["System not initialised"]
        if self.mode in ("RTL", "LAND", "AUTO"):
            return [f"{self.mode} mode not armable"]
        refusals = [] if self.has_origin else ["AHRS: waiting for home"]
        return refusals + (
            ["Need Position Estimate"] if self.mode in NEED_POSITION and not self.has_position else []
        )

    def arm_by_sticks(self) -> None:
        barred = self.mode == "GUIDED" and not self._option(_STICKS_ARM)
        if refusals := self.arm_refusals() + ["Guided mode not armable"] * barred:
            self._say(f"Arm: {refusals[0]}", True)
        else:
            self.arm()

    def arm(self) -> None:
        super().arm()
        self._say("Arming motors", False)

    def disarm(self) -> None:
        super().disarm()
        self._say("Disarming motors", False)

    def take_off(self, height_m: float) -> bool:
        if not (self.armed and self.landed and self.mode == "GUIDED" and height_m > 0):
            return False
        self.taking_off, self._script = True, self._climb(self.home[1] - height_m)
        return True

    def steer(self, target: Target) -> None:
        """Outside GUIDED, or outside the fence, a target is dropped without a word."""
        if self.mode != "GUIDED" or (target.point is not None and self._beyond_fence(target.point[0], 0.0)):
            return
        if target.point is None or self.target.point is None:
            self._speed = None  # DO_CHANGE_SPEED does not survive a change in the kind of target
        self.taking_off, self._script = False, None  # one setpoint cancels a take-off
        self.target, self._target_at = target, self.uptime_s

    def change_speed(self, speed_m_s: float) -> None:
        self._speed = speed_m_s

    def run_failsafe(self, text: str, mode: str | None) -> None:
        self.failsafe = True
        self._say(text, True)
        if self.armed and mode is not None:
            choose_mode(self, mode, "failsafe")

    @property
    def _tuning(self) -> Tuning:
        stored = self.parameters
        return Tuning(
            stored["WPNAV_SPEED"] / 100,
            stored["WPNAV_SPEED_UP"] / 100,
            stored["WPNAV_SPEED_DN"] / 100,
            (stored["WPNAV_ACCEL"] / 100, stored["WPNAV_ACCEL_Z"] / 100),
            stored["BATT_CAPACITY"],
            _LANDED_DISARM_S if self.mode in ("RTL", "LAND") else stored["DISARM_DELAY"],
        )

    def _decide(self, dt: float) -> None:
        if self.origin_given and self.at_sea_level and not self.armed:
            # It takes that for no elevation at all, and adds its height to its datum again every second.
            self.origin = self.origin[0], self.origin[1] - self.place[1] * dt
        if self.external and self.armed and not self.has_position and self.mode != "LAND":
            self.run_failsafe("EKF variance: position lost", "LAND")

    def _option(self, bit: int) -> bool:
        return bool(int(self.parameters["GUID_OPTIONS"]) & bit)

    def _guided(self) -> Demands:
        if self.mode != "GUIDED" or self.paused:
            return STILL
        age_s = self.uptime_s - self._target_at
        if self.target.point is not None:  # it never times out
            restarted = self._option(_BY_WAYPOINTS) and age_s < _RESTART_S
            return STILL if restarted else self._towards(*self.target.point, self._speed)
        if age_s > max(self.parameters["GUID_TIMEOUT"], 0.1):
            return STILL
        level, down = self.target.velocity  # no speed limit applies
        level *= not self._option(_NO_VELOCITY_LOOP)
        stopping_point = self.place[0] + level * (0.5 + abs(level) / 4)
        if self._beyond_fence(stopping_point, _FENCE_MARGIN_M):
            return Demand(), Demand(down)
        level += self.target.acceleration * age_s
        return Demand(level, acceleration=self.target.acceleration), Demand(down)

    def _turn(self, dt: float, yaw_error: float) -> None:
        target, velocity = self.target, self.velocity[0]
        yaw, timed_out = target.yaw, self.uptime_s - self._target_at > self.parameters["GUID_TIMEOUT"]
        if yaw is None and target.yaw_rate is None and abs(velocity) > 1:
            yaw = cmath.phase(velocity)
        self.airframe.turn(
            dt, None if yaw is None else yaw - yaw_error, 0.0 if timed_out else target.yaw_rate or 0.0
        )

    def _beyond_fence(self, level: complex, margin_m: float) -> bool:
        radius_m = self.parameters["FENCE_RADIUS"] - margin_m
        return bool(self.parameters["FENCE_ENABLE"]) and abs(level - self.home[0]) > radius_m

    def _climb(self, down: float) -> Iterator[Demands]:
        yield from self._pause(_SPOOL_UP_S, STILL)
        self.landed, level = False, self.place[0]
        yield from self._fly_to(level, down)
        self.taking_off = False
        while True:
            yield self._towards(level, down)

    def _return(self) -> Iterator[Demands]:
        level, down = self.place
        # Near home it climbs less: it keeps within a cone over the landing place.
        climb_to = min(self.parameters["RTL_ALT"] / 100, max(3 * abs(level - self.home[0]), 2.0))
        down = min(down, self.home[1] - climb_to)
        if down < self.place[1] - 0.2:
            yield from self._fly_to(level, down)
        yield from self._fly_to(self.home[0], down)
        yield from self._pause(self.parameters["RTL_LOIT_TIME"] / 1000, self._towards(self.home[0], down))
        yield from self._land(self.home[0])

    def _land(self, level: complex | None = None) -> Iterator[Demands]:
        while True:
            above_slow_m = self.home[1] - self.place[1] - self.parameters["LAND_ALT_LOW"] / 100
            fast, slow = self.parameters["WPNAV_SPEED_DN"] / 100, self.parameters["LAND_SPEED"] / 100
            sink, target = max(min(above_slow_m, fast), slow), self.precision.place(self.uptime_s)
            if target is None or not (self.parameters["PLND_ENABLED"] and self.parameters["PLND_TYPE"] == 1):
                yield Demand(point=level, speed=1.0), Demand(sink)  # a lost target does not stop the descent
                continue
            velocity = self.precision.velocity if int(self.parameters["PLND_OPTIONS"]) & 1 else 0
            near = abs(target - self.place[0]) < _PRECISION_M
            yield Demand(velocity, target, 5.0), Demand(sink * near)
