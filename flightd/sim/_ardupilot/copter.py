"""ArduCopter's modes, arming and failsafes, with its observed refusals and silences."""

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from numpy.random import Generator

from flightd._tables.sim.stock import INDOORS, MODES, PARAMETERS
from flightd.sim._airframe import Airframe, Demand
from flightd.sim._ardupilot.external import ExternalEstimate
from flightd.sim._ardupilot.firmware import BOOTED_S, ORIGIN_S, choose_mode
from flightd.sim._ardupilot.pilot import sticks_towards
from flightd.sim._ardupilot.precision import PrecisionTarget
from flightd.sim._stand_in import FlownBy
from flightd.sim._world import Wander, generator
from flightd.sim.settings import SimSettings

POSITION_S = 42.0  # from power-on

_SPOOL_UP_S, _LAND_DETECT_S, _LANDED_DISARM_S = 3.3, 1.7, 0.4
_FENCE_MARGIN_M, _PRECISION_M = 2.0, 2.5
_HOVER_CURRENT_A = 22.0
_NEED_POSITION = ("GUIDED", "LOITER", "RTL", "AUTO", "BRAKE")
_BY_HAND = ("STABILIZE", "ALT_HOLD", "LOITER")
_STICKS_ARM, _NO_VELOCITY_LOOP, _BY_WAYPOINTS = 1, 1 << 5, 1 << 6  # of GUID_OPTIONS
_RESTART_S = 0.5  # a waypoint's curve has gone nowhere in this time
_STILL = Demand(), Demand()

_Demands = tuple[Demand, Demand]


@dataclass(frozen=True, slots=True)
class Target:
    """A GUIDED target. Horizontal vectors are complex, as in the airframe."""

    point: tuple[complex, float] | None = None
    velocity: tuple[complex, float] = (0, 0.0)
    yaw: float | None = None
    yaw_rate: float | None = None  # with neither, the nose turns along the track
    acceleration: complex = 0


