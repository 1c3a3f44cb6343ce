"""Finds AprilTags and ArUco markers.

AprilTags go to their authors' library, which finds more of them in real photographs than OpenCV does.
"""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np
import pyapriltags
from numpy.typing import NDArray

from estimation.frames import Array, Vec2
from vision.camera import Calibration

_APRIL = ("36h11", "25h9", "16h5")
_ARUCO = [f"{bits}x{bits}_{count}" for bits in (4, 5, 6, 7) for count in (50, 100, 250, 1000)]
FAMILIES = (*_APRIL, *_ARUCO, "aruco_original")

_CORRECTED_BITS = {"36h11": 2, "25h9": 1, "16h5": 0}  # with more, a small family is read in plain texture
_LEAST_CONTRAST = {"36h11": 0.0, "25h9": 10.0, "16h5": 25.0}
_SMALLEST_PX = 16  # the library reads outside a picture much smaller than this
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
        parameters.minMarkerPerimeterRate = 0.02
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


@cache
def _dictionary(family: str) -> cv2.aruco.Dictionary:
    name = f"DICT_APRILTAG_{family}" if family in _APRIL else f"DICT_{family.upper()}"
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))
