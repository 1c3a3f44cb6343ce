"""Photographs as one survey: which belong to it, and what their metadata says of the camera."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from drivers.photos import Photo
from estimation._alignment.model import Plane, Rig
from estimation._alignment.track import Motion
from estimation.frames import Array, rotation_matrix
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from flightd._perception import calibration_for
from flightd._tables import VisionConfig
from flightd.missions.survey._errors import of_photographs
from flightd.missions.survey._finished import rig_of
from vision._placement import MAX_OFF_NADIR_DEG
from vision.camera import Calibration, Mount

_SAME_FOCAL = 0.03
_FOCAL_ERROR, _GUESSED_FOCAL_ERROR = 0.02, 0.3  # as shares
_GUESSED_FOCAL = 0.7  # of the longer side
_HEIGHT_PER_SPACING = 4.0  # a first guess, for photographs that give no height
_SITE_GAP_M, _SITE_GAP_SPACINGS = 300.0, 10.0
_LOWEST = 0.25  # of the usual height; a lower picture is of the take-off


@dataclass(frozen=True, eq=False)
class PhotoSet:
    """The rig's times are the photographs' numbers."""

    photos: list[Photo]
    names: list[str]
    frame: LocalFrame
    lens: Calibration
    rig: Rig
    height_m: float
    levelled: bool  # whether the height is known, and not only guessed
    headed: bool  # whether the metadata gives headings


def one_survey(
    folder: Path, photos: Sequence[Photo], config: VisionConfig, left_out: dict[str, str]
) -> PhotoSet:
    """Those of the camera and the site that have most. The others go into `left_out`, with the reason."""
    names = {photo.path: readable(photo.path.relative_to(folder).as_posix()) for photo in photos}
    for misfits in (_oblique, _of_other_cameras, _of_other_sites, _too_low):
        reasons = misfits(photos)
        left_out |= {names[path]: reason for path, reason in reasons.items()}
        if not (photos := [photo for photo in photos if photo.path not in reasons]):
            raise InputError(f"{folder}: no photograph can be mapped: {next(iter(reasons.values()))}")

    frame = LocalFrame(photos[0].lat_deg, photos[0].lon_deg)
    places = np.array([frame.to_local(photo.lat_deg, photo.lon_deg) for photo in photos])
    heights_m, levelled = _heights_m(photos, places)
    ground = Plane(-config.map.ground_above_home_m * levelled, anchor_ne=tuple(places.mean(axis=0).tolist()))
    if (height_m := float(np.median(heights_m)) + ground.down_m) <= 0:
        raise InputError(f"map.ground_above_home_m: the photographs in {folder} were taken below that level.")

    lens, focal_error = _lens(photos[0], config)
    headed = 2 * sum(photo.ned_from_camera is not None for photo in photos) > len(photos)
    stabilised = all(photo.stabilised for photo in photos if photo.ned_from_camera) and headed
    errors = of_photographs(
        height_m, stabilised=stabilised, headed=headed, levelled=levelled, focal=focal_error
    )
    positions, rotations = (
        np.column_stack([places, -heights_m]),
        np.array([_attitude(photo) for photo in photos]),
    )

    def navigation(times: Array) -> Motion:
        numbers, still = np.rint(times).astype(int), np.zeros((len(times), 3))
        return Motion(positions[numbers], rotations[numbers], still, still)

    rig = rig_of(config, navigation, ground, errors)
    return PhotoSet(
        list(photos), [names[p.path] for p in photos], frame, lens, rig, height_m, levelled, headed
    )


def readable(name: str) -> str:
    """A file's name need not be UTF-8, but JSON must."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _attitude(photo: Photo) -> Array:
    """Of a body on which the camera has the default mount, so that `camera.mount` can correct it."""
    if photo.ned_from_camera is None:
        return np.eye(3)
    return np.asarray(rotation_matrix(photo.ned_from_camera) @ Mount().body_from_camera.T)


