"""Writes geotagged JPEGs."""

from datetime import datetime, timedelta

import numpy as np
from PIL import Image
from PIL.ExifTags import GPS, IFD, Base
from PIL.TiffImagePlugin import IFDRational

DJI = "http://www.dji.com/drone-dji/1.0/"


def write_photo(
    path,
    bgr,
    lat,
    lon,
    *,
    altitude_m,
    height_m=None,
    gimbal_deg=None,
    focal_35mm=24,
    camera="DJI FC220",
    taken_s=None,
    exif=None,
    gps=None,
    xmp=None,
    **options,
):
    """A JPEG as a DJI aircraft writes it. What is None is left out.

    `gimbal_deg` is roll, pitch and yaw: (0, -90, 0) looks down with north at the top. `focal_35mm` is stored
    as a whole number; `focal_px_of` gives what it means. `exif` and `gps` add tags, `xmp` replaces the
    packet, and `options` go to Pillow.
    """
    tags = Image.Exif()
    if camera:
        tags[Base.Make], _, tags[Base.Model] = camera.partition(" ")
    height, width = bgr.shape[:2]
    details = {Base.ExifImageWidth: width, Base.ExifImageHeight: height}
    if focal_35mm is not None:
        details[Base.FocalLengthIn35mmFilm] = round(focal_35mm)
    if taken_s is not None:
        time = datetime(2024, 6, 1, 12) + timedelta(seconds=taken_s)
        details[Base.DateTimeOriginal] = time.strftime("%Y:%m:%d %H:%M:%S")
        details[Base.SubsecTimeOriginal] = time.strftime("%f")
    place = {}
    if lat is not None:
        place |= {GPS.GPSLatitudeRef: "NS"[int(lat < 0)], GPS.GPSLatitude: _sexagesimal(lat)}
        place |= {GPS.GPSLongitudeRef: "EW"[int(lon < 0)], GPS.GPSLongitude: _sexagesimal(lon)}
    if altitude_m is not None:
        place[GPS.GPSAltitudeRef] = bytes([int(altitude_m < 0)])
        place[GPS.GPSAltitude] = IFDRational(round(abs(altitude_m) * 1000), 1000)
    for which, table in ((IFD.Exif, details | (exif or {})), (IFD.GPSInfo, place | (gps or {}))):
        if given := {tag: value for tag, value in table.items() if value is not None}:
            tags[which] = given

    if xmp is None:
        values = {"AbsoluteAltitude": altitude_m, "RelativeAltitude": height_m}
        if gimbal_deg is not None:
            roll, pitch, yaw = gimbal_deg
            values |= {"GimbalRollDegree": roll, "GimbalPitchDegree": pitch, "GimbalYawDegree": yaw}
            values["FlightYawDegree"] = yaw
        xmp = xmp_packet(**{name: f"{value:+.2f}" for name, value in values.items() if value is not None})
    path.parent.mkdir(parents=True, exist_ok=True)
    image = Image.fromarray(np.ascontiguousarray(bgr[..., ::-1] if bgr.ndim == 3 else bgr))
    image.save(path, **{"format": "JPEG", "quality": 92, "exif": tags, "xmp": xmp} | options)
    return path


def focal_px_of(focal_35mm, width, height):
    """The focal length of a `write_photo` picture. One as wide as 16:9 is a crop of a 4:3 sensor."""
    diagonal = 1.25 * width if width / height > 1.6 else np.hypot(width, height)
    return float(round(focal_35mm) * diagonal / np.hypot(36, 24))


def xmp_packet(prefix="drone-dji", namespace=DJI, *, elements=False, **values):
    if elements:
        body = ">" + "".join(f"<{prefix}:{key}>{value}</{prefix}:{key}>\n" for key, value in values.items())
    else:
        body = "".join(f'\n   {prefix}:{key}="{value}"' for key, value in values.items()) + ">"
    return (
        '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description rdf:about="" xmlns:{prefix}="{namespace}"{body}</rdf:Description>'
        '</rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
    ).encode()


def _sexagesimal(degrees):
    minutes, microseconds = divmod(round(abs(degrees) * 3600e6), 60_000_000)
    return IFDRational(minutes // 60), IFDRational(minutes % 60), IFDRational(microseconds, 1_000_000)
