"""One photograph."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import Base

from drivers.photos import _jpeg, _lens, _pose
from drivers.photos._tags import PhotoError, Tags, number, text
from estimation.frames import Quaternion
from estimation.inputs import InputError


@dataclass(frozen=True, slots=True)
class Photo:
    """What a photograph says of itself. The EXIF orientation is applied nowhere: pixels are as stored."""

    path: Path
    size_px: tuple[int, int]
    """Width and height."""
    camera: str
    """Make and model, or "" if they are unknown."""
    lat_deg: float
    lon_deg: float
    altitude_m: float | None
    """From a fixed level, such as the sea or the ellipsoid, which is the same for one camera."""
    height_m: float | None
    """Above the take-off point."""
    focal_px: float | None
    """For `size_px`."""
    ned_from_camera: Quaternion | None
    """From the optical frame. None if the photograph gives no heading."""
    stabilised: bool
    """The attitude is a gimbal's, so its tilt is good to a degree or two."""
    taken_s: float | None
    """On the camera's clock, so good only for order and intervals."""

    def read(self, shrink: int = 1) -> NDArray[np.uint8]:
        """The pixels, as BGR, or an `InputError` if the file is damaged.

        A `shrink` of 2, 4 or 8 decodes faster. Each pixel then stands for a square of that side, counted from
        the top left, and the size is rounded up.
        """
        try:
            return _jpeg.read_pixels(self.path, self.size_px, shrink)
        except PhotoError as error:
            raise InputError(f"{self.path}: {error}") from error


def read_photo(path: Path) -> Photo:
    """A photograph's metadata, or an `InputError` that names the file, the cause and the cure."""
    try:
        return describe(path)
    except PhotoError as error:
        raise InputError(f"{path}: {error}") from error


def describe(path: Path) -> Photo:
    """As `read_photo`, but raises a `PhotoError`, which does not name the file."""
    tags = _jpeg.read_tags(path)
    lat_deg, lon_deg = _pose.position(tags)
    ned_from_camera, stabilised = _pose.attitude(tags)
    return Photo(
        path=path,
        size_px=tags.size_px,
        camera=_camera(tags),
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        altitude_m=_pose.altitude_m(tags),
        height_m=_pose.height_m(tags),
        focal_px=_lens.focal_px(tags),
        ned_from_camera=ned_from_camera,
        stabilised=stabilised,
        taken_s=_taken_s(tags),
    )


def _camera(tags: Tags) -> str:
    """Many makers repeat their name in the model."""
    brand = tags.make.partition(" ")[0].lower()
    return tags.model if tags.model.lower().startswith(brand) else f"{tags.make} {tags.model}".strip()


def _taken_s(tags: Tags) -> float | None:
    """The main table's own time comes last, because editors set it when they save."""
    for stamp, decimals in (
        (tags.exif.get(Base.DateTimeOriginal), Base.SubsecTimeOriginal),
        (tags.exif.get(Base.DateTimeDigitized), Base.SubsecTimeDigitized),
        (tags.main.get(Base.DateTime), Base.SubsecTime),
    ):
        try:
            time = datetime.strptime(
                text(stamp)[:19].replace("-", ":").replace("T", " "), "%Y:%m:%d %H:%M:%S"
            )
        except ValueError:
            continue
        return time.replace(tzinfo=UTC).timestamp() + (number(f"0.{text(tags.exif.get(decimals))}") or 0.0)
    return None
