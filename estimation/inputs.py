"""What every reader of users' files and settings shares."""

import codecs
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AllowInfNan, BaseModel, ConfigDict, Field, Strict, model_validator
from pydantic_core import PydanticCustomError

# Strict, so that `true` or "20 ft" is refused rather than coerced.
Number = Annotated[float, Strict(), AllowInfNan(False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Strict(), Field(ge=1)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=180)]
Degrees = Annotated[Number, Field(ge=-360, le=360)]

_BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it goes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_IN_COMMENT = re.compile(r"""(?:[^"'#]|"[^"]*"|'[^']*')*#""")


class InputError(Exception):
    """Something the user supplied is wrong. The message names the place, the cause and the likely fix."""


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


def read_bytes(path: Path) -> bytes:
    """The file's content, or an `InputError` that says why it cannot be had."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from error


def read_text(path: Path, *, only_numbers_matter: bool = False) -> str:
    """A text file as editors save it: UTF-8 or marked UTF-16/32, with any line ending.

    Another code page cannot be guessed, so it is let pass only where it does no harm: in a # comment.
    """
    data = read_bytes(path)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    for number, line in enumerate(text.split("\n"), start=1):
        before, undecoded, _ = line.partition("\ufffd")
        if "\0" in line or (undecoded and not only_numbers_matter and not _IN_COMMENT.match(before)):
            raise InputError(f"{path}, line {number}: this is not UTF-8 text. Save the file as UTF-8.")
    return text


def unreadable(path: Path, error: OSError) -> InputError:
    """The message for a file that could not be opened."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file. Check the spelling and the folder.")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{path}: this is a folder. Name a file in it.")
    return InputError(f"{path}: cannot be read ({error.strerror}). Check its owner and permissions.")
