"""`pictures.json`: where each picture of a map was taken from. `docs/files.md` describes it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field

from estimation._alignment.model import Plane
from estimation.frames import quaternion_from_matrix, rotation_matrix
from estimation.geodesy import LocalFrame
from estimation.inputs import Count, InputError, Latitude, Longitude, Number, Positive
from flightd.missions.survey._stored import read_stored
from flightd.recorder._files import json_bytes
from vision._placement import Placement
from vision.camera import Calibration

PLACEMENTS_FILE = "pictures.json"

_Pair = tuple[Number, Number]


class _Origin(BaseModel):
    lat: Latitude
    lon: Longitude


class _Lens(BaseModel):
    size_px: tuple[Count, Count]
    focal_px: tuple[Positive, Positive]
    centre_px: _Pair
    distortion: Annotated[list[Number], Field(min_length=4, max_length=14)]
    fisheye: bool


class _Ground(BaseModel):
    down_m: Number
    slope: _Pair
    anchor_ne: _Pair


class _Pose(BaseModel):
    position_ned: tuple[Number, Number, Number]
    ned_from_camera: tuple[Number, Number, Number, Number]


class _File(BaseModel):
    format_version: Literal[1]
    origin: _Origin | None
    lens: _Lens | None = None  # these two are missing when there is no picture
    ground: _Ground | None = None
    pictures: dict[str, _Pose | None]


def placements_bytes(placed: Mapping[str, Placement | None], frame: LocalFrame | None) -> bytes:
    """All share one lens and one ground. None stands for a picture that has no place."""
    content: dict[str, object] = {
        "format_version": 1,
        "origin": frame and {"lat": frame.lat_deg, "lon": frame.lon_deg},
    }
    if (first := next(filter(None, placed.values()), None)) is not None:
        lens = first.lens
        content["lens"] = {
            "size_px": (lens.width, lens.height),
            "focal_px": lens.matrix.diagonal()[:2].tolist(),
            "centre_px": lens.matrix[:2, 2].tolist(),
            "distortion": lens.distortion.tolist(),
            "fisheye": lens.fisheye,
        }
        content["ground"] = vars(first.ground)
    content["pictures"] = {
        name: place
        and {
            "position_ned": place.eye_ned.round(4).tolist(),
            "ned_from_camera": np.round(quaternion_from_matrix(place.ned_from_camera), 7).tolist(),
        }
        for name, place in placed.items()
    }
    return json_bytes(content, indent=None)


def read_placements(run: Path) -> tuple[dict[str, Placement | None], LocalFrame | None]:
    """Each picture by its name, and the frame of their metres."""
    if not (path := run / PLACEMENTS_FILE).exists():
        raise InputError(
            f"{run}: it holds no {PLACEMENTS_FILE}. Name the folder of a finished map or survey."
        )
    content = read_stored(path, _File)
    frame = LocalFrame(content.origin.lat, content.origin.lon) if content.origin else None
    if content.lens is None or content.ground is None:
        return dict.fromkeys(content.pictures), frame
    (fx, fy), (cx, cy) = content.lens.focal_px, content.lens.centre_px
    matrix, distortion = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), np.array(content.lens.distortion)
    lens = Calibration(*content.lens.size_px, matrix, distortion, content.lens.fisheye)
    ground = Plane(**dict(content.ground))
    placed = {
        name: Placement(lens, np.array(pose.position_ned), rotation_matrix(pose.ned_from_camera), ground)
        if pose
        else None
        for name, pose in content.pictures.items()
    }
    return placed, frame