class Copter:
    modes = MODES

    def __init__(
        self, settings: SimSettings, say: Callable[[str, bool], None], indoors: bool, attitude_rng: Generator
    ) -> None:
        rng, errors = generator(settings.seed, "copter"), settings.navigation
        self.parameters = PARAMETERS | (INDOORS if indoors else {}) | settings.parameters
        self.airframe = Airframe(
            settings.start_yaw(rng), *settings.airframe.factors(generator(settings.seed, "airframe"))
        )
        self.uptime_s = settings.booted_s
        self.mode = "STABILIZE"
        self.chosen_by: FlownBy = "flightd"
        self.pilot_s_goal: tuple[complex, float] | None = None
        self.armed = self.failsafe = self.fence_breached = False
        self.paused = self.gps_lost = self.taking_off = False
        self.landed = True
        self.battery = settings.ardupilot.charge
        self.home: tuple[complex, float] = (0, 0.0)
        self.origin: tuple[complex, float] = (0, 0.0)  # of its local frame; the site, until it reboots
        self.target = Target()
        self.jump: complex = 0
        self._say = say
        self._speed: float | None = None
        self._target_at = self._idle_since = 0.0
        self._touching_s = self._earlier_boots_s = 0.0
        self._script: Iterator[_Demands] | None = None

        self._wind = settings.wind.blowing(rng)
        self._gusts = Wander(rng, [settings.wind.gust_m_s] * 2, period_s=2.0)
        self._drift = Wander(rng, [errors.position_m, errors.position_m, errors.height_m], period_s=40.0)
        self._errors: tuple[complex, float] = (0, 0.0)
        self._velocity_drift = Wander(
            generator(settings.seed, "velocity"), [errors.velocity_m_s] * 3, period_s=4.0
        )
        self._velocity_errors: tuple[complex, float] = (0, 0.0)
        self._attitude_drift = Wander(
            attitude_rng,
            [math.radians(d) for d in (errors.tilt_deg, errors.tilt_deg, errors.yaw_deg)],
            period_s=20.0,
        )
        self._compass_offset, self._by_compass = (
            math.radians(errors.compass_offset_deg),
            errors.steers_by_compass,
        )
        self.external = ExternalEstimate(self.airframe, rng) if indoors else None
        self.origin_given = self.at_sea_level = False
        self.precision = PrecisionTarget(self.airframe)

    @property
    def has_origin(self) -> bool:
        return self.origin_given if self.external else self.uptime_s >= ORIGIN_S

    @property
    def has_position(self) -> bool:
        if self.external:
            return self.external.has_position(self.uptime_s)
        return self.uptime_s >= POSITION_S and not self.gps_lost

    @property
    def place(self) -> tuple[complex, float]:
        """Where the autopilot believes it is."""
        return self.airframe.level + self._errors[0], self.airframe.down + self._errors[1]

    @property
    def velocity(self) -> tuple[complex, float]:
        """As the autopilot believes it."""
        frame, (level, down) = self.airframe, self._velocity_errors
        return frame.level_velocity + level, frame.down_velocity + down

    @property
    def attitude_errors(self) -> tuple[float, float, float]:
        """Indoors its heading comes with the poses that it is sent, and not from the compass."""
        roll, pitch, yaw = self._attitude_drift.at(self._age_s)
        return roll, pitch, self.external.yaw_error if self.external else yaw + self._compass_offset

    @property
    def steering_error(self) -> float:
        """Of the heading that it steers by."""
        return self.attitude_errors[2] if self._by_compass else 0.0

    def set_mode(self, mode: str) -> bool:
        if mode == self.mode:
            return True
        if self.armed and mode in _NEED_POSITION and not self.has_position:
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
            ["Need Position Estimate"] if self.mode in _NEED_POSITION and not self.has_position else []
        )

    def arm_by_sticks(self) -> None:
        barred = self.mode == "GUIDED" and not self._option(_STICKS_ARM)
        if refusals := self.arm_refusals() + ["Guided mode not armable"] * barred:
            self._say(f"Arm: {refusals[0]}", True)
        else:
            self.arm()

    def arm(self) -> None:
        self.armed, self.home, self._idle_since = True, self.place, self.uptime_s
        self._say("Arming motors", False)

    def disarm(self) -> None:
        self.armed, self.taking_off, self.landed, self._script = False, False, True, None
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

    def reboot(self) -> None:
        self.armed = self.taking_off = self.failsafe = self.origin_given = False
        self._earlier_boots_s = self._age_s
        self.uptime_s, self.mode, self.landed, self._script = 0.0, "STABILIZE", True, None
        if self.external:
            self.external.forget()

    def step(self, dt: float) -> None:
        had_origin = self.has_origin
        self.uptime_s += dt
        north, east, down = self._drift.at(self._age_s)
        self._errors = (
            self.external.errors(self.uptime_s) if self.external else (complex(north, east) + self.jump, down)
        )
        if self._earlier_boots_s and self.has_origin and not had_origin:
            self.origin = self.home = self.place
        if self.origin_given and self.at_sea_level and not self.armed:
            # It takes that for no elevation at all, and adds its height to its datum again every second.
            self.origin = self.origin[0], self.origin[1] - self.place[1] * dt
        north, east, down = self._velocity_drift.at(self._age_s)
        self._velocity_errors = complex(north, east), down
        if self.external and self.armed and not self.has_position and self.mode != "LAND":
            self.run_failsafe("EKF variance: position lost", "LAND")
        if self.armed:
            self.battery = max(
                self.battery - _HOVER_CURRENT_A * dt / 3.6 / self.parameters["BATT_CAPACITY"], 0.0
            )

        demands = next(self._script, _STILL) if self.armed and self._script else self._guided()
        if self.armed and self.mode in _BY_HAND and self.pilot_s_goal is not None:
            level, down = sticks_towards(self.airframe, self.pilot_s_goal)
            demands, self.landed = (Demand(level), Demand(down)), self.landed and down >= 0
        if not self.armed or self.landed:
            self.airframe.rest(dt, *self._errors)
            if (
                self.armed
                and not self.taking_off
                and self.uptime_s - self._idle_since > self._disarm_delay_s()
            ):
                self.disarm()
            return

        shelter = 1.0 if self.external else min(-self.airframe.down / 3, 1.0)
        wind = (self._wind + complex(*self._gusts.at(self._age_s))) * shelter
        limits = self.parameters["WPNAV_ACCEL"] / 100, self.parameters["WPNAV_ACCEL_Z"] / 100
        yaw_error = self.steering_error
        self.airframe.fly(dt, demands, limits, self._errors, wind, self._velocity_errors, yaw_error)
        self._turn(dt, yaw_error)
        sinking = demands[1].velocity.real > 0 or (demands[1].point or 0).real > self.place[1]
        self._touching_s = self._touching_s + dt if self.airframe.on_ground and sinking else 0.0
        if self._touching_s > _LAND_DETECT_S:
            self.landed, self._idle_since = True, self.uptime_s

    @property
    def _age_s(self) -> float:
        """The clock of the weather and the sensors' errors, which a reboot does not start again."""
        return self._earlier_boots_s + self.uptime_s

    def _disarm_delay_s(self) -> float:
        return _LANDED_DISARM_S if self.mode in ("RTL", "LAND") else self.parameters["DISARM_DELAY"]

    def _option(self, bit: int) -> bool:
        return bool(int(self.parameters["GUID_OPTIONS"]) & bit)

    def _guided(self) -> _Demands:
        if self.mode != "GUIDED" or self.paused:
            return _STILL
        age_s = self.uptime_s - self._target_at
        if self.target.point is not None:  # it never times out
            restarted = self._option(_BY_WAYPOINTS) and age_s < _RESTART_S
            return _STILL if restarted else self._towards(*self.target.point, self._speed)
        if age_s > max(self.parameters["GUID_TIMEOUT"], 0.1):
            return _STILL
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

    def _towards(self, level: complex, down: float, speed_m_s: float | None = None) -> _Demands:
        vertical = self.parameters["WPNAV_SPEED_UP" if down < self.place[1] else "WPNAV_SPEED_DN"] / 100
        speed_m_s = speed_m_s or self.parameters["WPNAV_SPEED"] / 100
        return Demand(point=level, speed=speed_m_s), Demand(point=down, speed=vertical)

    def _fly_to(self, level: complex, down: float) -> Iterator[_Demands]:
        while abs(self.place[0] - level) > 1.0 or abs(self.place[1] - down) > 0.2:
            yield self._towards(level, down)

    def _pause(self, seconds: float, demands: _Demands) -> Iterator[_Demands]:
        until = self.uptime_s + seconds
        while self.uptime_s < until:
            yield demands

    def _climb(self, down: float) -> Iterator[_Demands]:
        yield from self._pause(_SPOOL_UP_S, _STILL)
        self.landed, level = False, self.place[0]
        yield from self._fly_to(level, down)
        self.taking_off = False
        while True:
            yield self._towards(level, down)

    def _return(self) -> Iterator[_Demands]:
        level, down = self.place
        # Near home it climbs less: it keeps within a cone over the landing place.
        climb_to = min(self.parameters["RTL_ALT"] / 100, max(3 * abs(level - self.home[0]), 2.0))
        down = min(down, self.home[1] - climb_to)
        if down < self.place[1] - 0.2:
            yield from self._fly_to(level, down)
        yield from self._fly_to(self.home[0], down)
        yield from self._pause(self.parameters["RTL_LOIT_TIME"] / 1000, self._towards(self.home[0], down))
        yield from self._land(self.home[0])

    def _land(self, level: complex | None = None) -> Iterator[_Demands]:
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
