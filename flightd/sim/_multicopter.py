"""A multirotor under any autopilot: its estimate, the weather, its pack and its pilot.

Modes have ArduCopter's names, whatever the firmware, so that a scenario's faults suit each.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from numpy.random import Generator

from flightd.sim._airframe import Airframe, Demand
from flightd.sim._ardupilot.external import ExternalEstimate
from flightd.sim._ardupilot.firmware import ORIGIN_S
from flightd.sim._ardupilot.pilot import sticks_towards
from flightd.sim._stand_in import FlownBy
from flightd.sim._world import Wander, generator
from flightd.sim.settings import SimSettings

POSITION_S = 42.0  # from power-on
NEED_POSITION = ("GUIDED", "LOITER", "RTL", "AUTO", "BRAKE")
STILL = Demand(), Demand()

_LAND_DETECT_S = 1.7
_HOVER_CURRENT_A = 22.0
_BY_HAND = ("STABILIZE", "ALT_HOLD", "LOITER")

Demands = tuple[Demand, Demand]


@dataclass(frozen=True, slots=True)
class Target:
    """A setpoint. Horizontal vectors are complex, as in the airframe."""

    point: tuple[complex, float] | None = None
    velocity: tuple[complex, float] = (0, 0.0)
    yaw: float | None = None
    yaw_rate: float | None = None  # with neither, the nose turns along the track
    acceleration: complex = 0


@dataclass(frozen=True, slots=True)
class Tuning:
    """What each firmware has under names and in units of its own."""

    speed_m_s: float
    climb_m_s: float
    descent_m_s: float
    accelerations_m_s2: tuple[float, float]  # level and vertical
    capacity_mah: float
    disarm_delay_s: float  # on the ground, as things stand


class Multicopter(ABC):
    """A `Firmware`, once a subclass has given it its modes."""

    modes: dict[str, int]
    parameters: dict[str, float]

    def __init__(self, settings: SimSettings, indoors: bool, attitude_rng: Generator) -> None:
        rng, errors = generator(settings.seed, "copter"), settings.navigation
        self.airframe = Airframe(
            settings.start_yaw(rng), *settings.airframe.factors(generator(settings.seed, "airframe"))
        )
        self.uptime_s = settings.booted_s
        self.mode = "STABILIZE"
        self.chosen_by: FlownBy = "flightd"
        self.pilot_s_goal: tuple[complex, float] | None = None
        self.armed = self.failsafe = self.fence_breached = False
        self.gps_lost = self.taking_off = False
        self.landed = True
        self.battery = settings.ardupilot.charge
        self.home: tuple[complex, float] = (0, 0.0)
        self.origin: tuple[complex, float] = (0, 0.0)  # of its local frame; the site, until it reboots
        self.target = Target()
        self.jump: complex = 0
        self._target_at = self._idle_since = 0.0
        self._touching_s = self._earlier_boots_s = 0.0
        self._script: Iterator[Demands] | None = None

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
        self.origin_given = False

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

    @abstractmethod
    def set_mode(self, mode: str) -> bool: ...

    @abstractmethod
    def arm_refusals(self) -> list[str]: ...

    @abstractmethod
    def run_failsafe(self, text: str, mode: str | None) -> None: ...

    def arm(self) -> None:
        self.armed, self.home, self._idle_since = True, self.place, self.uptime_s

    def disarm(self) -> None:
        self.armed, self.taking_off, self.landed, self._script = False, False, True, None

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
        north, east, down = self._velocity_drift.at(self._age_s)
        self._velocity_errors = complex(north, east), down
        self._decide(dt)
        tuning = self._tuning
        if self.armed:
            self.battery = max(self.battery - _HOVER_CURRENT_A * dt / 3.6 / tuning.capacity_mah, 0.0)

        demands = next(self._script, STILL) if self.armed and self._script else self._guided()
        if self.armed and self.mode in _BY_HAND and self.pilot_s_goal is not None:
            level, down = sticks_towards(self.airframe, self.pilot_s_goal)
            demands, self.landed = (Demand(level), Demand(down)), self.landed and down >= 0
        if not self.armed or self.landed:
            self.airframe.rest(dt, *self._errors)
            if (
                self.armed
                and not self.taking_off
                and self.uptime_s - self._idle_since > tuning.disarm_delay_s
            ):
                self.disarm()
            return

        shelter = 1.0 if self.external else min(-self.airframe.down / 3, 1.0)
        wind = (self._wind + complex(*self._gusts.at(self._age_s))) * shelter
        limits, yaw_error = tuning.accelerations_m_s2, self.steering_error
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

    @property
    @abstractmethod
    def _tuning(self) -> Tuning: ...

    @abstractmethod
    def _decide(self, dt: float) -> None:
        """The firmware's own business in each step, once the estimate is new."""

    @abstractmethod
    def _guided(self) -> Demands:
        """When no script is flying it."""

    @abstractmethod
    def _turn(self, dt: float, yaw_error: float) -> None: ...

    def _towards(self, level: complex, down: float, speed_m_s: float | None = None) -> Demands:
        tuning = self._tuning
        vertical = tuning.climb_m_s if down < self.place[1] else tuning.descent_m_s
        return Demand(point=level, speed=speed_m_s or tuning.speed_m_s), Demand(point=down, speed=vertical)

    def _fly_to(self, level: complex, down: float) -> Iterator[Demands]:
        while abs(self.place[0] - level) > 1.0 or abs(self.place[1] - down) > 0.2:
            yield self._towards(level, down)

    def _pause(self, seconds: float, demands: Demands) -> Iterator[Demands]:
        until = self.uptime_s + seconds
        while self.uptime_s < until:
            yield demands
