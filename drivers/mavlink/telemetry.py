"""Turns an autopilot's packets into measurements, without I/O. Flights and logs both go through here."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from drivers.mavlink import _ardupilot
from drivers.mavlink.codec import Message, Packet, dialect
from estimation.clock import ClockMap
from estimation.frames import quaternion_from_euler
from estimation.state import (
    Airframe,
    Attitude,
    Battery,
    Beacon,
    GimbalAttitude,
    GlobalPosition,
    Home,
    Origin,
    Position,
    Stamped,
    VehicleStatus,
    VehicleText,
)
from estimation.wings import AirData

_TEXT_CHUNK = 50
_BOOTING = (dialect.MAV_STATE_UNINIT, dialect.MAV_STATE_BOOT, dialect.MAV_STATE_CALIBRATING)
_IN_TROUBLE = (dialect.MAV_STATE_CRITICAL, dialect.MAV_STATE_EMERGENCY)
_HAS_POSITION = dialect.EKF_POS_HORIZ_ABS | dialect.EKF_POS_HORIZ_REL

_Measurements = Iterator[Stamped]


class Telemetry:
    """Follows the first autopilot heard, or the one with id `system`, and of other senders only beacons."""

    def __init__(self, system: int | None = None, *, servo_gimbal: bool = False) -> None:
        self.autopilot: tuple[int, int] | None = None  # its system and component
        self.clock = ClockMap()
        self.status: VehicleStatus | None = None
        self.origin: Origin | None = None
        self.home: Home | None = None
        self.uptime_s: float | None = None
        self.taking_off = False
        self._wanted_system, self._servo_gimbal = system, servo_gimbal
        self._heartbeat: Message = None
        self._on_ground = False
        self._has_position: bool | None = None
        self._unfinished_text: tuple[int, VehicleText] | None = None
        self._handlers: dict[str, Callable[[Message, float], _Measurements]] = {
            "HEARTBEAT": self._on_heartbeat,
            "EXTENDED_SYS_STATE": self._on_landed_state,
            "EKF_STATUS_REPORT": self._on_filter_status,
            "SYS_STATUS": self._on_system_status,
            "ATTITUDE": self._on_attitude,
            "LOCAL_POSITION_NED": self._on_local_position,
            "GLOBAL_POSITION_INT": self._on_global_position,
            "VFR_HUD": self._on_air_data,
            "GPS_GLOBAL_ORIGIN": self._on_origin,
            "HOME_POSITION": self._on_home,
            "GIMBAL_DEVICE_ATTITUDE_STATUS": self._on_gimbal,
            "STATUSTEXT": self._on_text,
        }

    def is_ours(self, packet: Packet) -> bool:
        """Whether the packet comes from the autopilot being followed."""
        return (packet.system, packet.component) == self.autopilot

    def handle(self, packet: Packet, arrival: float) -> list[Stamped]:
        """What a packet that arrived at `arrival` measured."""
        if (
            self.autopilot is None
            and packet.type == "HEARTBEAT"
            and self._wanted_system in (None, packet.system)
            and _ardupilot.is_autopilot(packet.message)
        ):
            self.autopilot = packet.system, packet.component
        if packet.type == "FOLLOW_TARGET":
            return list(_beacon(packet, arrival))
        handler = self._handlers.get(packet.type)
        return list(handler(packet.message, arrival)) if handler and self.is_ours(packet) else []

    def _measured_at(self, message: Message, arrival: float) -> float:
        self.uptime_s = uptime_s = message.time_boot_ms / 1000
        if self.clock.has_restarted(uptime_s):
            self.origin = self.home = self._has_position = None
        return self.clock.to_local(uptime_s, arrival)

    def _on_heartbeat(self, message: Message, arrival: float) -> _Measurements:
        self._heartbeat = message
        yield from self._flush_text()  # its last chunk was lost
        yield from self._new_status(arrival)

    def _on_landed_state(self, message: Message, arrival: float) -> _Measurements:
        self.taking_off = message.landed_state == dialect.MAV_LANDED_STATE_TAKEOFF
        was, self._on_ground = self._on_ground, message.landed_state == dialect.MAV_LANDED_STATE_ON_GROUND
        if was != self._on_ground:
            yield from self._new_status()

    def _on_filter_status(self, message: Message, arrival: float) -> _Measurements:
        was = self._has_position
        self._has_position = (
            bool(message.flags & _HAS_POSITION) and not message.flags & dialect.EKF_CONST_POS_MODE
        )
        if was != self._has_position:
            yield from self._new_status()

    def _new_status(self, heartbeat_at: float | None = None) -> _Measurements:
        """A status is as old as its heartbeat, which is what vouches for the mode."""
        if heartbeat_at is None:
            assert self.status is not None  # nothing is handled before the first heartbeat
            heartbeat_at = self.status.t
        beat, firmware = self._heartbeat, _ardupilot.firmware(self._heartbeat)
        armed = bool(beat.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED)
        self.status = VehicleStatus(
            heartbeat_at,
            airframe=firmware.airframe,
            mode=firmware.mode_name(beat.custom_mode),
            regime=firmware.regime(beat.custom_mode),
            armed=armed,
            airborne=armed and not self._on_ground,
            navigating=beat.system_status not in _BOOTING and bool(self._has_position),
            failsafe=beat.system_status in _IN_TROUBLE,
        )
        yield self.status

    def _on_system_status(self, message: Message, arrival: float) -> _Measurements:
        # With no battery monitor ArduPilot reports 0 V, and a percentage that means nothing.
        measured = 0 < message.voltage_battery < 0xFFFF
        voltage = message.voltage_battery / 1000 if measured else None
        remaining = message.battery_remaining / 100 if measured and message.battery_remaining >= 0 else None
        yield Battery(arrival, voltage, remaining)

    def _on_attitude(self, message: Message, arrival: float) -> _Measurements:
        t, angles = self._measured_at(message, arrival), (message.roll, message.pitch, message.yaw)
        rates = message.rollspeed, message.pitchspeed, message.yawspeed
        if _finite(*angles, *rates):
            yield Attitude(t, quaternion_from_euler(*angles), rates)

    def _on_local_position(self, message: Message, arrival: float) -> _Measurements:
        t = self._measured_at(message, arrival)
        position, velocity = (message.x, message.y, message.z), (message.vx, message.vy, message.vz)
        # It keeps coming for some time after the filter has lost its position.
        if _finite(*position, *velocity) and self._has_position is not False:
            yield Position(t, position, velocity)

    def _on_global_position(self, message: Message, arrival: float) -> _Measurements:
        t = self._measured_at(message, arrival)
        if message.lat or message.lon:  # both are zero before the first fix
            yield GlobalPosition(
                t,
                message.lat / 1e7,
                message.lon / 1e7,
                message.alt / 1000,
                message.relative_alt / 1000,
                (message.vx / 100, message.vy / 100, message.vz / 100),
            )

    def _on_air_data(self, message: Message, arrival: float) -> _Measurements:
        """It carries no time of its own. A multirotor's "airspeed" is its speed over the ground."""
        winged = self.status is not None and self.status.airframe is Airframe.FIXED_WING
        if winged and _finite(message.airspeed) and message.throttle <= 100:
            t = arrival - (self.clock.round_trip_s or 0.0) / 2
            yield AirData(t, message.airspeed, message.throttle / 100)

    def _on_origin(self, message: Message, arrival: float) -> _Measurements:
        self.origin = Origin(
            arrival, message.latitude / 1e7, message.longitude / 1e7, message.altitude / 1000
        )
        yield self.origin

    def _on_home(self, message: Message, arrival: float) -> _Measurements:
        if _finite(message.x, message.y, message.z):  # Plane's first ones are NaN
            self.home = Home(arrival, (message.x, message.y, message.z))
            yield self.home

    def _on_gimbal(self, message: Message, arrival: float) -> _Measurements:
        """ArduPilot gives its yaw from the nose, even while it is locked to north."""
        t, (w, x, y, z) = self._measured_at(message, arrival), message.q
        if abs((size := math.hypot(w, x, y, z)) - 1) < 0.01:
            yield GimbalAttitude(t, (w / size, x / size, y / size, z / size), self._servo_gimbal)

    def _on_text(self, message: Message, arrival: float) -> _Measurements:
        text = VehicleText(arrival, message.text, warning=message.severity <= dialect.MAV_SEVERITY_WARNING)
        if self._unfinished_text is not None and self._unfinished_text[0] == message.id:
            text = replace(text, text=self._unfinished_text[1].text + text.text)
            self._unfinished_text = None
        yield from self._flush_text()
        if message.id and len(message.text) >= _TEXT_CHUNK:
            self._unfinished_text = message.id, text
        else:
            yield text

    def _flush_text(self) -> _Measurements:
        if self._unfinished_text is not None:
            (_, text), self._unfinished_text = self._unfinished_text, None
            yield text


def _beacon(packet: Packet, arrival: float) -> _Measurements:
    """Many senders leave the capabilities at zero, and send a position all the same."""
    message = packet.message
    lat, lon, (north, east, down) = message.lat / 1e7, message.lon / 1e7, message.vel
    if (lat or lon) and abs(lat) <= 90 and abs(lon) <= 180:
        moving = message.est_capabilities & 2 and _finite(north, east, down)
        accuracy_m = math.sqrt(message.position_cov[0]) if 0 < message.position_cov[0] < math.inf else None
        yield Beacon(arrival, packet.system, lat, lon, (north, east, down) if moving else None, accuracy_m)


def _finite(*numbers: float) -> bool:
    return all(map(math.isfinite, numbers))
