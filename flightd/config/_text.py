"""A config as the user wrote it, so that a mistake can be pointed to and a fix suggested."""

import difflib
import math
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from estimation.inputs import InputError, Settings, read_text
from estimation.inputs._syntax import MAX_MB, parse_toml

_S = TypeVar("_S", bound=Settings)

# For each unit that keys end in: the units people write instead, and the factor that converts them.
_UNITS = {
    "m_s2": {},
    "deg_s": {"rad_s": math.degrees(1)},
    "m_s": {"km_h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "kn": 0.51444, "kt": 0.51444}
    | {"knots": 0.51444, "cm_s": 0.01, "ft_s": 0.3048, "mps": 1.0},
    "m2": {"cm2": 1e-4, "ft2": 0.092903, "ha": 1e4},
    "deg": {"rad": math.degrees(1), "°": 1.0, "degrees": 1.0},
    "hz": {"fps": 1.0},
    "px": {},
    "m": {"ft": 0.3048, "feet": 0.3048, "cm": 0.01, "mm": 0.001, "km": 1000.0, "in": 0.0254},
    "s": {"ms": 0.001, "us": 1e-6, "min": 60.0, "sec": 1.0},
    "v": {"mv": 0.001},
}
_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "tuple_type": "a list in [square brackets]",
    "model_type": "a table",
    "dict_type": "a table",
}


class ConfigText:
    def __init__(self, path: Path | None, origin: str = "--set") -> None:
        """With no `path`, a mistake is put down to `origin`."""
        self._path, self._origin = path, origin
        self._text = "" if path is None else read_text(path, max_mb=MAX_MB)
        self._overridden: list[str] = []
        self.tables = parse_toml(path or origin, self._text)

    def override(self, assignment: str) -> None:
        """Apply `a.b=VALUE`. A value that is not TOML is a string."""
        key, equals, text = (part.strip() for part in assignment.partition("="))
        *outer, last = key.split(".")
        if not equals or not all([*outer, last]):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as mission.height_m=25.")
        table = self.tables
        for name in outer:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {key}: {name} is a value, not a table. Set it whole.")
        try:
            table[last] = parse_toml(f"--set {key}", f"value = {text}")["value"]
        except InputError as error:
            if not isinstance(error.__cause__, tomllib.TOMLDecodeError):
                raise
            table[last] = text
        self._overridden.append(key)

    def validated(self, model: type[_S]) -> _S:
        """Raises `InputError` with one message, for the first mistake."""
        try:
            return model.model_validate(self.tables)
        except ValidationError as error:
            raise self._explain(error) from error

    def _explain(self, error: ValidationError) -> InputError:
        problem = error.errors()[0]
        location = [
            *problem["loc"],
            *([problem["ctx"]["key"]] if problem["type"].startswith("unknown_") else []),
        ]
        names = [part for part in location if isinstance(part, str)]
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
        advice = _advice(problem, names[-1] if names else "")
        return InputError(": ".join(part for part in (self._place(names), key, f"{advice}.") if part))

    def _place(self, names: list[str]) -> str:
        key = ".".join(names)
        if self._path is None or any(f"{given}.".startswith(f"{key}.") for given in self._overridden):
            return self._origin
        table = ""
        for number, line in enumerate(self._text.split("\n"), start=1):
            if header := re.match(r"\s*\[+\s*([\w.]+)\s*\]", line):
                here = table = header[1]
            elif entry := re.match(r"\s*([\w.-]+)\s*=", line):
                here = f"{table}.{entry[1]}".lstrip(".")
            else:
                continue
            if here == key:
                return f"{self._path}, line {number}"
        return str(self._path)


def _advice(problem: ErrorDetails, name: str) -> str:
    kind, value, context = problem["type"], problem["input"], problem.get("ctx", {})
    if kind == "unknown_key":
        return f"unknown key. {_suggest_key(name, value[name], context['known'])}"
    if kind == "unknown_choice":
        return f"{value[name]!r} is not known. Use {' or '.join(map(repr, context['known']))}"
    if kind == "missing":
        return "missing. Add it"
    if kind == "value_error":
        return str(context["error"])
    if kind in ("float_type", "int_type") and isinstance(value, str) and (fix := _convert_text(name, value)):
        return f"{value!r} is text, and the key's name gives the unit. Write {fix}"
    if kind == "float_type" and isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value):
        return f"{value!r} is text. Write it without quotes, and any decimals with a point"
    if kind in _EXPECTED:
        return f"must be {_EXPECTED[kind]}, not {_shown(value)}"
    if kind in ("too_short", "too_long"):
        bound = (
            f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        )
        commas = kind == "too_long" and all(isinstance(item, int) for item in value)
        return f"must have {bound} items{'. Write any decimals with a point' * commas}"
    rule = problem["msg"].replace("Input should", "must")
    return f"{rule}, not {_shown(value)}{_suspect_unit(name, value, context)}"


def _shown(value: Any) -> str:
    return text if len(text := repr(value)) <= 80 else f"{text[:77]}..."


def _split_unit(name: str) -> tuple[str, str]:
    unit = next((unit for unit in _UNITS if name.endswith(f"_{unit}")), "")
    return name.removesuffix(f"_{unit}"), unit


def _suggest_key(name: str, value: Any, known: list[str]) -> str:
    for candidate in known:
        stem, unit = _split_unit(candidate)
        if unit and name == stem:
            return f"Write {candidate}: keys carry their unit"
        factor = _UNITS.get(unit, {}).get(name.removeprefix(f"{stem}_"))
        if factor is not None and name.startswith(f"{stem}_"):
            converted = f" = {value * factor:.4g}" if isinstance(value, int | float) else ""
            return f"The unit is wrong: write {candidate}{converted}"
    close = difflib.get_close_matches(name.lower(), known, n=1)
    return f"The nearest is {close[0]}" if close else f"The keys here are {', '.join(known)}"


def _convert_text(name: str, text: str) -> str | None:
    """The number that "60 ft" comes to in the key's own unit."""
    parts = re.fullmatch(r"\s*(-?(?:\d+(?:\.\d*)?|\.\d+))\s*(\S*)\s*", text)
    if parts is None:
        return None
    unit = _split_unit(name)[1]
    factors = {"": 1.0, unit: 1.0, **_UNITS.get(unit, {"%": 0.01})}
    factor = factors.get(parts[2].lower().replace("/", "_"))
    return None if factor is None else f"{float(parts[1]) * factor:.6g}"


def _suspect_unit(name: str, value: Any, context: dict[str, Any]) -> str:
    limit = context.get("le", context.get("lt"))
    if limit is None or not isinstance(value, int | float):
        return ""
    unit = _split_unit(name)[1]
    if unit == "s" and value / 1000 <= limit:
        return f". If that is milliseconds, write {value / 1000:g}"
    if name in ("saturation", "value") and value <= 255:
        return f". If that is on OpenCV's scale of 255, write {value / 255:.2f}"
    if not unit and limit <= 1 and value <= 100:
        return f". If that is a percentage, write {value / 100:g}"
    return ""
