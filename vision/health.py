"""Tells when a camera that still delivers frames has stopped seeing."""

import numpy as np
from numpy.typing import NDArray

_SAMPLES = 48  # along the short side
_DARK = 16


class SightCheck:
    """Show it every frame. A picture that was never lit, or has no detail, is taken as it is."""

    def __init__(self, *, dark_by_design: bool = False) -> None:
        self._dark_by_design = dark_by_design
        self._last: NDArray[np.uint8] | None = None
        self._was_lit = False

    def problem(self, bgr: NDArray[np.uint8]) -> str | None:
        """Why this frame says nothing of the world, for a camera that is moving."""
        step = max(min(bgr.shape[:2]) // _SAMPLES, 1)
        before, self._last = self._last, bgr
        sample = np.ascontiguousarray(bgr[::step, ::step])
        brightest = int(sample.max())
        if before is not None and np.array_equal(before[::step, ::step], sample) and brightest > sample.min():
            return "the picture has frozen" if np.array_equal(before, bgr) else None
        dark, self._was_lit = (
            brightest < _DARK and not self._dark_by_design,
            self._was_lit or brightest >= 2 * _DARK,
        )
        return "the picture has gone dark" if dark and self._was_lit else None
