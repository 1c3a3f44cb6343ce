"""The `[detector]` table."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, StringConstraints

from estimation.inputs import Count, Fraction, Settings
from estimation.inputs._keys import UNRECORDED

_Name = Annotated[str, StringConstraints(min_length=1)]


class DetectorSettings(Settings):
    model: Annotated[Path | None, UNRECORDED] = None
    names: tuple[_Name, ...] = ()  # of all the model's classes, in its order
    classes: tuple[_Name, ...] = ()  # those wanted; all, if empty
    threshold: Annotated[Fraction, Field(ge=0.01)] = 0.3
    tile_px: Annotated[Count, Field(ge=64)] | None = None
    tile_overlap: Annotated[Fraction, Field(le=0.75)] = 0.25
