"""Finds the spots that lights make in a picture."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from estimation.frames import Array
from estimation.inputs import Count, Fraction, Settings
from vision._spot_kernel import BRIGHTEST, GREY, find

_CHANNELS = {"blue": 0, "green": 1, "red": 2, "any": BRIGHTEST}


class SpotSettings(Settings):
    """Behind a filter, brightness alone finds the LEDs. A plain camera under a bright sky needs `colour`."""

    colour: Literal["any", "red", "green", "blue"] = "any"
    threshold: Annotated[Fraction, Field(gt=0, lt=1)] = 0.5  # of the brightest pixel
    min_contrast: Fraction = 0.1  # above the background, so that an empty picture has no spots
    max_area_px: Count = 2000  # anything larger is the sun or a cloud


def find_spots(picture: NDArray[np.uint8], settings: SpotSettings) -> Array:
    """One row of (column, row, area, flux) for each spot of a grey or BGR picture, the strongest first.

    Centres are weighted by the brightness above the threshold, and flux is the sum of those weights.
    A picture with thousands of spots is not one of a few lights, and gives none.
    """
    if picture.dtype != np.uint8 or not picture.size or picture.shape[2:] not in ((), (3,)):
        raise ValueError(
            f"expected an 8-bit grey or BGR picture, not {picture.dtype} of shape {picture.shape}"
        )
    # One memory layout, so that no picture can make Numba compile another variant in flight.
    rows = np.ascontiguousarray(picture).reshape(len(picture), -1)
    rows.setflags(write=False)
    channel = _CHANNELS[settings.colour] if picture.ndim == 3 else GREY
    return find(rows, channel, settings.threshold, round(255 * settings.min_contrast), settings.max_area_px)
