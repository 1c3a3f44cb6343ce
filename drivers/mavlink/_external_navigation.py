"""Gives the autopilot its position, indoors."""

import math

from drivers.mavlink._session import Session
from drivers.mavlink.codec import dialect
from estimation.frames import Vec2, euler_from_quaternion
from estimation.state import Pose

_SPACING_S = 0.035  # the autopilot drops poses less than 20 ms apart, and this fits a 57600-baud link
_ORIGIN_S = 1.0


class ExternalNavigation:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._pose_at = self._origin_at = -math.inf

    def send(self, pose: Pose, origin_deg: Vec2) -> None:
        session = self._session
        if not session.up or pose.t - self._pose_at < _SPACING_S:
            return
        self._pose_at = pose.t
        # The autopilot maps our timestamps onto its clock itself.
        angles, unknown = euler_from_quaternion(pose.ned_from_body), [math.nan, *[0.0] * 20]
        (north, east, down), scale = pose.position_ned, session.firmware.local_scale
        session.send(
            dialect.MAVLink_vision_position_estimate_message(
                round(pose.t * 1e6), north / scale, east / scale, down, *angles, unknown
            )
        )
        # Without an origin there is no home, and it will not arm. Only GPS_GLOBAL_ORIGIN confirms one.
        if session.telemetry.origin is None and session.now - self._origin_at > _ORIGIN_S:
            self._origin_at = session.now
            lat, lon = (round(degrees * 1e7) for degrees in origin_deg)
            origin = lat, lon, session.firmware.origin_altitude_mm
            session.send(dialect.MAVLink_set_gps_global_origin_message(session.target[0], *origin))
