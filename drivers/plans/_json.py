"""JSON whose shape is checked as it is read."""

import json
from typing import Any

from drivers.plans._checks import PlanError, number, shown
from estimation.inputs._syntax import MAX_NESTING

Table = dict[str, Any]

_MAX_VALUES = 2_000_000


def parse(text: str) -> Any:
    if sum(map(text.count, ",[{")) > _MAX_VALUES:  # each may cost a hundred bytes once it is parsed
        raise PlanError("", f"it holds more than {_MAX_VALUES} values. Export only the shapes you need.")
    try:
        return json.loads(text, object_pairs_hook=_without_contradictions, strict=False)
    except json.JSONDecodeError as error:
        # In Shift JIS and its kin, the second byte of a letter can be a backslash.
        advice = " Save the file as UTF-8." if "\ufffd\\" in text else ""
        cause = f"not valid JSON: {error.msg} (column {error.colno}).{advice}"
        raise PlanError(f"line {error.lineno}", cause) from None
    except RecursionError:
        raise PlanError("", f"it is nested more than {MAX_NESTING} deep.") from None
    except ValueError:
        raise PlanError("", "it holds a number with thousands of digits.") from None


def table(place: str, what: str, value: Any) -> Table:
    if not isinstance(value, dict):
        raise PlanError(place, f"{what} must be an object, and is {_described(value)}.")
    return value


def array(place: str, what: str, value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise PlanError(place, f"{what} must be a list, and is {_described(value)}.")
    return value


def numbers(place: str, what: str, value: Any, fewest: int, most: int) -> list[float]:
    """null, which is how QGroundControl writes NaN, becomes NaN again."""
    if not fewest <= len(array(place, what, value)) <= most:
        wanted = fewest if fewest == most else f"{fewest} to {most}"
        raise PlanError(place, f"{what} must have {wanted} numbers, and has {len(value)}.")
    return [number(place, "nan" if entry is None else entry) for entry in value]


def field(place: str, parent: Table, key: str) -> float:
    if parent.get(key) is None:
        raise PlanError(place, f"{key} is missing.")
    return number(place, parent[key])


def _described(value: Any) -> str:
    return "missing" if value is None else shown(value)


def _without_contradictions(pairs: list[tuple[str, Any]]) -> Table:
    result: Table = {}
    for key, value in pairs:
        if result.setdefault(key, value) is not value and result[key] != value:
            raise PlanError("", f"one object gives {shown(key)} two different values. Keep one.")
    return result
