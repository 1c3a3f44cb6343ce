import numpy as np
import pytest
from PIL.ExifTags import GPS, Base
from PIL.TiffImagePlugin import IFDRational

from drivers.photos import read_photo
from estimation.frames import rotation_matrix
from estimation.inputs import InputError
from tests.support.photos import focal_px_of, xmp_packet

UNKNOWN = IFDRational(0, 0)
NORTH, EAST, DOWN = np.eye(3)
PIX4D = ("Camera", "http://pix4d.com/camera/1.0/")
SENSEFLY = ("sensefly", "http://ns.sensefly.com/sensefly/1.0/")
SIN, COS = np.sin(np.radians(10)), np.cos(np.radians(10))
EAST_UP = {
    "GimbalRollDegree": 0,
    "GimbalPitchDegree": -90,
    "GimbalYawDegree": 90,
    "RelativeAltitude": "+40.5",
}


def top_and_axis(photo):
    rotation = rotation_matrix(photo.ned_from_camera)
    return np.array([-rotation[:, 1], rotation[:, 2]])


@pytest.mark.parametrize(
    ("lat", "lon", "altitude"), [(46.8426, -91.9937, 198.4), (-31.5001, 179.9999, -412.25)]
)
def test_a_photograph_says_where_and_when_it_was_taken(write, lat, lon, altitude):
    photo = read_photo(write(lat=lat, lon=lon, altitude_m=altitude, height_m=40, taken_s=61.25))
    assert (photo.lat_deg, photo.lon_deg, photo.altitude_m) == pytest.approx((lat, lon, altitude), abs=1e-8)
    assert (photo.size_px, photo.camera, photo.height_m) == ((400, 300), "DJI FC220", 40)
    assert photo.taken_s - read_photo(write(taken_s=0)).taken_s == 61.25


def test_a_position_alone_is_enough(write):
    blank = {Base.DateTimeOriginal: "0000:00:00 00:00:00", Base.FocalLengthIn35mmFilm: 0}
    photo = read_photo(write(altitude_m=None, camera="", exif=blank, gps={GPS.GPSAltitude: UNKNOWN}))
    assert {photo.altitude_m, photo.height_m, photo.focal_px, photo.ned_from_camera, photo.taken_s} == {None}
    assert (photo.camera, photo.stabilised) == ("", False)


def test_decimal_minutes_need_no_seconds(write):
    assert read_photo(write(gps={GPS.GPSLatitude: (46, 7.5, UNKNOWN)})).lat_deg == 46.125


@pytest.mark.parametrize("spelling", ["GpsLongitude", "GpsLongtitude"])
def test_xmp_stands_in_for_a_missing_position(write, spelling):
    xmp = xmp_packet(GpsLatitude=-33.5, AbsoluteAltitude="+12.5", **{spelling: 151.25})
    photo = read_photo(write(lat=None, altitude_m=None, xmp=xmp))
    assert (photo.lat_deg, photo.lon_deg, photo.altitude_m) == (-33.5, 151.25, 12.5)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"lat": None}, "Geotag"),
        ({"lat": 0, "lon": 0}, "no GPS fix"),
        ({"gps": {GPS.GPSStatus: "V"}}, "no GPS fix"),
        ({"xmp": xmp_packet(GpsStatus="Invalid")}, "no GPS fix"),
        ({"gps": {GPS.GPSLatitude: (UNKNOWN,) * 3}}, "incomplete"),
        ({"gps": {GPS.GPSLatitude: (46, 30, IFDRational(5, 0))}}, "incomplete"),
        ({"gps": {GPS.GPSLongitudeRef: None}}, "incomplete"),
        ({"lat": 91}, "out of range"),
    ],
)
def test_no_position_is_made_up(write, given, cause):
    with pytest.raises(InputError, match=rf"a\.jpg: it has no position.*{cause}"):
        read_photo(write(**given))


def focal_plane(per_unit, unit, width):
    return {
        Base.FocalLength: 5.0,
        Base.FocalPlaneXResolution: per_unit,
        Base.FocalPlaneResolutionUnit: unit,
        Base.ExifImageWidth: width,
        Base.ExifImageHeight: width * 3 // 4,
    }


