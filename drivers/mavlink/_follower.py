"""Follows one autopilot: from payloads to measurements, and what is known of its present boot.

Payloads are unpacked with `struct`, in their order on the wire: pymavlink's objects cost too much.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from struct import Struct
from typing import Any

from drivers.mavlink import _plane
from drivers.mavlink._firmware import UNKNOWN, Heartbeat, firmware_of
from drivers.mavlink._firmware.base import VTOL_TYPES
from drivers.mavlink._firmware.px4_events import CheckReports
from drivers.mavlink._framing import EVENT
from drivers.mavlink._own_fence import OwnFence
from drivers.mavlink._quick import quick
from drivers.mavlink.codec import dialect
from estimation.clock import ClockMap
from estimation.frames import quaternion_from_euler
from estimation.state import (
    Accuracy,
    Airframe,
    Attitude,
    Battery,
    Beacon,
    GimbalAttitude,
    GlobalPosition,
    GpsFix,
    Home,
    Origin,
    Position,
    Regime,
    Stamped,
    VehicleStatus,
    VehicleText,
)
from estimation.wings import AirData

HEARTBEAT: int = dialect.MAVLINK_MSG_ID_HEARTBEAT
FOLLOW_TARGET: int = dialect.MAVLINK_MSG_ID_FOLLOW_TARGET

_TEXT_CHUNK, _LONGEST_TEXT = 50, 1000
_NO_ACCURACY_MM, _UNCOUNTED = 1_000_000, 255
_FIXES = dict(enumerate(("2D", "3D", "DGPS", "RTK float", "RTK fixed", "static", "PPP"), start=2))
_OUTPUTS = dialect.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS
_METRES_PER_E7 = 0.011131884502145034  # ArduPilot's Earth is a sphere
_UNSTAMPED_S = 1.5  # after this long without its clock, it may have rebooted unseen
_HEARTBEAT, _FOLLOW_TARGET = Struct("<I4B"), Struct("<16x2i4x3f40xf8xB")
_attitude, _position = quick(Attitude), quick(Position)
_global_position, _battery = quick(GlobalPosition), quick(Battery)

_Fields = tuple[Any, ...]


class Follower:
    """`forgot` is called whenever the autopilot has, or may have, rebooted."""

    def __init__(
        self,
        publish: Callable[[Stamped], None],
        system: int | None,
        *,
        servo_gimbal: bool,
        forgot: Callable[[], None] = lambda: None,
    ) -> None:
        self.autopilot: tuple[int, int] | None = None  # its system and component
        self.firmware = UNKNOWN
        self.clock = ClockMap()
        self.status: VehicleStatus | None = None
        self.texts: deque[VehicleText] = deque(maxlen=10)
        self.checks = CheckReports()
        self.publish, self._forgot = publish, forgot
        self.wanted_system, self._servo_gimbal = system, servo_gimbal
        self._heartbeat: Heartbeat | None = None
        self._unfinished_text: tuple[int, VehicleText] | None = None
        self._begin_boot()
        readers = {
            "HEARTBEAT": (_HEARTBEAT.format, self._on_heartbeat),
            "EXTENDED_SYS_STATE": ("<2B", self._on_landed_state),
            "EKF_STATUS_REPORT": ("<20xH", self._on_filter_status),
            "ESTIMATOR_STATUS": ("<40xH", self._on_filter_status),
            "SYS_STATUS": ("<3I2xH14xb", self._on_system_status),
            "GPS_RAW_INT": ("<28xBB4xI", self._on_fix),
            "ATTITUDE": ("<I6f", self._on_attitude),
            "LOCAL_POSITION_NED": ("<I6f", self._on_local_position),
            "GLOBAL_POSITION_INT": ("<I4i3h", self._on_global_position),
            "VFR_HUD": ("<f14xH", self._on_air_data),
            "GPS_GLOBAL_ORIGIN": ("<3i", self._on_origin),
            "HOME_POSITION": ("<3i3f", self._on_home),
            "GIMBAL_DEVICE_ATTITUDE_STATUS": ("<I4f28xB", self._on_gimbal),
            "STATUSTEXT": ("<B50sH", self._on_text),
        }
        # By message id: how to unpack its payload, and what to do with the fields.
        self.readers: dict[int, tuple[Callable[[bytes], _Fields], Callable[[_Fields, float], None]]] = {
            message_id(name): (Struct(layout).unpack_from, read) for name, (layout, read) in readers.items()
        }
        self.readers[EVENT] = Struct("<I4xH2xBI").unpack_from, self._on_event

    def take(self, message: int, sender: tuple[int, int], payload: bytes, arrival: float) -> None:
        """Publish what a packet measured, whoever sent it."""
        if message == HEARTBEAT and self.autopilot is None:
            wanted = self.wanted_system in (None, sender[0])
            self.autopilot = sender if wanted and is_autopilot(payload, sender) else None
        if message == FOLLOW_TARGET:
            self._on_beacon(_FOLLOW_TARGET.unpack_from(payload), sender[0], arrival)
        elif sender == self.autopilot and message in self.readers:
            unpack, read = self.readers[message]
            read(unpack(payload), arrival)

    def uptime_at(self, now: float) -> float | None:
        """`uptime_s`, unless that is so old that it may be an earlier boot's."""
        return self.uptime_s if now - self._stamped[1] < _UNSTAMPED_S else None

    def _begin_boot(self) -> None:
        self.origin: Origin | None = None
        self.home: Home | None = None
        self.uptime_s: float | None = None
        self.height_above_home_m: float | None = None
        self.position: Position | None = None
        self.yaw = 0.0
        self.taking_off = self.vtol = self._on_ground = self._grounded = False
        self._hindrances = False, False  # its outputs are off, and its arming checks fail
        self._unplaced_home: tuple[int, int, int] | None = None
        self._has_position: bool | None = None
        self._fence = OwnFence()
        self._stamped = -1, math.inf, 0.0  # the last time stamp, its arrival, and our time for it

    def _forget_boot(self) -> None:
        round_trip_s, self.clock = self.clock.round_trip_s, ClockMap()
        if round_trip_s is not None:
            self.clock.observe_round_trip(round_trip_s)
        self._begin_boot()

    def _measured_at(self, time_boot_ms: int, arrival: float) -> float:
        last_ms, last_arrival, t = self._stamped
        if time_boot_ms == last_ms and arrival == last_arrival:  # messages come in bursts
            return t
        uptime_s = time_boot_ms / 1000
        if restarted := time_boot_ms < last_ms and self.clock.has_restarted(uptime_s):
            self._forget_boot()
        t = self.clock.to_local(uptime_s, arrival)
        self.uptime_s, self._stamped = uptime_s, (time_boot_ms, arrival, t)
        if restarted:
            if self.status is not None and self.status.t < t - uptime_s:  # the earlier boot's
                self.status = self._heartbeat = None
            self._forgot()
            self._revise_status()
        return t

    def _on_heartbeat(self, fields: _Fields, arrival: float) -> None:
        beat = Heartbeat(*fields)
        # A rebooted autopilot is disarmed, and may send no time stamp until it is asked for one.
        if not beat.armed and arrival - self._stamped[1] > _UNSTAMPED_S:
            self._forget_boot()
            self._forgot()
        self.firmware = firmware_of(beat)
        self.vtol |= beat.type in VTOL_TYPES
        self._flush_text()  # its last chunk was lost
        self._heartbeat = self._fence.believed(beat, self._heartbeat)
        self._new_status(self._heartbeat, arrival)

    def _on_landed_state(self, fields: _Fields, arrival: float) -> None:
        (vtol_state, state), was = fields, self._on_ground
        self.vtol |= vtol_state != dialect.MAV_VTOL_STATE_UNDEFINED  # a QuadPlane's type is FIXED_WING
        self.taking_off = state == dialect.MAV_LANDED_STATE_TAKEOFF
        self._on_ground = state == dialect.MAV_LANDED_STATE_ON_GROUND
        if was != self._on_ground:
            self._revise_status()

    def _on_filter_status(self, fields: _Fields, arrival: float) -> None:
        (flags,), was = fields, self._has_position
        self._has_position = self.firmware.has_position(flags)
        if was != self._has_position:
            self._revise_status()

    def _revise_status(self) -> None:
        """A status is as old as its heartbeat, which is what vouches for the mode."""
        if self._heartbeat is not None and self.status is not None:
            self._new_status(self._heartbeat, self.status.t)

    def _new_status(self, beat: Heartbeat, t: float) -> None:
        firmware, armed = self.firmware, beat.armed
        regime = Regime.OTHER if self._fence.steering else firmware.regime(beat.custom_mode)
        # A take-off run begins slow and low, and cannot be called off once the autopilot says IN_AIR.
        carried = self._grounded and regime is not Regime.TAKING_OFF
        self.status = VehicleStatus(
            t,
            firmware.airframe,
            firmware.mode_name(beat.custom_mode) + ", by its fence" * self._fence.steering,
            regime,
            armed,
            airborne=armed and not (self._on_ground or carried),
            navigating=beat.system_status not in firmware.booting and bool(self._has_position),
            failsafe=beat.system_status in firmware.in_trouble or self._fence.breached,
            outputs_off=self._hindrances[0],
            arming_checks_fail=self._hindrances[1],
            unsupported=firmware.unsupported,
        )
        self.publish(self.status)

    def _on_system_status(self, fields: _Fields, arrival: float) -> None:
        present, enabled, healthy, millivolts, percent = fields
        before = self._heartbeat, self._fence.breached, self._hindrances
        outputs_off = bool(present & ~enabled & _OUTPUTS)
        self._hindrances = outputs_off, self.firmware.arming_checks_fail(enabled, healthy)
        self._heartbeat = self._fence.told(enabled, healthy, self._heartbeat)
        if (self._heartbeat, self._fence.breached, self._hindrances) != before:
            self._revise_status()
        if 0 < millivolts < 0xFFFF:
            self.publish(_battery(arrival, millivolts / 1000, percent / 100 if percent >= 0 else None))
        else:  # with no battery monitor ArduPilot reports 0 V, and a percentage that means nothing
            self.publish(_battery(arrival, None, None))

    def _on_fix(self, fields: _Fields, arrival: float) -> None:
        """A receiver that does not know its error, and MAVLink 1, give zero."""
        kind, satellites, accuracy_mm = fields
        self.publish(
            GpsFix(arrival, _FIXES.get(kind, "none"), None if satellites == _UNCOUNTED else satellites)
        )
        if kind >= dialect.GPS_FIX_TYPE_3D_FIX and 0 < accuracy_mm < _NO_ACCURACY_MM:
            self.publish(Accuracy(arrival, accuracy_mm / 1000))

    def _on_attitude(self, fields: _Fields, arrival: float) -> None:
        time_boot_ms, roll, pitch, yaw, p, q, r = fields
        t = self._measured_at(time_boot_ms, arrival)
        if math.isfinite(roll + pitch + yaw + p + q + r):  # 32-bit floats cannot overflow the sum
            self.yaw = yaw
            self.publish(_attitude(t, quaternion_from_euler(roll, pitch, yaw), (p, q, r)))

    def _on_local_position(self, fields: _Fields, arrival: float) -> None:
        time_boot_ms, x, y, z, vx, vy, vz = fields
        t = self._measured_at(time_boot_ms, arrival)
        # It keeps coming for some time after the filter has lost its position.
        if math.isfinite(x + y + z + vx + vy + vz) and self._has_position is not False:
            scale = self.firmware.local_scale
            self.position = _position(t, (x * scale, y * scale, z), (vx, vy, vz))
            self.publish(self.position)

    def _on_global_position(self, fields: _Fields, arrival: float) -> None:
        time_boot_ms, lat, lon, alt_mm, height_mm, vx, vy, vz = fields
        t = self._measured_at(time_boot_ms, arrival)
        self.height_above_home_m = height_m = height_mm / 1000
        if (lat or lon) and _is_on_earth(lat, lon):  # both are zero before the first fix
            velocity = vx / 100, vy / 100, vz / 100
            self.publish(_global_position(t, lat / 1e7, lon / 1e7, alt_mm / 1000, height_m, velocity))
            slow = self._winged and _plane.is_grounded(math.hypot(*velocity[:2]), height_m)
            if slow != self._grounded:
                self._grounded = slow
                self._revise_status()

    @property
    def _winged(self) -> bool:
        return self.status is not None and self.status.airframe is Airframe.FIXED_WING

    def _on_air_data(self, fields: _Fields, arrival: float) -> None:
        """It carries no time of its own. A multirotor's "airspeed" is its speed over the ground."""
        airspeed, throttle = fields
        if self._winged and math.isfinite(airspeed) and throttle <= 100:
            self.publish(AirData(arrival - (self.clock.round_trip_s or 0.0) / 2, airspeed, throttle / 100))

    def _on_origin(self, fields: _Fields, arrival: float) -> None:
        lat, lon, alt_mm = fields
        if _is_on_earth(lat, lon):
            self.origin = Origin(arrival, lat / 1e7, lon / 1e7, alt_mm / 1000)
            self.publish(self.origin)
            self._place_home(arrival)

    def _on_home(self, fields: _Fields, arrival: float) -> None:
        on_earth, local = fields[:3], fields[3:]
        self._unplaced_home = None
        if not any(local):  # all that 4.3 ever sends, wherever home is
            self.home, self._unplaced_home = None, on_earth
            self._place_home(arrival)
        elif math.isfinite(sum(local)):  # Plane's first ones are NaN
            scale = self.firmware.local_scale
            self.home = Home(arrival, (local[0] * scale, local[1] * scale, local[2]))
            self.publish(self.home)

    def _place_home(self, arrival: float) -> None:
        if self._unplaced_home is None or (origin := self.origin) is None:
            return
        (lat, lon, alt_mm), self._unplaced_home = self._unplaced_home, None
        north = (lat - origin.lat_deg * 1e7) * _METRES_PER_E7
        east = math.remainder(lon - origin.lon_deg * 1e7, 360e7) * _METRES_PER_E7
        east *= math.cos(math.radians(lat / 1e7 + origin.lat_deg) / 2)
        self.home = Home(arrival, (north, east, origin.alt_amsl_m - alt_mm / 1000))
        self.publish(self.home)

    def _on_gimbal(self, fields: _Fields, arrival: float) -> None:
        """ArduPilot gives its yaw from the nose, even while it is locked to north.

        Each mount reports in turn. From 4.5 on they give their number, and before that zero.
        """
        time_boot_ms, w, x, y, z, mount = fields
        t = self._measured_at(time_boot_ms, arrival)
        if mount <= 1 and abs((size := math.hypot(w, x, y, z)) - 1) < 0.01:
            self.publish(GimbalAttitude(t, (w / size, x / size, y / size, z / size), self._servo_gimbal))

    def _on_beacon(self, fields: _Fields, system: int, arrival: float) -> None:
        """Many senders leave the capabilities at zero, and send a position all the same."""
        lat, lon, north, east, down, variance, capabilities = fields
        if (lat or lon) and _is_on_earth(lat, lon):
            velocity = (
                (north, east, down) if capabilities & 2 and math.isfinite(north + east + down) else None
            )
            accuracy_m = math.sqrt(variance) if 0 < variance < math.inf else None
            self.publish(Beacon(arrival, system, lat / 1e7, lon / 1e7, velocity, accuracy_m))

    def _on_event(self, fields: _Fields, arrival: float) -> None:
        event, sequence, levels, modes = fields
        self.checks.take(event, sequence, levels, modes, arrival)

    def _on_text(self, fields: _Fields, arrival: float) -> None:
        severity, characters, text_id = fields
        chunk = characters.partition(b"\0")[0].decode("ascii", errors="replace")
        text = VehicleText(arrival, chunk, warning=severity <= dialect.MAV_SEVERITY_WARNING)
        if self._unfinished_text is not None and self._unfinished_text[0] == text_id:
            text = replace(text, text=self._unfinished_text[1].text + chunk)
            self._unfinished_text = None
        self._flush_text()
        if text_id and len(chunk) == _TEXT_CHUNK and len(text.text) < _LONGEST_TEXT:
            self._unfinished_text = text_id, text
        else:
            self._say(text)

    def _flush_text(self) -> None:
        if self._unfinished_text is not None:
            (_, text), self._unfinished_text = self._unfinished_text, None
            self._say(text)

    def _say(self, text: VehicleText) -> None:
        text = replace(text, text=text.text.removesuffix("\t"))  # PX4's mark on one that is also an event
        self.texts.append(text)
        self.publish(text)


def message_id(name: str) -> int:
    return int(getattr(dialect, f"MAVLINK_MSG_ID_{name}"))


def is_autopilot(heartbeat: bytes, sender: tuple[int, int]) -> bool:
    return Heartbeat(*_HEARTBEAT.unpack_from(heartbeat)).is_an_autopilot_s(sender[1])


def _is_on_earth(lat_e7: int, lon_e7: int) -> bool:
    return -900_000_000 <= lat_e7 <= 900_000_000 and -1_800_000_000 <= lon_e7 <= 1_800_000_000
