"""What the subject looks like: where in a picture something is like it, how like, and how large."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from estimation.frames import Array
from vision._follow.boxes import Picture, Place, Planes
from vision._follow.features import describe
from vision._follow.filter import SAMPLE, Filter
from vision._follow.palette import Palette
from vision._follow.portrait import Portrait

_CELLS = 6.5  # the subject's span
_SQUARING = 0.3  # how far a long subject is squeezed towards a square
_LONGEST = 3.0  # in cells, one side over the other
_MOST_PEAKS, _FAINTEST = 6, 0.25  # of a search; the second is a share of the usual response
_MODEL_SUPPORT = 0.1  # what the agreement of the user's model adds to a likeness

_RATE, _PORTRAIT_RATE, _USUAL_RATE = 0.07, 0.11, 0.1  # a lesson's share of what is known
_FIRST_USUAL = 0.75  # no later picture scores as the one picked does
_FIRST_STEPS, _STEPS = 30, 2  # of the filter's solver
_KEEN = 8  # after so many lessons, the palette and the filter take turns
_RECALL = 16  # one lesson in so many is the first picture again, against drift

_STRETCH = 0.08  # of a trial size
_GROWTH, _ASPECT = (0.8, np.array([1, 1])), (0.7, np.array([1, -1]))  # a gain, and how each side changes
_HOME = 0.03  # how far the shape goes back to the one picked, in each picture


@dataclass(frozen=True, slots=True)
class Match:
    place: Place
    likeness: float  # 1 is as like as the subject usually is, and it can be more
    scores: Array  # the filter's response and the portrait's correlation
    colours: float  # the share of it that has the subject's colours
    modelled: Place | None = None  # where the user's model has the subject, if that is on this match

    @property
    def support(self) -> float:
        return self.likeness + (_MODEL_SUPPORT if self.modelled else 0.0)


class Appearance:
    def __init__(self, bgr: Picture, place: Place) -> None:
        shape = np.clip((place.size[0] / place.size[1]) ** (1 - _SQUARING), 1 / _LONGEST, _LONGEST) ** 0.5
        self._cells = _CELLS * np.array([shape, 1 / shape])
        self._palette, self._filter = Palette(bgr, place), Filter(self._cells)
        self._first = self._describe(bgr, place, SAMPLE, SAMPLE)
        self._filter.learn(self._first, 1.0)
        self._filter.solve(_FIRST_STEPS)
        self._portrait = Portrait(self._middle(self._first), self._cells)
        self._usual = _FIRST_USUAL * np.array([max(self._filter.score(self._middle(self._first)), 0.1), 1.0])
        self._aspect, self._lessons = place.size[0] / place.size[1], 0

    def search(self, bgr: Picture, about: Place, spans: float) -> list[Match]:
        """What is like the subject at the size of `about`, within so many spans of it. The best is first."""
        cell_px, reach = about.size / self._cells, math.ceil(spans * _CELLS) + 1
        columns, rows = 2 * reach + self._filter.columns, 2 * reach + self._filter.rows
        response = self._filter.respond(self._describe(bgr, about, columns, rows))
        centres = (
            about.centre + (peak - reach) * cell_px for peak in _peaks(response, _FAINTEST * self._usual[0])
        )
        matches = (self.match(bgr, Place(centre, about.size)) for centre in centres)
        return sorted(matches, key=lambda match: -match.likeness)

    def match(self, bgr: Picture, place: Place) -> Match:
        cells = self._look(bgr, place)
        scores = np.maximum([self._filter.score(cells), self._portrait.correlation(cells)], 0)
        colours = self._portrait.colours_kept(cells)
        return Match(place, math.sqrt((scores / self._usual).prod()) * colours, scores, colours)

    def resized(self, bgr: Picture, match: Match) -> Place:
        """With a width and a height that suit the filter better."""
        centre, size, change = match.place.centre, match.place.size, np.zeros(2)
        for gain, way in (_GROWTH, _ASPECT) if self._lessons % 2 else (_GROWTH,):
            trials = (Place(centre, size * np.exp(sign * _STRETCH * way)) for sign in (-1, 1))
            less, more = (self._filter.score(self._look(bgr, trial)) for trial in trials)
            bend = max(2 * match.scores[0] - less - more, 0.03 * self._usual[0])
            change += gain * _STRETCH * way * min(max((more - less) / (2 * bend), -1), 1)
        change += _HOME * np.log(self._aspect * size[1] / size[0]) * _ASPECT[1] / 2
        return Place(centre, size * np.exp(change))

    def learn(self, bgr: Picture, place: Place, scores: Array) -> Place:
        """That the subject is at `place`, where it was found with these scores. Returns a better place."""
        self._lessons += 1
        early = 1 / (self._lessons + 3)  # at first the samples count alike
        self._usual += max(_USUAL_RATE, early) * (scores - self._usual)
        keen = self._lessons <= _KEEN
        if keen or self._lessons % 2:
            place = self._palette.learn(bgr, place)
        if keen or not self._lessons % 2:
            self._study(bgr, place, early)
        return place

    def _study(self, bgr: Picture, place: Place, early: float) -> None:
        sample = self._describe(bgr, place, SAMPLE, SAMPLE)
        self._portrait.learn(self._middle(sample), max(_PORTRAIT_RATE, early))
        self._filter.learn(sample if self._lessons % _RECALL else self._first, max(_RATE, early))
        self._filter.solve(_STEPS)

    def _look(self, bgr: Picture, place: Place) -> Planes:
        """The cells under the taps. Each is evened out by its neighbours, so those are described too."""
        return self._middle(self._describe(bgr, place, self._filter.columns + 2, self._filter.rows + 2))

    def _middle(self, cells: Planes) -> Planes:
        top, left = (cells.shape[1] - self._filter.rows) // 2, (cells.shape[2] - self._filter.columns) // 2
        return np.ascontiguousarray(cells[:, top:-top, left:-left])

    def _describe(self, bgr: Picture, place: Place, columns: int, rows: int) -> Planes:
        return describe(bgr, place.centre, place.size / self._cells, columns, rows, self._palette.odds)


def _peaks(response: Planes, least: float) -> Iterator[Array]:
    """Column and row of the highest, to a part of a cell."""
    highest = (response >= cv2.dilate(response, np.ones((5, 5), np.uint8))) & (response > least)
    rows, columns = np.nonzero(highest[1:-1, 1:-1])
    for index in np.argsort(-response[rows + 1, columns + 1], kind="stable")[:_MOST_PEAKS]:
        y, x = rows[index] + 1, columns[index] + 1
        across, down = response[y, x - 1 : x + 2].tolist(), response[y - 1 : y + 2, x].tolist()
        yield np.array([x + _vertex(*across), y + _vertex(*down)])


def _vertex(before: float, here: float, after: float) -> float:
    """Where a parabola through three values peaks."""
    return (after - before) / (2 * max(2 * here - before - after, 1e-9))
