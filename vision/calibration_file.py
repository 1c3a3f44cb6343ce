"""Reads calibrations in ROS `camera_info` YAML and OpenCV `FileStorage` YAML, and writes the first."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from estimation.frames import Array
from estimation.inputs import InputError, read_text
from vision.camera import Calibration

_MATRIX_KEYS = ("camera_matrix", "cameraMatrix", "K")
_DISTORTION_KEYS = ("distortion_coefficients", "dist_coeffs", "distCoeffs", "dist_coeff", "D")
_PINHOLE_COUNTS = (4, 5, 8, 12, 14)
_COUNTS = {
    "plumb_bob": _PINHOLE_COUNTS,
    "rational_polynomial": _PINHOLE_COUNTS,
    "equidistant": (4,),
    "fisheye": (4,),
}


class _Loader(yaml.BaseLoader):
    """Leaves every value as text and ignores tags, but refuses a key given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if key.value in keys[:index]:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


def load_calibration(path: Path, size: tuple[int, int] | None = None) -> Calibration:
    """Read a calibration. `size` is the (width, height) it was made at, for files that do not say."""
    fields = _parse(path)
    try:
        return _calibration(fields, size)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error


def calibration_text(lens: Calibration, name: str = "camera") -> str:
    """The lens as ROS `camera_info` YAML."""

    def matrix(values: Array) -> dict[str, Any]:
        return {"rows": len(values), "cols": values.shape[1], "data": values.ravel().round(9).tolist()}

    pinhole = "plumb_bob" if len(lens.distortion) <= 5 else "rational_polynomial"
    fields = {
        "image_width": lens.width,
        "image_height": lens.height,
        "camera_name": name,
        "camera_matrix": matrix(lens.matrix),
        "distortion_model": "equidistant" if lens.fisheye else pinhole,
        "distortion_coefficients": matrix(lens.distortion[None]),
        "rectification_matrix": matrix(np.eye(3)),
        "projection_matrix": matrix(np.column_stack([lens.matrix, np.zeros(3)])),
    }
    return yaml.safe_dump(fields, sort_keys=False, default_flow_style=None, width=200)


def _parse(path: Path) -> dict[str, Any]:
    # OpenCV's "%YAML:1.0" line is not YAML. It is blanked, so that line numbers stay true.
    text = re.sub(r"(?m)^%YAML.*$", "", read_text(path, only_numbers_matter=True))
    try:
        fields = yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: not valid YAML: {getattr(error, 'problem', error)}.") from error
    if not isinstance(fields, dict):
        raise InputError(f"{path}: not a calibration. Give a ROS camera_info or OpenCV YAML file.")
    return fields


def _calibration(fields: dict[str, Any], size: tuple[int, int] | None) -> Calibration:
    matrix = _numbers(fields, _MATRIX_KEYS)
    if len(matrix) != 9:
        raise ValueError(f"camera_matrix has {len(matrix)} numbers; it needs 9.")
    matrix = matrix.reshape(3, 3)
    if min(matrix[0, 0], matrix[1, 1]) <= 0 or not np.allclose(matrix[2], (0, 0, 1)):
        raise ValueError("camera_matrix must read fx, 0, cx, 0, fy, cy, 0, 0, 1, with fx and fy above zero.")

    model = "fisheye" if fields.get("fisheye_model") == "1" else fields.get("distortion_model") or "plumb_bob"
    model = str(model).strip().lower()
    if model not in _COUNTS:
        raise ValueError(f"distortion_model is {model!r}; use one of {', '.join(_COUNTS)}.")
    distortion = _numbers(fields, _DISTORTION_KEYS)
    if len(distortion) not in _COUNTS[model]:
        counts = ", ".join(map(str, _COUNTS[model]))
        raise ValueError(f"distortion_coefficients has {len(distortion)} numbers; {model} takes {counts}.")

    width, height = _size(fields, size)
    if not (0 < matrix[0, 2] < width and 0 < matrix[1, 2] < height):
        raise ValueError(f"the optical centre lies outside a {width}x{height} picture. Check the size.")
    if matrix[0, 0] < width / 20:
        raise ValueError(f"a focal length of {matrix[0, 0]:g} looks like millimetres; it must be in pixels.")
    return Calibration(width, height, matrix, distortion, fisheye=model in ("equidistant", "fisheye"))


def _size(fields: dict[str, Any], given: tuple[int, int] | None) -> tuple[int, int]:
    if "image_width" not in fields and "image_height" not in fields:
        if given is None:
            raise ValueError(
                "the file does not say what picture size it was made at. Add image_width and image_height "
                "to it, or set camera.calibration_size_px = [WIDTH, HEIGHT]."
            )
        return given
    sides = np.concatenate([_numbers(fields, (key,)) for key in ("image_width", "image_height")])
    if len(sides) != 2 or (sides < 1).any() or (sides % 1).any():
        raise ValueError("image_width and image_height must each be a whole number of pixels.")
    size = int(sides[0]), int(sides[1])
    if given not in (None, size):
        raise ValueError(f"the file says {size[0]}x{size[1]}. Remove camera.calibration_size_px.")
    return size


def _numbers(fields: dict[str, Any], keys: tuple[str, ...]) -> Array:
    key = next((key for key in keys if key in fields), None)
    if key is None:
        raise ValueError(f"{keys[0]} is missing. Give a ROS camera_info or OpenCV YAML file.")
    value = fields[key]
    try:
        numbers = np.array(value["data"] if isinstance(value, dict) else value, np.float64).ravel()
        declared = int(value["rows"]) * int(value["cols"]) if "rows" in value else len(numbers)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{key} must hold plain numbers, such as 505.2 ({error}).") from error
    if declared != len(numbers):
        raise ValueError(f"{key} declares {declared} numbers but lists {len(numbers)}. Use decimal points.")
    if not np.isfinite(numbers).all():
        raise ValueError(f"{key} holds a value that is not finite. Calibrate again.")
    return numbers
