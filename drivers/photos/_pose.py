"""Where the camera was, and which way it looked."""

import math

from PIL.ExifTags import GPS

from drivers.photos._tags import PhotoError, Tags, first_known, number, text
from estimation.frames import Quaternion, Vec2, multiply, quaternion_from_euler

# A gimbal with all angles zero looks north, upright.
_GIMBAL_FROM_CAMERA: Quaternion = (0.5, 0.5, 0.5, 0.5)
# A fixed camera looks down, with the top of the picture towards the nose.
_BODY_FROM_CAMERA = quaternion_from_euler(0.0, 0.0, math.pi / 2)

_GEOTAG = "Geotag it from the flight's log, or use the camera's original."
_NO_FIX = f"it has no position: the camera had no GPS fix. {_GEOTAG}"
_BELOW_SEA_LEVEL = (1, b"\x01", "1")


def position(tags: Tags) -> Vec2:
    """Latitude and longitude, in degrees."""
    void = text(tags.gps.get(GPS.GPSStatus)).upper() == "V"
    stated = [
        (
            _degrees(tags.gps.get(GPS.GPSLatitude), tags.gps.get(GPS.GPSLatitudeRef), "N", "S"),
            _degrees(tags.gps.get(GPS.GPSLongitude), tags.gps.get(GPS.GPSLongitudeRef), "E", "W"),
        ),
        (
            tags.xmp_number("drone-dji:GpsLatitude", "drone-dji:Latitude"),
            # The misspelling is DJI's.
            tags.xmp_number("drone-dji:GpsLongitude", "drone-dji:GpsLongtitude", "drone-dji:Longitude"),
        ),
        (tags.xmp_number("sensefly:Latitude"), tags.xmp_number("sensefly:Longitude")),
    ]
    # Without a fix, cameras write zeros or mark their last position as void.
    if void or tags.xmp.get("drone-dji:gpsstatus", "").lower() == "invalid":
        raise PhotoError(_NO_FIX)
    for lat, lon in stated:
        if lat is not None and lon is not None and (lat or lon) and abs(lat) <= 90 and abs(lon) <= 180:
            return lat, lon
    if (0, 0) in stated:
        raise PhotoError(_NO_FIX)
    if GPS.GPSLatitude in tags.gps or GPS.GPSLongitude in tags.gps:
        raise PhotoError(f"it has no position: its GPS tags are incomplete or out of range. {_GEOTAG}")
    raise PhotoError(f"it has no position. {_GEOTAG}")


def altitude_m(tags: Tags) -> float | None:
    """Above the sea or the ellipsoid: EXIF says the first, and many cameras write the second."""
    stated = number(tags.gps.get(GPS.GPSAltitude))
    if stated is not None and tags.gps.get(GPS.GPSAltitudeRef) in _BELOW_SEA_LEVEL:
        return -abs(stated)
    # senseFly's EXIF holds the ellipsoid's altitude, so that is the one to stand in for it.
    return first_known(stated, tags.xmp_number("drone-dji:AbsoluteAltitude", "sensefly:AltitudeWGS84"))


def height_m(tags: Tags) -> float | None:
    """Above the take-off point."""
    return tags.xmp_number("drone-dji:RelativeAltitude", "sensefly:Height", "Camera:AboveGroundAltitude")


def attitude(tags: Tags) -> tuple[Quaternion | None, bool]:
    """`ned_from_camera`, and whether a gimbal measured its tilt."""
    roll, pitch, yaw = (tags.xmp_number(f"drone-dji:Gimbal{axis}Degree") for axis in ("Roll", "Pitch", "Yaw"))
    if not (roll or yaw):
        # Some models write zero for the angles that they do not record. Their camera turns with the nose.
        yaw = first_known(tags.xmp_number("drone-dji:FlightYawDegree"), yaw if pitch else None)
        pitch = pitch or None
    if yaw is None:
        return _fixed_camera(tags), False
    if pitch is None:
        return _turned(0.0, 0.0, yaw, _BODY_FROM_CAMERA), False
    # Looking down, DJI may write a roll of 180 and the opposite yaw. As Euler angles those are the same turn.
    return _turned(roll, pitch, yaw, _GIMBAL_FROM_CAMERA), True


def _fixed_camera(tags: Tags) -> Quaternion | None:
    """Pix4D's tags and senseFly's older ones are both an aircraft's angles: level means looking down."""
    if (yaw := tags.xmp_number("Camera:Yaw")) is not None:
        roll, pitch = tags.xmp_number("Camera:Roll"), tags.xmp_number("Camera:Pitch")
        if roll is not None and tags.make.lower() == "sensefly":
            roll = -roll  # Its own cameras count roll the other way, as OpenDroneMap reads them.
        return _turned(roll, pitch, yaw, _BODY_FROM_CAMERA)
    if (yaw := tags.xmp_number("sensefly:Heading")) is not None:
        roll, pitch = tags.xmp_number("sensefly:RollAngle"), tags.xmp_number("sensefly:PitchAngle")
        return _turned(roll, pitch, yaw, _BODY_FROM_CAMERA)
    return None


def _turned(roll_deg: float | None, pitch_deg: float | None, yaw_deg: float, mount: Quaternion) -> Quaternion:
    angles = map(math.radians, (roll_deg or 0.0, pitch_deg or 0.0, yaw_deg))
    return multiply(quaternion_from_euler(*angles), mount)


def _degrees(value: object, hemisphere: object, plus: str, minus: str) -> float | None:
    """From degrees, minutes and seconds. Without its hemisphere a coordinate is not known."""
    parts = [number(part) for part in (value if isinstance(value, tuple) else (value,))]
    # After decimal degrees or minutes, some writers leave the unused parts as 0/0.
    while len(parts) > 1 and parts[-1] is None and any(part and part % 1 for part in parts):
        parts.pop()
    known = [abs(part) for part in parts if part is not None]
    side = text(hemisphere).upper()[:1]
    if len(known) != len(parts) or not 1 <= len(known) <= 3 or side not in (plus, minus):
        return None
    size = math.fsum(part / 60**place for place, part in enumerate(known))
    return -size if side == minus or (parts[0] or 0.0) < 0 else size
