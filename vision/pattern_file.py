"""Reads where the leader's LEDs are: TOML with `leds_frd_m = [[x, y, z], ...]`, in its body frame."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from estimation.frames import Array
from estimation.inputs import InputError, read_text
from estimation.inputs._syntax import MAX_MB, parse_toml

_KEY = "leds_frd_m"
_FEWEST, _MOST = 4, 16
_APART_M, _LARGEST_M = 0.005, 30.0


def load_pattern(path: Path) -> Array:
    """One row of forward, right and down for each LED, in metres from the centre of gravity."""
    fields = parse_toml(path, read_text(path, max_mb=MAX_MB))
    if _KEY not in fields:
        raise InputError(f"{path}: {_KEY} is missing. Write {_KEY} = [[x, y, z], ...] above any table.")
    try:
        return _pattern(fields[_KEY])
    except ValueError as error:
        raise InputError(f"{path}: {_KEY}: {error}.") from error


def _pattern(rows: Any) -> Array:
    if not isinstance(rows, list) or not _FEWEST <= len(rows) <= _MOST:
        raise ValueError(f"give a list of {_FEWEST} to {_MOST} LEDs, each as [x, y, z]")
    for number, led in enumerate(rows, start=1):
        if not (isinstance(led, list) and len(led) == 3 and all(type(x) in (int, float) for x in led)):
            raise ValueError(
                f"LED {number} is {led!r}; give three numbers, with decimal points and no quotes"
            )
        if not all(abs(x) <= _LARGEST_M for x in led):
            raise ValueError(f"LED {number}, at {led}, cannot be on the aircraft; give metres")
    for (i, a), (j, b) in itertools.combinations(enumerate(rows, start=1), 2):
        if math.dist(a, b) < _APART_M:
            raise ValueError(f"LEDs {i} and {j} are in the same place")
    leds = np.array(rows, np.float64)
    if np.linalg.svd(leds - leds.mean(axis=0), compute_uv=False)[1] < _APART_M:
        raise ValueError("the LEDs lie on one line, so a roll about it could not be seen")
    return leds
