"""Finds all that has a subject's colours and size, whichever way it faces.

A shape that was learnt from behind is not found again from the side, but the colours are. Each colour counts
by how much more of the subject it makes up than of the present surroundings.
"""

import math

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from estimation.frames import Array
from vision._follow.boxes import Picture, Place, Planes

_SPAN_PX = 9  # the subject's, in the patch that is searched
_BINS = 8, 20, 20  # of the logarithms of brightness, red over green and blue over green
_BLUR = 0.8, 0.6, 0.6  # in bins: shade changes the first most
_LOGS = np.log((np.arange(256, dtype=np.float32) + 12) / 12)
_TO_BINS = np.array([[0.86, 0.86, 0.86, 0], [0, -10, 10, 10], [10, -10, 0, 10]], np.float32)
_COMMON, _RARE = 5.0, 2e-4
_SURROUND, _FIRST_SPANS = 0.8, 4.0
_RATE = 0.02
_FAINTEST = 0.08  # a subject that stands out less than this has no colours of its own
_MOST = 8


class Survey:
    """How much each place of a picture's part is like the subject. 1 is as like as the subject usually is."""

    def __init__(self, about: Place, bins: NDArray[np.intp], odds: Array, usual: float) -> None:
        self.bins, self.odds, self._about = bins, odds, about
        self._response = _blurred(odds, 0.25) - _SURROUND * _blurred(odds, 0.9)
        self._response /= usual

    def peaks(self, least: float) -> list[tuple[Place, float]]:
        """The best is first."""
        response = self._response
        highest = (response >= cv2.dilate(response, np.ones((_SPAN_PX - 2,) * 2))) & (response > least)
        found = []
        for row, column in np.argwhere(highest[1:-1, 1:-1]) + 1:
            across, down = response[row, column - 1 : column + 2], response[row - 1 : row + 2, column]
            cell = np.array([column + _vertex(*across), row + _vertex(*down)])
            centre = self._about.centre + (cell - self._middle) * self._about.size / _SPAN_PX
            found.append((Place(centre, self._about.size), float(response[row, column])))
        return sorted(found, key=lambda peak: -peak[1])[:_MOST]

    def at(self, centre: Array) -> float:
        """The most within about a quarter of the subject's size."""
        return float(self._response[self.cells(centre, 2)].max(initial=0.0))

    def cells(self, centre: Array, reach: int) -> tuple[slice, slice]:
        cell = np.rint((centre - self._about.centre) / self._about.size * _SPAN_PX + self._middle).astype(int)
        columns, rows = (slice(max(at - reach, 0), max(at + reach + 1, 0)) for at in cell)
        return rows, columns

    @property
    def _middle(self) -> Array:
        return np.asarray((np.array(self.odds.shape[::-1]) - 1) / 2)


class ColourScout:
    def __init__(self, bgr: Picture, place: Place) -> None:
        self._shares, self._usual = np.full(math.prod(_BINS), 1 / math.prod(_BINS)), 1.0
        self._odds = np.zeros(len(self._shares), np.float32)  # of each colour, in the last survey
        reach = np.full(2, _FIRST_SPANS * place.span)
        for _ in range(2):  # the second time without the ground that the box holds
            self._learn_colours(self.survey(bgr, place, reach), place.centre, 1.0)
        self._usual = max(self.survey(bgr, place, reach).at(place.centre), _FAINTEST / 2)

    @property
    def telling(self) -> bool:
        """Whether the subject's colours set it apart at all."""
        return self._usual > _FAINTEST

    def survey(self, bgr: Picture, about: Place, reach_px: Array) -> Survey:
        step = about.size / _SPAN_PX
        width, height = (2 * np.ceil(reach_px / step).astype(int) + _SPAN_PX).tolist()
        corner = about.centre - 0.5 - step / 2 * (np.array([width, height]) - 0.5)
        warp, flags = np.column_stack([np.diag(step / 2), corner]), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        fine = cv2.warpAffine(bgr, warp, (2 * width, 2 * height), flags=flags, borderMode=cv2.BORDER_REFLECT)
        bins = _bins(np.asarray(cv2.resize(fine, (width, height), interpolation=cv2.INTER_AREA)))
        around = _spread(np.bincount(bins.ravel(), minlength=len(self._shares)), 0.5)
        self._odds = (self._shares / (self._shares + _COMMON * around + _RARE)).astype(np.float32)
        x, y = (
            np.abs(corner[i] + step[i] * np.arange(n) - bgr.shape[1 - i] / 2)
            for i, n in enumerate((width, height))
        )
        odds = self._odds[bins] * np.outer(y < bgr.shape[0] / 2, x < bgr.shape[1] / 2)
        return Survey(about, bins, odds, self._usual)

    def odds(self, bgr: Picture) -> Planes:
        """That each pixel is the subject's, among the surroundings of the last survey."""
        return self._odds[_bins(bgr)]

    def learn(self, survey: Survey, centre: Array) -> None:
        """That the subject is there, in full view."""
        self._usual *= 1 + 2 * _RATE * (survey.at(centre) - 1)
        self._learn_colours(survey, centre, _RATE)

    def _learn_colours(self, survey: Survey, centre: Array, rate: float) -> None:
        cells = survey.cells(centre, _SPAN_PX // 2)
        odds = survey.odds[cells]
        if odds.any():
            bell = np.outer(*(np.hanning(side + 2)[1:-1] for side in odds.shape))
            weights = (bell * np.sqrt(odds)).ravel()
            counts = np.bincount(survey.bins[cells].ravel(), weights, len(self._shares))
            self._shares += rate * (_spread(counts, 1.0) - self._shares)


def _bins(bgr: Picture) -> NDArray[np.intp]:
    parts = cv2.transform(cv2.LUT(bgr, _LOGS), _TO_BINS).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(parts.transpose(2, 0, 1)), _BINS, mode="clip"))


def _spread(counts: NDArray[np.generic], blur: float) -> Array:
    smooth = gaussian_filter(counts.reshape(_BINS).astype(np.float64), np.multiply(_BLUR, blur), truncate=3)
    return np.asarray(smooth.ravel() / smooth.sum())


def _blurred(odds: Array, spans: float) -> Array:
    return np.asarray(cv2.GaussianBlur(odds, (0, 0), spans * _SPAN_PX))


def _vertex(before: float, here: float, after: float) -> float:
    """Where a parabola through three values peaks."""
    return (after - before) / (2 * max(2 * here - before - after, 1e-9))
