"""What the stand-in autopilot reports."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from numpy.random import Generator
from pymavlink.dialects.v20 import ardupilotmega as mav

from flightd.sim._ardupilot.board import Board
from flightd.sim._ardupilot.firmware import BOOTED_S, FIX_S, Firmware
from flightd.sim._site import site_deg
from flightd.sim._world import Site
from flightd.sim.settings import SimSettings

_ELEVATION_M = 2.0
_FILTER_READY, _FILTER_WITHOUT_POSITION = 831, 167


class Reports(ABC):
    """One function for each message id. It gives None while the real one would send nothing."""

    _type: int  # its MAV_TYPE
    _board = Board
    _metres_per_e7 = 0.011131884502145034  # ArduPilot's Earth is a sphere

    def __init__(
        self, firmware: Firmware, settings: SimSettings, rng: Generator, stated_m: float | None
    ) -> None:
        """`stated_m` is the spread that its GPS owns up to, if it has one."""
        gps = stated_m is not None
        self._firmware, self._site, self._gps = firmware, Site(*site_deg(settings)), gps
        self._stated_m, self.board = stated_m, self._board(firmware, settings)
        self._clock_rate = 1 + rng.normal(0, settings.navigation.clock_ppm * 1e-6)
        # The autopilot's local metres are not quite true ones, since it makes them from GPS degrees.
        lat, lon = self._site.to_degrees(1.0, 0.0)[0], self._site.to_degrees(0.0, 1.0)[1]
        self._local_per_true = (
            (lat - self._site.lat_deg) * 1e7 * self._metres_per_e7,
            math.remainder(lon - self._site.lon_deg, 360)
            * 1e7
            * self._metres_per_e7
            * math.cos(math.radians(lat)),
        )
        if not gps:
            self._local_per_true = 1.0, 1.0
        self.by_id: dict[int, Callable[[], Any]] = {
            mav.MAVLINK_MSG_ID_HEARTBEAT: self._heartbeat,
            mav.MAVLINK_MSG_ID_SYS_STATUS: self._system_status,
            mav.MAVLINK_MSG_ID_ATTITUDE: self._attitude,
            mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: self._local_position,
            mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: self._global_position,
            mav.MAVLINK_MSG_ID_GPS_RAW_INT: self._fix,
            mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT: self._filter_status,
            mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: self._landed_state,
            mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN: self._origin,
            mav.MAVLINK_MSG_ID_HOME_POSITION: self._home,
            mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION: self.board.version_message,
        }

    @property
    def clock_s(self) -> float:
        return self._firmware.uptime_s * self._clock_rate

    def arm_refusals(self) -> list[str]:
        checked = self.board.safety_on and self._firmware.parameters["ARMING_CHECK"] != 0
        return [*self._firmware.arm_refusals(), *["Hardware safety switch"] * checked]

    @property
    def origin(self) -> tuple[complex, float]:
        """Of the local frame, from the site."""
        return 0, 0.0

    def from_local(self, north: float, east: float) -> complex:
        """A step in the autopilot's metres, in true ones."""
        return complex(north / self._local_per_true[0], east / self._local_per_true[1])

    @abstractmethod
    def _velocity(self) -> tuple[float, float, float]: ...

    @abstractmethod
    def _yaw(self) -> float: ...

    @abstractmethod
    def _attitude(self) -> Any: ...

    @abstractmethod
    def _landed_state(self) -> Any: ...

    def _to_local(self, place: tuple[complex, float]) -> tuple[float, float, float]:
        level, down = place[0] - self.origin[0], place[1] - self.origin[1]
        return level.real * self._local_per_true[0], level.imag * self._local_per_true[1], down

    def _to_global(self, place: tuple[complex, float]) -> tuple[int, int, int]:
        lat, lon = self._site.to_degrees(place[0].real, place[0].imag)
        return round(lat * 1e7), round(lon * 1e7), round((_ELEVATION_M - place[1]) * 1000)

    def _ms(self) -> int:
        return int(self.clock_s * 1000)

    def _heartbeat(self) -> Any:
        firmware = self._firmware
        state = mav.MAV_STATE_STANDBY if firmware.landed else mav.MAV_STATE_ACTIVE
        state = mav.MAV_STATE_CRITICAL if firmware.failsafe else state
        state = mav.MAV_STATE_BOOT if firmware.uptime_s < BOOTED_S else state
        flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_SAFETY_ARMED * firmware.armed
        kind = self._type, mav.MAV_AUTOPILOT_ARDUPILOTMEGA
        return mav.MAVLink_heartbeat_message(*kind, flags, firmware.modes[firmware.mode], state, 3)

    def _system_status(self) -> Any:
        prearm, fence = mav.MAV_SYS_STATUS_PREARM_CHECK, mav.MAV_SYS_STATUS_GEOFENCE
        outputs, board = mav.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS, self.board
        present, enabled = prearm | fence | outputs, prearm | fence | outputs * (not board.safety_on)
        health = prearm * (not self.arm_refusals()) | fence * (not self._firmware.fence_breached) | outputs
        return mav.MAVLink_sys_status_message(
            present, enabled, health, 0, board.millivolts, -1, board.percent, *[0] * 6
        )

    def _local_position(self) -> Any:
        if not self._firmware.has_position:
            return None
        return mav.MAVLink_local_position_ned_message(
            self._ms(), *self._to_local(self._firmware.place), *self._velocity()
        )

    def _global_position(self) -> Any:
        firmware = self._firmware
        place = (
            self._to_global(firmware.place)
            if firmware.has_origin or (firmware.uptime_s >= FIX_S and self._gps)
            else (0, 0, 0)
        )
        above_home = round((firmware.home[1] - firmware.place[1]) * 1000)
        velocity = (round(speed * 100) for speed in self._velocity())
        heading = round(math.degrees(self._yaw()) * 100) % 36_000
        return mav.MAVLink_global_position_int_message(self._ms(), *place, above_home, *velocity, heading)

    def _fix(self) -> Any:
        unknown, fixed = 0xFFFF, self._gps and self._firmware.has_position
        kind = mav.GPS_FIX_TYPE_3D_FIX if fixed else mav.GPS_FIX_TYPE_NO_FIX
        place = self._to_global(self._firmware.place) if fixed else (0, 0, 0)
        accuracy_mm = round(1000 * (self._stated_m or 0.0) * fixed)
        return mav.MAVLink_gps_raw_int_message(
            1000 * self._ms(), kind, *place, *[unknown] * 4, 10 * fixed, h_acc=accuracy_mm
        )

    def _filter_status(self) -> Any:
        flags = _FILTER_READY if self._firmware.has_position else _FILTER_WITHOUT_POSITION
        return mav.MAVLink_ekf_status_report_message(flags, *[0.0] * 5)

    def _origin(self) -> Any:
        known = self._firmware.has_origin
        return mav.MAVLink_gps_global_origin_message(*self._to_global(self.origin)) if known else None

    def _home(self) -> Any:
        if not self._firmware.has_origin:
            return None
        home = self._firmware.home
        local = self._to_local(home) if self.board.places_home else (0.0, 0.0, 0.0)
        return mav.MAVLink_home_position_message(*self._to_global(home), *local, [math.nan] * 4, 0, 0, 0)
