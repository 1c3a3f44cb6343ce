"""What the subject looks like: where in a picture something is like it, how like, and how large."""

from dataclasses import dataclass

import cv2
import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Picture, Place, Planes
from vision._follow.features import describe
from vision._follow.filter import SAMPLE, Filter
from vision._follow.palette import Palette

_CELLS = 6.5  # the subject's span
_SQUARING = 0.3  # how far a long subject is squeezed towards a square
_LONGEST = 3.0
_RATE, _COLOUR_RATE, _USUAL_RATE = 0.03, 0.04, 0.1
_FIRST_STEPS, _STEPS = 40, 3
_MOST_PEAKS, _FAINTEST = 6, 0.15
_STRETCH, _RESIZE_GAIN = 0.08, 0.6


@dataclass(frozen=True, slots=True)
class Match:
    place: Place
    likeness: float  # 1 is as like as the subject usually is, and it can be more


class Appearance:
    def __init__(self, bgr: Picture, place: Place) -> None:
        shape = np.clip((place.size[0] / place.size[1]) ** (1 - _SQUARING), 1 / _LONGEST, _LONGEST) ** 0.5
        self._cells = _CELLS * np.array([shape, 1 / shape])
        self._palette, self._filter = Palette(bgr, place), Filter(self._cells)
        self._filter.learn(self._describe(bgr, place, SAMPLE, SAMPLE), 1.0)
        self._filter.solve(_FIRST_STEPS)
        self._samples = 1
        self._usual = max(0.7 * self._response(bgr, place), 0.05)

    def search(self, bgr: Picture, about: Place, reach_px: Array) -> list[Match]:
        """What is like the subject at the size of `about`, so far to each side of it. The best is first."""
        cell_px = about.size / self._cells
        reach = np.ceil(reach_px / cell_px).astype(int) + 1
        columns, rows = (2 * reach + (self._filter.columns, self._filter.rows)).tolist()
        response = self._filter.respond(self._describe(bgr, about, columns, rows)) / self._usual
        return [
            Match(Place(about.centre + (peak - reach) * cell_px, about.size), height)
            for peak, height in _peaks(response)
        ]

    def likeness(self, bgr: Picture, place: Place) -> float:
        return self._response(bgr, place) / self._usual

    def resized(self, bgr: Picture, place: Place) -> Place:
        """With the width and the height that suit the filter better."""
        here, change = self._response(bgr, place), np.zeros(2)
        for axis, stretch in enumerate(np.exp(_STRETCH * np.array([[1, 1], [1, -1]]))):
            less, more = (self._response(bgr, Place(place.centre, place.size * stretch**k)) for k in (-1, 1))
            change[axis] = np.clip(
                (more - less) / (2 * max(2 * here - less - more, 0.03 * self._usual)), -1, 1
            )
        change *= _RESIZE_GAIN * _STRETCH * np.array([1, _ASPECT])
        return Place(place.centre, place.size * np.exp([change[0] + change[1], change[0] - change[1]]))

    def learn(self, bgr: Picture, match: Match) -> None:
        self._samples += 1
        self._usual *= 1 + _USUAL_RATE * (match.likeness - 1)
        self._palette.learn(bgr, match.place, _COLOUR_RATE)
        sample = self._describe(bgr, match.place, SAMPLE, SAMPLE)
        self._filter.learn(sample, max(_RATE, 1 / (self._samples + 2)))
        self._filter.solve(_STEPS)

    def _response(self, bgr: Picture, place: Place) -> float:
        cells = self._describe(bgr, place, self._filter.columns + 2, self._filter.rows + 2)
        return float(self._filter.respond(cells)[1, 1])

    def _describe(self, bgr: Picture, place: Place, columns: int, rows: int) -> Planes:
        return describe(bgr, place.centre, place.size / self._cells, columns, rows, self._palette.odds)


_ASPECT = 0.5


def _peaks(response: Planes) -> list[tuple[Array, float]]:
    """Column and row, to a part of a cell, and height."""
    highest = (response >= cv2.dilate(response, np.ones((5, 5), np.uint8))) & (response > _FAINTEST)
    rows, columns = np.nonzero(highest[1:-1, 1:-1])
    peaks = []
    for index in np.argsort(-response[rows + 1, columns + 1], kind="stable")[:_MOST_PEAKS]:
        y, x = rows[index] + 1, columns[index] + 1
        across, more_x = _vertex(*response[y, x - 1 : x + 2].tolist())
        down, more_y = _vertex(*response[y - 1 : y + 2, x].tolist())
        peaks.append((np.array([x + across, y + down]), float(response[y, x]) + more_x + more_y))
    return sorted(peaks, key=lambda peak: -peak[1])


def _vertex(before: float, here: float, after: float) -> tuple[float, float]:
    """Where a parabola through three values peaks, and by how much it exceeds the middle one."""
    offset = (after - before) / (2 * max(2 * here - before - after, 1e-9))
    return offset, offset * (after - before) / 4
