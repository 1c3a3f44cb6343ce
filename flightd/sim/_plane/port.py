"""Where ArduPlane's MAVLink port differs from ArduCopter's."""

import cmath
import math
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd._tables.sim.plane import Trainer
from flightd.sim._ardupilot.common import ACCEPTED, DENIED, FAILED, MavlinkPort
from flightd.sim._ardupilot.reports import Reports
from flightd.sim._plane.air import Air
from flightd.sim._plane.plane import Plane
from flightd.sim._site import site_deg
from flightd.sim._world import Site, generator
from flightd.sim.settings import SimSettings

_ABOVE_HOME = mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT


class PlaneReports(Reports):
    _type = mav.MAV_TYPE_FIXED_WING

    def __init__(self, plane: Plane, settings: SimSettings) -> None:
        super().__init__(plane, settings, generator(settings.seed, "clock"), plane.gps_m)
        self._plane = plane
        self.by_id[mav.MAVLINK_MSG_ID_VFR_HUD] = self._hud
        self.by_id[mav.MAVLINK_MSG_ID_NAV_CONTROLLER_OUTPUT] = self._demands

    def _to_global(self, place: tuple[complex, float]) -> tuple[int, int, int]:
        return super()._to_global((place[0], place[1] + self._plane.sea_level_error_m))

    def _velocity(self) -> tuple[float, float, float]:
        return self._plane.velocity()

    def _yaw(self) -> float:
        return self._plane.attitude[2]

    def _landed_state(self) -> Any:
        state = mav.MAV_LANDED_STATE_ON_GROUND if self._plane.landed else mav.MAV_LANDED_STATE_IN_AIR
        vtol = mav.MAV_VTOL_STATE_FW if self._plane.parameters["Q_ENABLE"] else mav.MAV_VTOL_STATE_UNDEFINED
        return mav.MAVLink_extended_sys_state_message(vtol, state)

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


class PlanePort(MavlinkPort):
    _boot_text = b"\n\nInit ArduPlane (stand-in)\n\nFree RAM: 131072\n"

    def __init__(
        self, settings: SimSettings, trainer: Trainer, air: Air, transmit: Callable[[bytes], None]
    ) -> None:
        self.plane, self._site = Plane(settings, trainer, air, self._say), Site(*site_deg(settings))
        super().__init__(self.plane, PlaneReports(self.plane, settings), settings, transmit)
        self._commands |= {
            mav.MAV_CMD_NAV_TAKEOFF: lambda command: FAILED,  # the way up is the TAKEOFF mode
            mav.MAV_CMD_DO_CHANGE_SPEED: self._change_speed,
            mav.MAV_CMD_GUIDED_CHANGE_SPEED: self._latch_speed,
        }
        self.set_all_streams(1.0)  # Plane streams unasked

    def _advance(self, dt: float) -> None:
        self.plane.rally_points = [
            (complex(*self._site.to_ne(point.x / 1e7, point.y / 1e7)), self.plane.home[1] - point.z)
            for point in self.missions.rally_points
        ]
        super()._advance(dt)

    def _handle(self, message: Any) -> None:
        """Local position and velocity targets do nothing, without a word."""
        if message.get_type() == "SET_ATTITUDE_TARGET":
            self._force(message)
        elif message.get_type() == "COMMAND_INT":
            known = message.command == mav.MAV_CMD_DO_REPOSITION
            self._acknowledge(message, self._reposition(message) if known else mav.MAV_RESULT_UNSUPPORTED)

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
            return DENIED
        if plane.mode != "GUIDED" and command.param2 != 1:
            return FAILED
        plane.set_mode("GUIDED")
        self._report_mode()
        plane.centre = complex(*self._site.to_ne(command.x / 1e7, command.y / 1e7)), plane.home[1] - command.z
        radius_m = command.param3 if command.param3 > 0 else plane.parameters["WP_LOITER_RAD"]
        plane.radius_m = -radius_m if command.param4 == 1 else radius_m
        return ACCEPTED

    def _flyable(self, airspeed_m_s: float) -> bool:
        return self.plane.parameters["AIRSPEED_MIN"] <= airspeed_m_s <= self.plane.parameters["AIRSPEED_MAX"]

    def _change_speed(self, command: Any) -> int:
        """Once GUIDED_CHANGE_SPEED has latched a speed, this is accepted and does nothing."""
        if not self._flyable(command.param2):
            return FAILED
        self.plane.asked_airspeed = command.param2
        return ACCEPTED

    def _latch_speed(self, command: Any) -> int:
        if command.param1:  # ground speed
            return DENIED
        if self.plane.mode != "GUIDED" or not self._flyable(command.param2):
            return FAILED
        self.plane.latched_airspeed = command.param2
        return ACCEPTED
