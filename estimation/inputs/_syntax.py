"""TOML and JSON, within limits, and with advice on the mistakes that editors and locales bring in."""

import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from estimation.inputs import InputError

MAX_MB = 4  # of any file that is written by hand, or holds one model
MAX_NESTING = 64
_LARGEST = 10**100
_TOO_DEEP, _TOO_LARGE = f"it is nested more than {MAX_NESTING} deep", "it holds a number of over 100 digits"

# tomllib's memory grows with the square of a key's parts, so this cannot wait until it has been parsed.
_LONG_KEY = re.compile(
    rf"""(?:^|[{{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}""",
    re.MULTILINE,
)
_ADVICE = {
    "^```": "Remove the ``` lines that came with the pasted text.",
    "[\u201c\u201d\u2018\u2019]": 'Use straight quotes (").',
    "[\u00a0\u2212\u2013\u200b\ufeff]": "The line holds a typographic space or dash; type it again.",
    r"[=:]\s*+-?\d++,\d|\d,0\d": "Write decimals with a point.",
}
_TOML_ADVICE = _ADVICE | {
    r"=\s*+-?[\d.]++\s*+[a-zA-Z%°]": "Write the number alone; the key's name gives its unit.",
    r"""=\s*+"[^"]*\\""": "Write a path with / between its folders.",
    r"^\s*+\w[^=]*$": "A line needs KEY = VALUE, or a # before a title.",
    "": "Text needs quotes, and each key may appear once.",
}
_JSON_ADVICE = _ADVICE | {
    r"^\s*+[]}]": "Remove any comma before the bracket.",
    "^$": "It is empty, or cut short.",
    r"^\s*+[\w#/]": "JSON can hold no title or comment.",
    "": "",
}


def parse_toml(origin: Path | str, text: str) -> dict[str, Any]:
    """Raises `InputError`, from a `TOMLDecodeError` if the syntax is at fault."""
    if _LONG_KEY.search(text):
        raise InputError(f"{origin}: {_TOO_DEEP}.")
    try:
        return dict(_bounded(origin, tomllib.loads, text))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        advice = _advice(_TOML_ADVICE, text, int(number[1]) if number else 0)
        raise InputError(f"{origin}: not valid TOML: {error}. {advice}") from error


def parse_json(path: Path, text: str) -> Any:
    try:
        return _bounded(path, json.loads, text)
    except json.JSONDecodeError as error:
        advice = _advice(_JSON_ADVICE, text, error.lineno)
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON: {error.msg}. {advice}".strip()
        ) from error


def _bounded(origin: Path | str, parse: Callable[[str], Any], text: str) -> Any:
    try:
        level = [root := parse(text)]
    except (tomllib.TOMLDecodeError, json.JSONDecodeError):
        raise
    except (RecursionError, ValueError) as error:
        cause = _TOO_DEEP if isinstance(error, RecursionError) else _TOO_LARGE
        raise InputError(f"{origin}: {cause}.") from None
    for _ in range(MAX_NESTING + 1):
        if any(isinstance(value, int) and abs(value) > _LARGEST for value in level):
            raise InputError(f"{origin}: {_TOO_LARGE}.")
        if not (level := [part for value in level for part in _parts(value)]):
            return root
    raise InputError(f"{origin}: {_TOO_DEEP}.")


def _parts(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []


def _advice(table: dict[str, str], text: str, number: int) -> str:
    """For the line of that number; for the last, if it is 0."""
    line = text.split("\n")[number - 1][:1000]
    return next(advice for pattern, advice in table.items() if re.search(pattern, line))
