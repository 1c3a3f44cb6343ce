"""Where ArduPlane's MAVLink port differs from ArduCopter's."""

import cmath
import math
from collections.abc import Callable
from typing import Any, cast

from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.sim._ardupilot.copter import BOOTED_S, Copter
from flightd.sim._ardupilot.port import Autopilot
from flightd.sim._ardupilot.reports import Reports
from flightd.sim._plane.air import Air
from flightd.sim._plane.plane import MODES, Plane
from flightd.sim._plane.settings import Trainer
from flightd.sim._world import Site
from flightd.sim.settings import SimSettings

_ACCEPTED: int = mav.MAV_RESULT_ACCEPTED
_DENIED: int = mav.MAV_RESULT_DENIED
_FAILED: int = mav.MAV_RESULT_FAILED
_ABOVE_HOME = mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT


class PlaneReports(Reports):
    def __init__(self, plane: Plane, settings: SimSettings) -> None:
        super().__init__(cast(Copter, plane), settings)
        self._plane = plane
        del self.by_id[mav.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED]
        self.by_id[mav.MAVLINK_MSG_ID_VFR_HUD] = self._hud
        self.by_id[mav.MAVLINK_MSG_ID_NAV_CONTROLLER_OUTPUT] = self._demands

    def _to_global(self, place: tuple[complex, float]) -> tuple[int, int, int]:
        return super()._to_global((place[0], place[1] + self._plane.sea_level_error_m))

    def _velocity(self) -> tuple[float, float, float]:
        return self._plane.velocity()

    def _heartbeat(self) -> Any:
        plane = self._plane
        state = mav.MAV_STATE_STANDBY if plane.landed else mav.MAV_STATE_ACTIVE
        state = mav.MAV_STATE_CRITICAL if plane.failsafe else state
        state = mav.MAV_STATE_BOOT if plane.uptime_s < BOOTED_S else state
        flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_SAFETY_ARMED * plane.armed
        kind = mav.MAV_TYPE_FIXED_WING, mav.MAV_AUTOPILOT_ARDUPILOTMEGA
        return mav.MAVLink_heartbeat_message(*kind, flags, MODES[plane.mode], state, 3)

    def _attitude(self) -> Any:
        return mav.MAVLink_attitude_message(self._ms(), *self._plane.attitude, *self._plane.gyros())

    def _hud(self) -> Any:
        plane, (north, east, down) = self._plane, self._velocity()
        heading, throttle = (
            round(math.degrees(plane.attitude[2])) % 360,
            int(100 * plane.demand.throttle * plane.armed),
        )
        altitude_m = -plane.place[1] - plane.sea_level_error_m
        return mav.MAVLink_vfr_hud_message(
            plane.pitot(), math.hypot(north, east), heading, throttle, altitude_m, -down
        )

    def _demands(self) -> Any:
        plane = self._plane
        distance, bearing = cmath.polar(plane.centre[0] - plane.place[0])
        angles, towards = (
            map(math.degrees, (plane.demand.roll, plane.demand.pitch)),
            round(math.degrees(bearing)),
        )
        return mav.MAVLink_nav_controller_output_message(
            *angles, towards, towards, min(round(distance), 65_535), plane.place[1] - plane.centre[1], 0, 0
        )


class PlanePort(Autopilot):
    """Streams, parameters, arming and time are the same on both firmwares, so they are inherited."""

    def __init__(
        self, settings: SimSettings, trainer: Trainer, air: Air, transmit: Callable[[bytes], None]
    ) -> None:
        super().__init__(settings, transmit)
        self.plane = Plane(settings, trainer, air, self._say)
        self.copter, self._reports = cast(Copter, self.plane), PlaneReports(self.plane, settings)
        self._site, self._mode_reported = Site(*settings.home_deg), self.plane.mode
        del self._commands[mav.MAV_CMD_DO_PAUSE_CONTINUE]
        self._commands[mav.MAV_CMD_GUIDED_CHANGE_SPEED] = self._latch_speed
        self._port.set_callback(self._on_message)
        self.set_all_streams(1.0)  # Plane streams unasked

    def _on_message(self, message: Any) -> None:
        if getattr(message, "target_system", 0) not in (0, 1):
            return
        if message.get_type() == "SET_ATTITUDE_TARGET":
            self._force(message)
        elif message.get_type() == "COMMAND_INT":
            known = message.command == mav.MAV_CMD_DO_REPOSITION
            result = self._reposition(message) if known else mav.MAV_RESULT_UNSUPPORTED
            asker = message.get_srcSystem(), message.get_srcComponent()
            self._send(mav.MAVLink_command_ack_message(message.command, result, 0, 0, *asker))

    def _force(self, target: Any) -> None:
        """A clear bit 0 or 1 selects that angle, a clear bit 7 both, and a clear bit 6 the throttle."""
        (w, x, y, z), used = target.q, ~target.type_mask
        parts = {
            "roll": (0x81, math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))),
            "pitch": (0x82, math.asin(max(min(2 * (w * y - x * z), 1.0), -1.0))),
            "throttle": (0x40, target.thrust),
        }
        self.plane.force(
            **{part: value for part, (bits, value) in parts.items() if used & bits and math.isfinite(value)}
        )

    def _reposition(self, command: Any) -> int:
        plane = self.plane
        if command.frame not in _ABOVE_HOME:
            return _DENIED
        if plane.mode != "GUIDED" and command.param2 != 1:
            return _FAILED
        plane.set_mode("GUIDED")
        self._report_mode()
        plane.centre = complex(*self._site.to_ne(command.x / 1e7, command.y / 1e7)), plane.home[1] - command.z
        radius_m = command.param3 if command.param3 > 0 else plane.parameters["WP_LOITER_RAD"]
        plane.radius_m = -radius_m if command.param4 == 1 else radius_m
        return _ACCEPTED

    def _set_mode(self, command: Any) -> int:
        if not command.param1:
            return _DENIED
        mode = next((name for name, number in MODES.items() if number == command.param2), None)
        changed = mode is not None and self.plane.set_mode(mode)
        self._report_mode()
        return _ACCEPTED if changed else _FAILED

    def _flyable(self, airspeed_m_s: float) -> bool:
        return self.plane.parameters["AIRSPEED_MIN"] <= airspeed_m_s <= self.plane.parameters["AIRSPEED_MAX"]

    def _change_speed(self, command: Any) -> int:
        """Once GUIDED_CHANGE_SPEED has latched a speed, this is accepted and does nothing."""
        if not self._flyable(command.param2):
            return _FAILED
        self.plane.asked_airspeed = command.param2
        return _ACCEPTED

    def _latch_speed(self, command: Any) -> int:
        if command.param1:  # ground speed
            return _DENIED
        if self.plane.mode != "GUIDED" or not self._flyable(command.param2):
            return _FAILED
        self.plane.latched_airspeed = command.param2
        return _ACCEPTED
