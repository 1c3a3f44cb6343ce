"""What every reader of users' files and settings shares."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AllowInfNan, BaseModel, ConfigDict, Field, Strict, model_validator
from pydantic_core import PydanticCustomError

from estimation.errors import InputError as InputError
from estimation.inputs import _text

# Strict, so that `true` or "20 ft" is refused rather than coerced.
Number = Annotated[float, Strict(), AllowInfNan(False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Strict(), Field(ge=1)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=180)]
Degrees = Annotated[Number, Field(ge=-360, le=360)]

_IN_COMMENT = re.compile(r"""(?:[^"'#]|"[^"]*"|'[^']*')*+#""")


class Settings(BaseModel):
    """Base of every settings model: frozen, and intolerant of unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, data: Any) -> Any:
        """As `extra="forbid"`, but the error lists the keys there are, so that one can be suggested."""
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                context = {"key": key, "known": list(cls.model_fields)}
                raise PydanticCustomError("unknown_key", "unknown key {key}", context)
        return data


def read_bytes(path: Path, *, max_mb: int | None = None) -> bytes:
    """The file's content, or an `InputError` that says why it cannot be had."""
    try:
        with path.open("rb") as file:
            data = file.read(-1 if max_mb is None else (max_mb << 20) + 1)
    except OSError as error:
        raise unreadable(path, error) from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} cannot be the name of a file.") from error
    if max_mb is not None and len(data) > max_mb << 20:
        raise InputError(f"{path}: it holds more than {max_mb} MB, which is the limit for such a file.")
    return data


def read_text(path: Path, *, only_numbers_matter: bool = False, max_mb: int = 256) -> str:
    """A text file as editors save it: UTF-8, -16 or -32, with any line ending.

    A code page that the file does not declare cannot be guessed, so it is let pass only where it does no
    harm: in a # comment.
    """
    text = _text.decode(read_bytes(path, max_mb=max_mb))
    if (spoilt := _first_spoilt(text, only_numbers_matter)) is not None:
        number = text.count("\n", 0, spoilt) + 1
        raise InputError(f"{path}, line {number}: this is not UTF-8 text. Save the file as UTF-8.")
    return text


def unreadable(path: Path, error: OSError) -> InputError:
    """The message for a file that could not be opened."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file. Check the spelling and the folder.")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{path}: this is a folder. Name a file in it.")
    return InputError(f"{path}: cannot be read ({error.strerror}). Check its owner and permissions.")


def _first_spoilt(text: str, only_numbers_matter: bool) -> int | None:
    if "\0" in text:
        return text.index("\0")
    for line in (
        () if only_numbers_matter else re.finditer(f"(?m)^[^\n{_text.UNKNOWN}]*+{_text.UNKNOWN}", text)
    ):
        if not _IN_COMMENT.match(line[0]):
            return line.start()
    return None
