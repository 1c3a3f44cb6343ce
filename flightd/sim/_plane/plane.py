"""ArduPlane's modes, arming and take-off, with its observed refusals and silences."""

import cmath
import math
from collections.abc import Callable

from flightd._tables.sim.plane import Trainer
from flightd._tables.sim.stock import PLANE_MODES, PLANE_PARAMETERS
from flightd.sim._ardupilot.firmware import BOOTED_S, ORIGIN_S, choose_mode
from flightd.sim._plane.air import Air
from flightd.sim._plane.airframe import Airframe, Controls
from flightd.sim._plane.loops import AttitudeLoops, Demand, Navigator, limited
from flightd.sim._stand_in import FlownBy
from flightd.sim._world import Wander, generator
from flightd.sim.settings import SimSettings

_ARMABLE_S = 23.0  # from power-on
_GYRO_NOISE = 0.01
_FORCED_S = 3.0
_ROTATE_M_S, _CLIMB_OUT = 11.0, math.radians(14)
_FULL_CURRENT_A = 27.0
_FLYING_M_S, _MOTOR_ON_M_S, _MOTOR_ON_M = 1.5, 5.0, 10.0
_WALK_M_S = 2.0


class Plane:
    modes = PLANE_MODES

    def __init__(
        self, settings: SimSettings, trainer: Trainer, air: Air, say: Callable[[str, bool], None]
    ) -> None:
        self._rng = rng = generator(settings.seed, "plane")
        self._trainer, self._say, flying = trainer, say, trainer.start is not None
        self.parameters = PLANE_PARAMETERS | settings.parameters
        drag, lag = settings.airframe.factors(generator(settings.seed, "airframe"))
        self.airframe = Airframe(trainer, air, settings.start_yaw(rng), drag, lag)
        self.uptime_s = max(settings.booted_s, 2 * _ARMABLE_S * flying)
        self._started_s = self.uptime_s
        self.mode, self.armed, self.landed = "GUIDED" if flying else "MANUAL", flying, not flying
        self.chosen_by: FlownBy = "flightd"
        self.failsafe = self.fence_breached = self.gps_lost = self.carried = False
        self.rally_points: list[tuple[complex, float]] = []
        self.battery, self.jump, self.gps_m = settings.ardupilot.charge, 0j, trainer.gps_m
        self.home: tuple[complex, float] = (0, 0.0)
        self.demand = Demand(0.0, 0.0, 0.0)

        errors = settings.navigation
        tilt, yaw = math.radians(errors.tilt_deg), math.radians(errors.yaw_deg)
        self._drift = Wander(rng, [trainer.gps_m, trainer.gps_m, trainer.barometer_m], period_s=40.0)
        self._velocity_error = Wander(rng, [trainer.velocity_m_s] * 3, period_s=4.0)
        self._attitude_error = Wander(rng, [tilt, tilt, yaw], period_s=20.0)
        self._compass_offset = math.radians(errors.compass_offset_deg)
        self._gyro_noise = math.hypot(_GYRO_NOISE, math.radians(errors.rates_deg_s))
        self._pitot_scale = 1 + rng.normal(0, trainer.airspeed_scale)
        self.sea_level_error_m = rng.normal(0, trainer.sea_level_m)
        self._loops, self._navigator = AttitudeLoops(lag), Navigator()
        self._forced: dict[str, tuple[float, float]] = {}  # by part of the demand: when, and what
        self._sense()
        self.centre, self.radius_m = self.place, self.parameters["WP_LOITER_RAD"]
        self.latched_airspeed: float | None = None
        self.asked_airspeed: float | None = None

    @property
    def has_origin(self) -> bool:
        return self.uptime_s >= ORIGIN_S

    @property
    def has_position(self) -> bool:
        return self.uptime_s >= _ARMABLE_S and not self.gps_lost

    def velocity(self) -> tuple[float, float, float]:
        """As the autopilot believes it."""
        frame, (north, east, down) = self.airframe, self._velocity_error.at(self.uptime_s)
        return frame.level_velocity.real + north, frame.level_velocity.imag + east, frame.down_velocity + down

    def gyros(self) -> list[float]:
        return list(self._rng.normal(self.airframe.rates, self._gyro_noise).tolist())

    def pitot(self) -> float:
        return abs(
            self.airframe.airspeed * self._pitot_scale + self._rng.normal(0, self._trainer.airspeed_m_s)
        )

    def set_mode(self, mode: str) -> bool:
        if mode != self.mode:
            self.mode, self.chosen_by, self._forced = mode, "pilot", {}
            self.latched_airspeed = self.asked_airspeed = None
            self.centre, self.radius_m = self.place, self.parameters["WP_LOITER_RAD"]
            if mode == "RTL":
                home = self.home[0], self.home[1] - self.parameters["RTL_ALTITUDE"]
                self.centre = min(
                    self.rally_points or [home], key=lambda point: abs(point[0] - self.place[0])
                )
        return True

    def arm_refusals(self) -> list[str]:
        if self.uptime_s < BOOTED_S:
            return ["System not initialised"]
        return [] if self.has_position else ["AHRS: waiting for home"]

    def arm(self) -> None:
        self.armed, self.home = True, self.place
        self._say("Throttle armed", False)

    def disarm(self) -> None:
        self.armed = False
        self._say("Throttle disarmed", False)

    def force(self, **parts: float) -> None:
        """Override parts of the demand for a while. Outside GUIDED this is dropped without a word."""
        if self.mode == "GUIDED":
            self._forced |= {part: (self.uptime_s, value) for part, value in parts.items()}

    def run_failsafe(self, text: str, mode: str | None) -> None:
        self.failsafe = True
        self._say(text, True)
        if not self.landed and mode is not None:
            choose_mode(self, mode, "failsafe")

    def turn_back(self) -> None:
        """What FENCE_ACTION 6 does, in whatever mode: GUIDED, to the return point."""
        self.set_mode("GUIDED")
        self.chosen_by, self.centre = "fence", (self.home[0], self.place[1])

    def reboot(self) -> None:
        self.armed = self.failsafe = False
        self.uptime_s, self._started_s = 0.0, self._started_s - self.uptime_s
        self.set_mode("MANUAL")

    def step(self, dt: float) -> None:
        self.uptime_s += dt
        frame, controls = self.airframe, Controls()
        if self.armed and (self.mode == "TAKEOFF" or not self.landed):
            self.demand = self._limited(self._navigate(dt))
            controls = self._loops.step(dt, self.demand, self.attitude[0], self.attitude[1], frame)
            if (
                self.mode != "TAKEOFF"
                and abs(frame.level_velocity) < _MOTOR_ON_M_S
                and -frame.down < _MOTOR_ON_M
            ):
                controls = controls._replace(throttle=0.0)
            used_mah = _FULL_CURRENT_A * controls.throttle**1.5 * dt / 3.6
            self.battery = max(self.battery - used_mah / self.parameters["BATT_CAPACITY"], 0.0)
        if self.carried:
            frame.level_velocity = cmath.rect(_WALK_M_S, frame.yaw)
            frame.level += frame.level_velocity * dt
        elif self.armed or not self.landed:
            frame.step(self.uptime_s - self._started_s, dt, controls)
        else:
            frame.level_velocity = 0j
        self.landed = frame.down > -0.3 and (abs(frame.level_velocity) < _FLYING_M_S or not self.armed)
        self._sense()

    def _sense(self) -> None:
        frame, (north, east, down) = self.airframe, self._drift.at(self.uptime_s)
        roll, pitch, yaw = self._attitude_error.at(self.uptime_s)
        yaw += self._compass_offset
        self.place: tuple[complex, float] = frame.level + complex(north, east) + self.jump, frame.down + down
        self.attitude = frame.roll + roll, frame.pitch + pitch, math.remainder(frame.yaw + yaw, math.tau)

    def _navigate(self, dt: float) -> Demand:
        frame, (level, down) = self.airframe, self.place
        if self.mode == "TAKEOFF" and self.centre[1] > self.home[1] - 1.0:  # it has no circle yet
            if self.home[1] - down >= self.parameters["TKOFF_ALT"] - 2.0:
                self.centre = level, self.home[1] - self.parameters["TKOFF_ALT"]
            rolling = frame.down > -0.5 and frame.airspeed < _ROTATE_M_S
            return Demand(0.0, 0.0 if rolling else _CLIMB_OUT + 0.04 * min(frame.airspeed - 12.0, 0.0), 1.0)
        if self.mode in ("MANUAL", "FBWA"):  # the pilot flies straight on
            return Demand(0.0, 0.06, 0.55)
        airspeed = self.latched_airspeed or self.asked_airspeed or self.parameters["AIRSPEED_CRUISE"]
        slow_m_s = airspeed - frame.airspeed * self._pitot_scale
        forced = {part: value for part, (t, value) in self._forced.items() if self.uptime_s - t < _FORCED_S}
        learning_s = 0.0 if "pitch" in forced else dt
        pitch, throttle = self._navigator.energy(
            learning_s, down - self.centre[1], slow_m_s, -frame.down_velocity
        )
        roll = self._navigator.loiter(level - self.centre[0], frame.level_velocity, self.radius_m)
        return Demand(**{"roll": roll, "pitch": pitch, "throttle": throttle} | forced)

    def _limited(self, demand: Demand) -> Demand:
        low, high = (math.radians(self.parameters[f"PTCH_LIM_{end}_DEG"]) for end in ("MIN", "MAX"))
        roll = limited(demand.roll, math.radians(self.parameters["ROLL_LIMIT_DEG"]))
        return Demand(roll, min(max(demand.pitch, low), high), min(max(demand.throttle, 0.0), 1.0))
