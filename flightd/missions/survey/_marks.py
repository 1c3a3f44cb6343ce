"""Pixels that a user has marked in the pictures of a map, and where they are on the ground."""

import csv
import io
import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from estimation.inputs import InputError, read_text
from flightd.missions.survey._placements import read_placements
from flightd.missions.survey._verdict import listed
from vision._placement import Placement

_log = logging.getLogger(__name__)

_COLUMNS = "name", "image", "x_px", "y_px"
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class _Mark:
    line: int
    name: str
    image: str
    x_px: float
    y_px: float


def locate_marks(run: Path, path: Path) -> list[dict[str, Any]]:
    """For each row, in order. The place is null in a picture that was not placed."""
    placed, frame = read_placements(run)
    by_file, places = defaultdict[str, list[str]](list), []
    for name in placed:
        by_file[_parts(name)[-1]].append(name)
    unplaced: dict[str, None] = {}
    for mark in _read_marks(path):
        place: dict[str, Any] = dict.fromkeys(("lat", "lon", "north_m", "east_m"))
        found = _named(mark, by_file[_parts(mark.image)[-1]], path)
        if found is None or (picture := placed[found]) is None:
            unplaced[mark.image] = None
        else:
            north, east = _on_ground(mark, picture, path)
            place |= {"north_m": round(north, 3), "east_m": round(east, 3)}
            if frame is not None:
                place |= dict(
                    zip(("lat", "lon"), np.round(frame.to_geodetic(north, east), 9).tolist(), strict=True)
                )
        places.append({"name": mark.name, "image": mark.image, **place})
    if unplaced:
        _log.warning("Not among the pictures placed in %s: %s.", run, listed(list(unplaced)))
    return places


def _on_ground(mark: _Mark, picture: Placement, path: Path) -> list[float]:
    width, height = picture.lens.width, picture.lens.height
    if not (-1 <= mark.x_px <= width and -1 <= mark.y_px <= height):
        raise InputError(
            f"{path}, line {mark.line}: ({mark.x_px:g}, {mark.y_px:g}) is outside {mark.image}, which is "
            f"{width}x{height}. Give the file's own pixels, from the top left as it is stored."
        )
    return list(picture.to_ground(np.array([(mark.x_px, mark.y_px)]))[0].tolist())


def _parts(name: str) -> tuple[str, ...]:
    return PurePosixPath(unicodedata.normalize("NFC", name).casefold().replace("\\", "/")).parts or ("",)


def _named(mark: _Mark, namesakes: Sequence[str], path: Path) -> str | None:
    """A picture may be named in another case, and with more or fewer of its folders."""
    if mark.image in namesakes:
        return mark.image
    given = _parts(mark.image)
    fits = [name for name in namesakes if _parts(name)[-len(given) :] == given[-len(_parts(name)) :]]
    depth = max((min(len(_parts(name)), len(given)) for name in fits), default=0)
    if len(fits := [name for name in fits if len(_parts(name)) >= depth]) > 1:
        raise InputError(
            f"{path}, line {mark.line}: {mark.image} could be {listed(fits)}. Give its folder too."
        )
    return fits[0] if fits else None


def _read_marks(path: Path) -> Iterator[_Mark]:
    rows = list(_rows(path))
    decimal_commas = any(re.search(r",\d*$", text) for _, cells in rows for text in cells[2:])
    for line, (name, image, *pixel) in rows:
        x, y = (_number(text, decimal_commas, f"{path}, line {line}") for text in pixel)
        yield _Mark(line, name, image, x, y)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """As spreadsheets save them: any delimiter, title lines, empty rows, and other columns in any order."""
    lines = read_text(path).split("\n")
    skipped, delimiter, titles = _header(lines, path)
    columns = [titles.index(column) for column in _COLUMNS]
    rows = csv.reader(io.StringIO("\n".join(lines[skipped:])), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in rows:
            line, cells = skipped + rows.line_num, [cell.strip() for cell in row]
            if any(cells) and (len(cells) <= max(columns) or any(cells[len(titles) :])):
                raise InputError(
                    f"{path}, line {line}: its {len(row)} values do not fit the header's columns."
                )
            if any(cells):
                yield line, [cells[column] for column in columns]
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + rows.line_num}: not CSV ({error}).") from error


def _header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """Its line's number, its delimiter, and its titles."""
    for number, line in enumerate(lines, start=1):
        for delimiter in _DELIMITERS if "px" in line.lower() and len(line) < 10_000 else "":
            if set(_COLUMNS) <= set(titles := _titles(line, delimiter)):
                return number, delimiter, titles
    raise InputError(f"{path}: no line names the columns {','.join(_COLUMNS)}. Begin the file with that.")


def _titles(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().lower().replace(" ", "_") for cell in cells]


def _number(text: str, decimal_commas: bool, place: str) -> float:
    """With either decimal mark. 1,234 could mean either, and so could 1.234 among decimal commas."""
    doubtful = re.fullmatch(r"[1-9]\d?[.,]\d{3}" if decimal_commas else r"[1-9]\d?,\d{3}", text)
    if grouped := re.fullmatch(r"(\d\d?)(?:,(\d{3})\.|\.(\d{3}),)(\d+)", text):
        return float(f"{grouped[1]}{grouped[2] or grouped[3]}.{grouped[4]}")
    if doubtful or not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text):
        raise InputError(f"{place}: {text!r} is not a plain number of pixels. Write it as 1234.5.")
    return float(text.replace(",", "."))
