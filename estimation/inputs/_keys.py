"""Finds the keys that name files, by the types of a model's fields."""

import os
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

UNRECORDED = "unrecorded"  # annotates a file that no recording may hold: a secret, a program, or a vast one


@dataclass(frozen=True)
class Within:
    """Annotates a folder, of which a recording holds this one file."""

    name: str


def anchor_files(model: type[BaseModel], table: Any, folder: Path) -> None:
    """Make each path in a table that has yet to be validated start at `folder`."""
    for key in model.model_fields.keys() & table.keys() if isinstance(table, dict) else ():
        kinds, value = list(_kinds(model.model_fields[key].annotation)), table[key]
        if Path in kinds and isinstance(value, str):
            table[key] = folder / os.path.expanduser(value)  # noqa: PTH111 - a Path's raises
        for inner in (kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)):
            for part in value if isinstance(value, list) else [value]:
                anchor_files(inner, part, folder)


def recorded_files(value: Any, key: str = "") -> Iterator[tuple[str, Path]]:
    """Those that validated settings name, by their dotted keys."""
    parts: list[tuple[object, Any]] = []
    if isinstance(value, Path):
        yield key[1:], value
    elif isinstance(value, BaseModel):
        fields = type(value).model_fields
        parts = [(name, _recorded(getattr(value, name), field.metadata)) for name, field in fields.items()]
    elif isinstance(value, tuple):
        parts = list(enumerate(value))
    for name, part in parts:
        yield from recorded_files(part, f"{key}.{name}")


def _recorded(value: Any, annotations: list[Any]) -> Any:
    if value is None or UNRECORDED in annotations:
        return None
    within = next((each for each in annotations if isinstance(each, Within)), None)
    return value / within.name if within and value.is_dir() else value


def _kinds(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in typing.get_args(annotation):
        yield from _kinds(inner)
