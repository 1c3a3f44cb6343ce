"""Reads calibrations in ROS `camera_info` YAML and OpenCV `FileStorage` YAML, and writes the first."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from estimation.frames import Array
from estimation.inputs import InputError, read_text
from estimation.inputs._syntax import MAX_MB, MAX_NESTING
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
_MAX_VALUES = 100_000  # OpenCV can save every corner of every view
_MAX_SIDE_PX, _MAX_NUMBER = 100_000, 1e15

_TITLES = re.compile(r"\A(?:(?:#.*|[^\n:{\[]*+)\n)++")
_OPENCV_HEADER = re.compile(r"^%YAML.*$", re.MULTILINE)  # "%YAML:1.0" is not YAML
_RETYPED = str.maketrans({"\t": "  ", "\N{NO-BREAK SPACE}": " ", "\N{MINUS SIGN}": "-"})
_DECIMAL_COMMA = re.compile(r"[\s\[]-?\d++,\d++(?:e[-+]\d++)?(?:,\s|\s*+\])")


class _Loader(yaml.BaseLoader):
    """Leaves every value as text and ignores tags, but refuses a key given twice."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._values = 0
        self._sizes: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        """An alias counts as all that it stands for."""
        if self._depth >= MAX_NESTING:
            raise ValueError(f"it is nested more than {MAX_NESTING} deep.")
        before, self._depth = self._values, self._depth + 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        self._values = before + self._sizes.setdefault(node, self._values - before + 1)
        if self._values > _MAX_VALUES:
            raise ValueError(f"it holds more than {_MAX_VALUES} values. Keep only the lens's own.")
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in keys:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            keys.add(key.value)
        return super().construct_mapping(node, deep)


def load_calibration(path: Path, size: tuple[int, int] | None = None) -> Calibration:
    """Read a calibration. `size` is the (width, height) it was made at, for files that do not say."""
    text = read_text(path, only_numbers_matter=True, max_mb=MAX_MB)
    commas = bool(_DECIMAL_COMMA.search(text))
    advice = " Use decimal points, not commas." * commas
    try:
        lens = _calibration(_parse(text), size)
        if commas and lens.distortion.any() and not (lens.distortion % 1).any():
            raise ValueError("distortion_coefficients holds only whole numbers.")
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", str(error))
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: not valid YAML: {problem.splitlines()[0]}.{advice}") from error
    except ValueError as error:
        raise InputError(f"{path}: {error}{advice}") from error
    return lens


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


def _parse(text: str) -> dict[str, Any]:
    """Headers and titles are blanked, so that line numbers stay true."""
    text = _TITLES.sub(lambda titles: "\n" * titles[0].count("\n"), _OPENCV_HEADER.sub("", text))
    if spaced := re.search(r"(?m)^( +)\w+:", text):  # a tab then stands for the file's own indent
        text = re.sub(r"(?m)^\t", spaced[1][:8], text)
    fields = yaml.load(text.translate(_RETYPED), _Loader)
    if not isinstance(fields, dict):
        raise ValueError("not a calibration. Give a ROS camera_info or OpenCV YAML file.")
    return fields


def _calibration(fields: dict[str, Any], size: tuple[int, int] | None) -> Calibration:
    matrix = _numbers(fields, _MATRIX_KEYS)
    if len(matrix) != 9:
        raise ValueError(f"camera_matrix has {len(matrix)} numbers; it needs 9.")
    matrix = matrix.reshape(3, 3)
    if min(matrix[0, 0], matrix[1, 1]) <= 0 or not np.allclose(matrix[2], (0, 0, 1)):
        raise ValueError("camera_matrix must read fx, 0, cx, 0, fy, cy, 0, 0, 1, with fx and fy above zero.")

    model = "fisheye" if fields.get("fisheye_model") == "1" else fields.get("distortion_model") or "plumb_bob"
    model = model.strip().lower() if isinstance(model, str) else "a list or table"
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
    if len(sides) != 2 or (sides < 1).any() or (sides > _MAX_SIDE_PX).any() or (sides % 1).any():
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
        raise ValueError(f"{key} declares {declared} numbers but lists {len(numbers)}.")
    if not (np.abs(numbers) < _MAX_NUMBER).all():
        raise ValueError(f"{key} holds a value that is not finite, or is huge. Calibrate again.")
    return numbers