def _lens(photo: Photo, config: VisionConfig) -> tuple[Calibration, float | None]:
    """And the error of its focal length, unless it is calibrated."""
    width, height = photo.size_px
    if config.camera.calibration is not None:
        return calibration_for(config.camera.lens, width, height), None
    focal_px = photo.focal_px or _GUESSED_FOCAL * max(width, height)
    matrix = np.array([[focal_px, 0, (width - 1) / 2], [0, focal_px, (height - 1) / 2], [0, 0, 1]])
    return Calibration(
        width, height, matrix, np.zeros(5)
    ), _FOCAL_ERROR if photo.focal_px else _GUESSED_FOCAL_ERROR


def _heights_m(photos: Sequence[Photo], places: Array) -> tuple[Array, bool]:
    """Above the take-off point, or else above a guess at the ground; and whether it is the former."""
    heights = np.array([photo.height_m for photo in photos], np.float64)
    altitudes = np.array([photo.altitude_m for photo in photos], np.float64)
    if np.isfinite(heights).all():
        return heights, True
    known = np.isfinite(altitudes)
    above_usual = (
        np.where(known, altitudes - np.median(altitudes[known]), 0.0)
        if known.any()
        else np.zeros(len(photos))
    )
    return above_usual + max(_HEIGHT_PER_SPACING * _spacing_m(places), 10.0), False


def _spacing_m(places: Array) -> float:
    distinct = np.unique(places, axis=0)
    return float(np.median(KDTree(distinct).query(distinct, [2])[0])) if len(distinct) > 1 else 0.0


def _oblique(photos: Sequence[Photo]) -> dict[Path, str]:
    tilts = {p.path: math.degrees(math.acos(min(_attitude(p)[2, 2], 1.0))) for p in photos}
    return {
        path: f"it looks {tilt:.0f}° from straight down, and the limit is {MAX_OFF_NADIR_DEG}°."
        for path, tilt in tilts.items()
        if tilt > MAX_OFF_NADIR_DEG
    }


def _of_other_cameras(photos: Sequence[Photo]) -> dict[Path, str]:
    def described(photo: Photo) -> str:
        focal = f", focal length {photo.focal_px:.0f} px" if photo.focal_px else ""
        return "{}, {}x{}{}".format(photo.camera or "an unnamed camera", *photo.size_px, focal)

    commonest = Counter(map(described, photos)).most_common(1)[0][0]
    usual = next(photo for photo in photos if described(photo) == commonest)
    return {
        photo.path: f"another camera or zoom took it ({described(photo)}; most are {commonest}). "
        "Map it by itself."
        for photo in photos
        if (photo.camera, photo.size_px) != (usual.camera, usual.size_px)
        or not math.isclose(photo.focal_px or 0.0, usual.focal_px or 0.0, rel_tol=_SAME_FOCAL)
    }


def _of_other_sites(photos: Sequence[Photo]) -> dict[Path, str]:
    """A site is photographs with no wide gap between them."""
    lat, lon = np.radians([(photo.lat_deg, photo.lon_deg) for photo in photos]).T
    points = 6.37e6 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    gap_m = max(_SITE_GAP_M, min(_SITE_GAP_SPACINGS * _spacing_m(points), 10 * _SITE_GAP_M))
    # Squares of a tenth of the gap stand in for the photographs, so that dense ones make few pairs.
    squares, square = np.unique(np.rint(10 * points / gap_m), axis=0, return_inverse=True)
    pairs = KDTree(squares).query_pairs(10, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (len(squares),) * 2)
    sites = connected_components(graph, directed=False)[1][square]
    main = sites == Counter(sites.tolist()).most_common(1)[0][0]
    away_m = np.linalg.norm(points - points[main].mean(axis=0), axis=1)
    away_km = np.bincount(sites, away_m) / np.bincount(sites) / 1000
    return {
        photo.path: f"it is from another site, {away_km[sites[number]]:.1f} km from most, "
        "or its position is wrong. Map each site by itself."
        for number, photo in enumerate(photos)
        if not main[number]
    }


def _too_low(photos: Sequence[Photo]) -> dict[Path, str]:
    heights = {photo.path: photo.height_m for photo in photos if photo.height_m is not None}
    usual_m = float(np.median(list(heights.values()))) if heights else 0.0
    return {
        path: f"it was taken from {height_m:.1f} m, and most from {usual_m:.0f} m."
        for path, height_m in heights.items()
        if usual_m > 0 and height_m < _LOWEST * usual_m
    }
