"""The focal length in pixels, from whichever tags give it.

Editors resize a picture and update some of its tags, so each source is first turned into a share of the
picture's long side, which resizing does not change.
"""

import math

from PIL.ExifTags import Base

from drivers.photos._tags import Tags, positive

_FILM_DIAGONAL_MM = math.hypot(36, 24)
_INCH = 2
_MM_PER_UNIT: dict[float, float] = {_INCH: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
_SENSOR_MM = (2.5, 70.0)
_SHARES = (0.15, 50.0)  # from a fisheye to a long telephoto
_AGREE = 1.25
_WIDESCREEN = 1.6  # between 3:2 and 16:9
# DJI's cameras with a 3:2 sensor, whose 4:3 and 16:9 pictures are both crops.
_THREE_BY_TWO = ("FC6310", "FC6510", "FC3411", "L1D-20c", "ZenmuseP1")


def focal_px(tags: Tags) -> float | None:
    """For the picture as stored, or None if the tags give no believable value."""
    zoom = max(positive(tags.exif.get(Base.DigitalZoomRatio)) or 1.0, 1.0)
    rough = _equivalent(tags)
    # Phones count their digital zoom into the equivalent focal length, and DJI does not.
    if rough is not None and tags.make.lower() in ("dji", "hasselblad"):
        rough *= zoom
    for share in (_calibrated(tags), _focal_plane(tags)):
        # These are finer, but go wrong by the whole factor if a resize updated only half of their tags.
        if share is not None and _believable(share * zoom, rough):
            return share * zoom * max(tags.size_px)
    return rough * max(tags.size_px) if rough is not None and _believable(rough, None) else None


def _believable(share: float, rough: float | None) -> bool:
    return _SHARES[0] <= share <= _SHARES[1] and (rough is None or 1 / _AGREE <= share / rough <= _AGREE)


def _calibrated(tags: Tags) -> float | None:
    """DJI's value is in the sensor's pixels, and its optical centre tells how many there were."""
    focal = positive(tags.xmp_number("drone-dji:CalibratedFocalLength"))
    centre = positive(tags.xmp_number("drone-dji:CalibratedOpticalCenterX"))
    if focal is None:
        return None
    return focal / (2 * centre if centre else _tagged_long_side(tags))


def _focal_plane(tags: Tags) -> float | None:
    focal_mm = positive(tags.exif.get(Base.FocalLength))
    pixels_per_unit = positive(tags.exif.get(Base.FocalPlaneXResolution))
    unit_mm = _MM_PER_UNIT.get(positive(tags.exif.get(Base.FocalPlaneResolutionUnit)) or _INCH)
    if focal_mm is None or pixels_per_unit is None or unit_mm is None:
        return None
    sensor_mm = _tagged_long_side(tags) / pixels_per_unit * unit_mm
    return focal_mm / sensor_mm if _SENSOR_MM[0] <= sensor_mm <= _SENSOR_MM[1] else None


def _equivalent(tags: Tags) -> float | None:
    """The 35 mm equivalent compares diagonals, and means the whole sensor's even in a cropped picture."""
    focal_mm = positive(tags.exif.get(Base.FocalLengthIn35mmFilm))
    if focal_mm is None:
        return None
    shape = max(tags.size_px) / min(tags.size_px)
    usual_shape = 4 / 3 if shape > _WIDESCREEN else shape
    sensor_shape = 3 / 2 if tags.model.startswith(_THREE_BY_TWO) else usual_shape
    # A crop keeps either the sensor's width or its height.
    sensor_width = max(sensor_shape / shape, 1.0)
    return focal_mm / _FILM_DIAGONAL_MM * math.hypot(sensor_width, sensor_width / sensor_shape)


def _tagged_long_side(tags: Tags) -> float:
    """That of the picture which the tags describe."""
    width, height = (positive(tags.exif.get(tag)) for tag in (Base.ExifImageWidth, Base.ExifImageHeight))
    return max(width, height or 0.0) if width else max(tags.size_px)
