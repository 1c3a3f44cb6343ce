"""Reads back a file that flightd wrote."""

from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from estimation.inputs import InputError, read_text

_Model = TypeVar("_Model", bound=BaseModel)


def read_stored(path: Path, model: type[_Model]) -> _Model:
    try:
        return model.model_validate_json(read_text(path))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the file"
        raise InputError(
            f"{path}: it is damaged, or of a later flightd ({place}: {first['msg']})."
        ) from error
