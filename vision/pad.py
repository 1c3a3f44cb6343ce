"""A landing pad: tags of several sizes on one flat square.

The pad's frame starts at its centre, with x towards the top of the print, y to its right and z into it.
Lying level with its top to the north, that is NED.
"""

import itertools
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from estimation.frames import Array
from estimation.inputs import Number, Positive, Settings
from vision.tags import family_name, family_size

_Id = Annotated[int, Field(strict=True, ge=0)]

# Forward, right and size, on a pad of 0.6 m. Four large tags reach far, and whichever side is covered, one of
# them is whole. Small ones between them stay in view down to the ground.
_ARMS = ((1, 0), (0, 1), (-1, 0), (0, -1))
_STANDARD = (
    *((0.1625 * forward, 0.1625 * right, 0.22) for forward, right in ((1, -1), (1, 1), (-1, 1), (-1, -1))),
    (0.0, 0.0, 0.04),
    *(
        (out * forward, out * right, size)
        for out, size in ((0.046, 0.03), (0.105, 0.05), (0.19, 0.05))
        for forward, right in _ARMS
    ),
)
_CLOCKWISE = np.array([(0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5)])


class PadTag(Settings):
    """An upright tag. Its size is the side of the black square."""

    id: _Id
    size_m: Positive
    centre_m: tuple[Number, Number] = (0.0, 0.0)  # forward, right


class Pad(Settings):
    """With no `tags`, it is the standard pad at this size, with ids from `first_id` up."""

    family: str = "36h11"
    size_m: Annotated[Positive, Field(ge=0.05, le=20)] = 0.6
    first_id: _Id = 0
    tags: tuple[PadTag, ...] = ()

    @cached_property
    def layout(self) -> tuple[PadTag, ...]:
        scale = self.size_m / 0.6
        return self.tags or tuple(
            PadTag(id=self.first_id + index, size_m=scale * size, centre_m=(scale * forward, scale * right))
            for index, (forward, right, size) in enumerate(_STANDARD)
        )

    def corners(self, tag: PadTag) -> Array:
        """Forward and right of the centre, in the order of `Tag.corners_px`."""
        return np.asarray(tag.centre_m + tag.size_m * _CLOCKWISE)

    @field_validator("family")
    @classmethod
    def _known_family(cls, family: str) -> str:
        return family_name(family)

    @model_validator(mode="after")
    def _printable(self) -> Self:
        for tag in self.layout:
            if tag.id >= family_size(self.family):
                raise ValueError(
                    f"{self.family} has ids up to {family_size(self.family) - 1}, and the pad needs {tag.id}"
                )
            if np.abs(self.corners(tag)).max() >= self.size_m / 2:
                raise ValueError(f"tag {tag.id} needs a white margin inside size_m, {self.size_m:g}")
        for a, b in itertools.combinations(self.layout, 2):
            if a.id == b.id:
                raise ValueError(f"tag {a.id} is there twice")
            if np.abs(np.subtract(a.centre_m, b.centre_m)).max() <= (a.size_m + b.size_m) / 2:
                raise ValueError(f"tags {a.id} and {b.id} overlap")
        return self
