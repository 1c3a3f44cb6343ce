"""Finds AprilTags and ArUco markers.

AprilTags go to their authors' library, which finds more of them in real photographs than OpenCV does.
"""

import logging
import math
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np
import pyapriltags
from cv2.typing import MatLike
from numpy.typing import NDArray

from estimation.frames import Array, Vec2
from vision.camera import Calibration

_log = logging.getLogger(__name__)

_APRIL = ("36h11", "25h9", "16h5")
_ARUCO = [f"{bits}x{bits}_{count}" for bits in (4, 5, 6, 7) for count in (50, 100, 250, 1000)]
FAMILIES = (*_APRIL, *_ARUCO, "aruco_original")

_CORRECTED_BITS = {"36h11": 2, "25h9": 1, "16h5": 0}  # with more, a small family is read in plain texture
_LEAST_CONTRAST = {"36h11": 0.0, "25h9": 10.0, "16h5": 25.0}
_SMALLEST_PX = 16  # the library reads outside a picture much smaller than this
_LEAST_PERIMETER = 0.02  # of the picture's longer side
_MOST_SQUARES = 4000  # OpenCV compares every pair: on a fine checkerboard, for many seconds
_SQUARE = np.array([(-0.5, -0.5, 0.0), (0.5, -0.5, 0.0), (0.5, 0.5, 0.0), (-0.5, 0.5, 0.0)])


@dataclass(frozen=True, slots=True)
class Tag:
    """The corners of the black square, clockwise from the top left of the upright tag."""

    id: int
    corners_px: tuple[Vec2, ...]


class TagDetector:
    """For one thread at a time."""

    def __init__(self, family: str) -> None:
        self._family = family = family_name(family)
        self._april = pyapriltags.Detector(f"tag{family}", quad_decimate=1.0) if family in _APRIL else None
        parameters = cv2.aruco.DetectorParameters()
        parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
        parameters.minMarkerPerimeterRate = _LEAST_PERIMETER
        parameters.minMarkerDistanceRate = 0.05  # a pad's tags lie close together
        parameters.perspectiveRemovePixelPerCell = 8
        parameters.perspectiveRemoveIgnoredMarginPerCell = 0.25
        self._aruco = cv2.aruco.ArucoDetector(_dictionary(family), parameters)

    def detect(self, image: NDArray[np.uint8]) -> list[Tag]:
        """The tags in a grey or BGR picture, by id. An id can be there more than once."""
        grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        if min(grey.shape) < _SMALLEST_PX:
            return []
        if self._april is None:
            if _count_squares(grey) > _MOST_SQUARES:
                _warn_of_squares()
                return []
            corners, ids, _ = self._aruco.detectMarkers(grey)
            found = [] if ids is None else list(zip(ids.ravel().tolist(), corners, strict=True))
        else:  # it goes round the other way, and puts pixel centres at halves
            found = [
                (tag.tag_id, tag.corners[::-1] - 0.5)
                for tag in self._april.detect(grey)
                if tag.hamming <= _CORRECTED_BITS[self._family]
                and tag.decision_margin >= _LEAST_CONTRAST[self._family]
            ]
        tags = [Tag(int(id_), tuple((x, y) for x, y in quad.reshape(4, 2).tolist())) for id_, quad in found]
        return sorted(tags, key=lambda tag: (tag.id, tag.corners_px))


def family_name(text: str) -> str:
    """Our name for a family, from any of its usual spellings. Raises `ValueError` for an unknown one."""
    name = text.strip().lower()
    for prefix in ("dict_", "apriltag_", "tag", "aruco_", "aruco"):
        name = name.removeprefix(prefix)
    name = "aruco_original" if name == "original" else name
    if name not in FAMILIES:
        raise ValueError(
            f"{text!r} is no tag family. AprilTag has {', '.join(_APRIL)}; "
            "ArUco has 4x4_50 to 7x7_1000, and aruco_original"
        )
    return name


def family_size(family: str) -> int:
    """How many ids it has."""
    return len(_dictionary(family).bytesList)


def tag_cells(family: str, tag_id: int) -> NDArray[np.bool_]:
    """The upright tag with its black border, true where it is white."""
    dictionary = _dictionary(family)
    cells = cv2.aruco.generateImageMarker(dictionary, tag_id, dictionary.markerSize + 2) > 0
    return np.rot90(cells, 2) if family in _APRIL else cells  # OpenCV stores AprilTags upside down


def tag_pose(tag: Tag, size_m: float, lens: Calibration) -> tuple[Array, Array]:
    """A lone tag's position and rotation in the camera's frame. Its x is right, y down and z into it.

    Seen small and face-on, a square fits two tilts about equally well, and this is only the better fit.
    """
    points, seen = size_m * _SQUARE, lens.rays(np.array(tag.corners_px))[:, :2].copy()
    _, turn, position = cv2.solvePnP(points, seen, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP)
    turn, position = cv2.solvePnPRefineLM(points, seen, np.eye(3), np.zeros(4), turn, position)
    return np.asarray(position, np.float64).ravel(), np.asarray(cv2.Rodrigues(turn)[0], np.float64)


def _count_squares(grey: MatLike) -> float:
    """The candidates that OpenCV's detector would find, by its own steps and default settings."""
    count, shortest = 0, int(_LEAST_PERIMETER * max(grey.shape))
    for window in (3, 13, 23):
        dark = cv2.adaptiveThreshold(grey, 255, cv2.ADAPTIVE_THRESH_MEAN_C, cv2.THRESH_BINARY_INV, window, 7)
        if np.count_nonzero(dark[:, 1:] != dark[:, :-1]) > 0.75 * dark.size:
            return math.inf  # too fine even to count
        contours = cv2.findContours(dark, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
        shapes = (
            cv2.approxPolyDP(each, 0.03 * len(each), True) for each in contours if len(each) >= shortest
        )
        count += sum(len(shape) == 4 and cv2.isContourConvex(shape) for shape in shapes)
    return count


@cache
def _warn_of_squares() -> None:
    """Cached, so that it comes once."""
    _log.warning("A picture has over %d squares. None such is searched for ArUco markers.", _MOST_SQUARES)


@cache
def _dictionary(family: str) -> cv2.aruco.Dictionary:
    name = f"DICT_APRILTAG_{family}" if family in _APRIL else f"DICT_{family.upper()}"
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))
