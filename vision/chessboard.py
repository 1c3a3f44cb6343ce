"""Calibrates a lens from pictures of a chessboard, by Zhang's method."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.frames import Array
from estimation.inputs import InputError
from vision.camera import Calibration

__all__ = ["Board", "BoardView", "LensFit", "fit_lens"]

_MIN_VIEWS = 6
_SEARCH_WIDTH_PX = 1000  # the search is slow in larger pictures, and no surer
_SAME_VIEW = 0.01  # of the picture's diagonal
_OUTLIER, _HARMLESS_PX = 3.0, 0.5  # a view is dropped when over both: times the median error, and pixels
_MAX_ERROR = 0.002  # of the picture's diagonal: 1.6 px at 640x480
_MIN_TILT_RAD = math.radians(15)  # parallel boards cannot tell the focal length from the distance
_MAX_FOCAL_SPREAD = 0.01
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 40, 1e-3)


@dataclass(frozen=True)
class Board:
    """It is counted in inner corners: 10 by 7 squares have 9 by 6."""

    columns: int
    rows: int
    square_m: float

    @property
    def points_m(self) -> Array:
        """The corners, row by row."""
        y, x = np.mgrid[: self.rows, : self.columns].reshape(2, -1)
        return np.column_stack([x * self.square_m, y * self.square_m, np.zeros(len(x))])


@dataclass(frozen=True, eq=False)
class BoardView:
    """The board in one picture."""

    size_px: tuple[int, int]
    corners_px: Array  # rows, columns, (x, y)
    blur: float  # the width of an edge, as a share of a square

    @classmethod
    def find(cls, bgr: NDArray[np.uint8], board: Board) -> Self | None:
        """None unless every corner is seen."""
        grey = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY)
        height, width = grey.shape
        if min(height, width) < 4 * max(board.columns, board.rows):
            return None
        scale = min(_SEARCH_WIDTH_PX / max(width, height), 1.0)
        small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
        found, rough = cv2.findChessboardCorners(small, (board.columns, board.rows), flags=flags)
        if not found:
            return None
        grid = ((rough + 0.5) / scale - 0.5).reshape(board.rows, board.columns, 2)
        square_px = min(float(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min()) for axis in (0, 1))
        reach = max(round(0.3 * square_px), 2)  # a window that holds the next corner is pulled towards it
        corners = cv2.cornerSubPix(
            grey, grid.reshape(-1, 1, 2).astype(np.float32), (reach, reach), (-1, -1), _CONVERGED
        )
        left, top, across, down = cv2.boundingRect(corners)
        patch = grey[max(top, 0) : top + down, max(left, 0) : left + across].astype(np.float64)
        contrast = np.ptp(np.percentile(patch, [10, 90]))
        edge_px = contrast / max(np.percentile(np.hypot(*np.gradient(patch)), 98), 1.0)
        return cls((width, height), corners.reshape(grid.shape).astype(np.float64), edge_px / square_px)

    @property
    def outline_px(self) -> Array:
        """The four outer corners, once around."""
        return self.corners_px[[0, 0, -1, -1], [0, -1, -1, 0]]

    def distance(self, other: Self) -> float:
        """How far the outline has moved, as a share of the diagonal, whichever corner was counted first."""
        gaps = np.linalg.norm(self.outline_px[:, None] - other.outline_px, axis=2)
        return float(gaps.min(axis=1).max() / math.hypot(*self.size_px))


@dataclass(frozen=True)
class LensFit:
    lens: Calibration
    rms_px: float  # the reprojection error
    focal_spread: float  # the focal length's standard deviation, as a share of it
    coverage: float  # the share of the picture within which the board has been
    errors_px: dict[str, float]  # of each view that was used
    dropped: dict[str, str]  # and why each of the others was not


def fit_lens(
    views: Mapping[str, BoardView], board: Board, must_stop: Callable[[], bool] = lambda: False
) -> LensFit:
    """Fit OpenCV's five-term model to named views. Raises `InputError` if they do not pin it down.

    It fits again for each view that it drops, and gives up between fits if it `must_stop`.
    """
    kept, dropped = _distinct(views)
    while True:
        if len(kept) < _MIN_VIEWS:
            others = "".join(f" {name}: {why}." for name, why in list(dropped.items())[:3])
            raise InputError(
                f"only {len(kept)} different views of the board are usable, and {_MIN_VIEWS} are needed."
                f"{others} Take about 15, each from another place."
            )
        if must_stop():
            raise InputError("the fit was stopped.")
        fit, normals = _fit(kept, board, dropped)
        worst, error_px = max(fit.errors_px.items(), key=lambda entry: entry[1])
        if error_px <= max(_OUTLIER * float(np.median(list(fit.errors_px.values()))), _HARMLESS_PX):
            break
        del kept[worst]
        dropped[worst] = f"its corners are {error_px:.1f} px off; the board was bent, blurred or moving"

    tilt = math.acos(min(float(np.abs(normals @ normals.T).min()), 1.0))
    if tilt >= _MIN_TILT_RAD and not fit.rms_px <= _MAX_ERROR * math.hypot(fit.lens.width, fit.lens.height):
        raise InputError(
            f"no lens fits these views: the error is {fit.rms_px:.1f} px. Keep the board flat and the focus "
            "fixed, and tilt it differently in each. A fisheye lens needs another tool."
        )
    if tilt < _MIN_TILT_RAD or not fit.focal_spread <= _MAX_FOCAL_SPREAD:
        raise InputError(
            "the views are too alike to give the focal length. "
            "Fill more of the picture with the board, and tilt it by about 30° to each side, up and down."
        )
    return fit


def _distinct(views: Mapping[str, BoardView]) -> tuple[dict[str, BoardView], dict[str, str]]:
    """A repeat adds nothing, and would make the fit look surer than it is."""
    sizes = [view.size_px for view in views.values()]
    usual = max(sizes, key=sizes.count, default=(0, 0))
    kept: dict[str, BoardView] = {}
    dropped = {}
    for name, view in views.items():
        if view.size_px != usual:
            dropped[name] = "it is {}x{}, and the others are {}x{}".format(*view.size_px, *usual)
        elif twin := next((other for other in kept if view.distance(kept[other]) < _SAME_VIEW), None):
            dropped[name] = f"it repeats {twin}"
        else:
            kept[name] = view
    return kept, dropped


def _fit(views: dict[str, BoardView], board: Board, dropped: dict[str, str]) -> tuple[LensFit, Array]:
    """Also returns the board's normal in each view."""
    size = next(iter(views.values())).size_px
    pixels = [view.corners_px.reshape(-1, 2).astype(np.float32) for view in views.values()]
    points = [board.points_m.astype(np.float32)] * len(pixels)
    try:
        rms_px, matrix, distortion, turns, _, spreads, _, errors_px = cv2.calibrateCameraExtended(
            points, pixels, size, np.eye(3), np.zeros(5)
        )
    except cv2.error as error:
        raise InputError("no lens fits these views. Tilt the board differently in each.") from error
    fit = LensFit(
        Calibration(*size, np.asarray(matrix, np.float64), np.asarray(distortion, np.float64).ravel()),
        rms_px,
        float((spreads.ravel()[:2] / np.abs(matrix.diagonal()[:2])).max()),
        cv2.contourArea(cv2.convexHull(np.concatenate(pixels))) / math.prod(size),
        dict(zip(views, errors_px.ravel().tolist(), strict=True)),
        dict(dropped),
    )
    return fit, np.array([cv2.Rodrigues(turn)[0][:, 2] for turn in turns])