@pytest.mark.parametrize(
    ("size", "given", "expected"),
    [
        ((400, 300), {}, focal_px_of(24, 400, 300)),
        ((300, 400), {}, 277.4),
        ((400, 225), {}, 277.4),
        ((360, 240), {}, 240),
        ((360, 203), {"camera": "DJI FC6310"}, 240),
        ((320, 240), {"camera": "DJI FC6310"}, 240),
        ((400, 300), {"exif": {Base.DigitalZoomRatio: 2.0}}, 554.7),
        ((400, 300), {"exif": {Base.DigitalZoomRatio: 2.0}, "camera": "Apple iPhone"}, 277.4),
        ((400, 300), {"exif": {Base.DigitalZoomRatio: UNKNOWN}}, 277.4),
        ((400, 300), {"exif": focal_plane(1524.0, 2, 400)}, 300),
        ((400, 300), {"exif": focal_plane(6000.0, 3, 4000), "focal_35mm": None}, 300),
        ((400, 300), {"exif": focal_plane(600.0, 4, 4000), "focal_35mm": None}, 300),
        # Resized, with the size updated but not the resolution.
        ((400, 300), {"exif": focal_plane(120.0, 4, 400)}, 277.4),
        ((400, 300), {"exif": focal_plane(600.0, 4, 400), "focal_35mm": None}, None),
        ((400, 300), {"xmp": xmp_packet(CalibratedFocalLength=2900, CalibratedOpticalCenterX=2000)}, 290),
        ((400, 300), {"xmp": xmp_packet(CalibratedFocalLength=2900)}, 277.4),
    ],
)
def test_the_focal_length_is_for_the_pixels_stored(write, size, given, expected):
    photo = read_photo(write(bgr=np.zeros((size[1], size[0], 3), np.uint8), **given))
    assert photo.focal_px == pytest.approx(expected, abs=0.1)


def gimbal(roll, pitch, yaw, **more):
    return xmp_packet(GimbalRollDegree=roll, GimbalPitchDegree=pitch, GimbalYawDegree=yaw, **more)


@pytest.mark.parametrize(
    ("xmp", "top", "axis", "stabilised"),
    [
        (gimbal(0, -90, 90, FlightYawDegree=20), EAST, DOWN, True),
        (gimbal(180, -90, -90), EAST, DOWN, True),
        (gimbal(180, -90, 0, FlightYawDegree=180), -NORTH, DOWN, True),
        (gimbal(0, -80, 0), (COS, 0, -SIN), (SIN, 0, COS), True),
        (gimbal(0, 0, 90), -DOWN, EAST, True),
        (gimbal(0, -90, 0, FlightYawDegree=90), EAST, DOWN, True),
        (gimbal(0, 0, 0, FlightYawDegree=90), EAST, DOWN, False),
        (xmp_packet(FlightYawDegree=90, FlightPitchDegree=-15), EAST, DOWN, False),
        (xmp_packet(*SENSEFLY, Heading=90, PitchAngle=10), (0, COS, -SIN), (0, SIN, COS), False),
        (xmp_packet(*SENSEFLY, Heading=0, RollAngle=10), NORTH, (0, -SIN, COS), False),
        (xmp_packet(*PIX4D, Yaw=90, Pitch=10, Roll=0), (0, COS, -SIN), (0, SIN, COS), False),
        (xmp_packet(*PIX4D, Yaw=0, Pitch=0, Roll=10), NORTH, (0, -SIN, COS), False),
    ],
    ids=range(12),
)
def test_each_makers_angles_give_the_optical_frame(write, xmp, top, axis, stabilised):
    photo = read_photo(write(xmp=xmp))
    assert top_and_axis(photo) == pytest.approx(np.array([top, axis]), abs=1e-9)
    assert photo.stabilised is stabilised


def test_senseflys_own_cameras_roll_the_other_way(write):
    xmp = xmp_packet(*PIX4D, Yaw=0, Pitch=0, Roll=10, AboveGroundAltitude="241/2")
    photo = read_photo(write(camera="senseFly S.O.D.A.", xmp=xmp))
    assert top_and_axis(photo)[1] == pytest.approx((0, SIN, COS))
    assert photo.height_m == 120.5


def test_zeros_alone_are_no_heading(write):
    assert read_photo(write(xmp=gimbal(0, 0, 0))).ned_from_camera is None


@pytest.mark.parametrize(
    "xmp",
    [
        xmp_packet(elements=True, **EAST_UP),
        xmp_packet("prefix0", **EAST_UP),
        xmp_packet(**EAST_UP).replace(b'"', b"'"),
        b"\xef\xbb\xbf" + xmp_packet(**EAST_UP) + b" " * 2000 + b"\0\xff\xfe<&",
        xmp_packet(Note="R&D \x01", **EAST_UP).partition(b"</rdf")[0],
        xmp_packet(**EAST_UP).decode().encode("utf-16"),
    ],
    ids=["elements", "renamed", "single quotes", "padded", "malformed", "utf-16"],
)
def test_xmp_is_read_however_it_is_written(write, xmp):
    photo = read_photo(write(xmp=xmp))
    assert photo.height_m == 40.5
    assert top_and_axis(photo)[0] == pytest.approx(EAST)


@pytest.mark.parametrize(
    "xmp", [bytes(range(256)) * 9, gimbal("nan", "", "1/0", RelativeAltitude="inf")], ids=[0, 1]
)
def test_junk_for_xmp_does_not_lose_the_photograph(write, xmp):
    photo = read_photo(write(xmp=xmp))
    assert (photo.lat_deg, photo.height_m, photo.ned_from_camera) == (46.5, None, None)
