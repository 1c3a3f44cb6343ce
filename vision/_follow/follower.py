"""Decides, picture by picture, which match is the subject, whether any is, and whether to learn from it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimation.frames import Array
from vision._follow.appearance import Appearance, Match
from vision._follow.boxes import Box, Picture, Place, extent
from vision._follow.nano import Nano
from vision._follow.shift import SceneShift

_SMALLEST_PX = 4.0
_SEEN, _CLEAR, _FOUND = 0.35, 0.5, 0.65
_REACH, _WIDEST = 2.2, 5.0


@dataclass(frozen=True, slots=True)
class Expected:
    """Where the caller predicts the subject. Nothing whose centre is beyond the radius is taken for it."""

    centre_px: tuple[float, float]
    radius_px: float
    size_px: tuple[float, float] | None = None  # width and height


@dataclass(frozen=True, slots=True)
class Rival:
    """Something else that looks like the subject."""

    box: Box
    likeness: float


@dataclass(frozen=True, slots=True)
class Sighting:
    box: Box | None  # None while the subject is lost
    likeness: float  # 0 to 1, to the subject as picked and learnt; 0 while it is lost
    rivals: tuple[Rival, ...] = ()  # the most like first


class Follower:
    """Follows what is in `box`. The same pictures always give the same sightings."""

    def __init__(self, bgr: Picture, box: Box, model: Path | None = None) -> None:
        """Raises `ValueError` for a box that cannot be followed, and `InputError` for a wrong model."""
        self._place = _picked(bgr, box)
        self._appearance, self._shift = Appearance(bgr, self._place), SceneShift(bgr)
        self._nano = None if model is None else Nano(model, bgr, self._place)
        self._velocity = np.zeros(2)
        self._missed = 0

    def update(self, bgr: Picture, expected: Expected | None = None) -> Sighting:
        shift = self._shift.measure(bgr)
        carried = self._place.centre + shift
        about = Place(np.clip(carried + self._velocity, 0, extent(bgr)), self._place.size)
        radius = about.span * min(_REACH + 0.3 * self._missed, _WIDEST)
        if expected is not None:
            resize = self._missed and expected.size_px
            about = Place(np.array(expected.centre_px), np.array(expected.size_px) if resize else about.size)
            radius = expected.radius_px
        reach = np.full(2, np.clip(radius, _REACH * about.span, _WIDEST * about.span))
        matches = self._appearance.search(bgr, about, reach)
        near = [m for m in matches if _apart(m, about.centre) <= radius]
        best = max(
            near, key=lambda m: m.likeness * np.exp(-((_apart(m, about.centre) / radius) ** 2)), default=None
        )
        if best and best.likeness < (_FOUND if self._missed > 3 else _SEEN):
            best = None
        rivals = tuple(
            Rival(m.place.box, min(m.likeness, 1)) for m in matches if m is not best and m.likeness > _SEEN
        )
        if best is None:
            self._place, self._missed = about, self._missed + 1
            self._velocity *= 0.95
            return Sighting(None, 0.0, rivals)
        place = best.place
        if best.likeness > _CLEAR:
            place = self._appearance.resized(bgr, place)
            if self._nano and _apart(best, (found := self._nano.find(bgr, place)).centre) < place.span / 2:
                place = Place(place.centre, found.size)
            place = Place(place.centre, np.clip(place.size, _SMALLEST_PX, extent(bgr)))
            self._appearance.learn(bgr, Match(place, best.likeness))
        if not self._missed:
            self._velocity += 0.4 * (place.centre - carried - self._velocity)
        self._place, self._missed = place, 0
        return Sighting(place.box, min(best.likeness, 1), rivals)

    def likeness(self, bgr: Picture, box: Box) -> float:
        """How like the subject is the thing in `box`, which need only be about right. Nothing is learnt."""
        place = Place.of(box)
        matches = self._appearance.search(bgr, place, place.size / 4)
        return min(matches[0].likeness, 1) if matches else 0.0


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    picture = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
    Follower(picture, (24, 24, 16, 16)).update(picture)


def _picked(bgr: Picture, box: Box) -> Place:
    """The part of the box that is in the picture."""
    corner, size = np.array(box, float).reshape(2, 2)
    low, high = np.maximum(corner, 0), np.minimum(corner + size, extent(bgr))
    if not (high - low >= _SMALLEST_PX).all():
        picture = f"the picture, which is {bgr.shape[1]} x {bgr.shape[0]}"
        raise ValueError(
            f"the box must cover at least {_SMALLEST_PX:g} x {_SMALLEST_PX:g} pixels of {picture}"
        )
    return Place((low + high) / 2, high - low)


def _apart(match: Match, centre: Array) -> float:
    return float(np.hypot(*(match.place.centre - centre)))
