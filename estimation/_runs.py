"""A track for as long as it was surely one object: in sight, with the same marks, and with no jolt."""

from collections import deque
from dataclasses import dataclass
from typing import Self

from estimation._marks import FEWEST, Marks, Tints, Variation
from estimation._trail import SEEN_S, Trail
from estimation.tracks import Track, TrackerSettings

_MERGED_S = 0.1
_CHANGED = 0.25  # the odds that its newest marks are still those of the same object


@dataclass(frozen=True, slots=True)
class Looks:
    """Of a track, in one frame."""

    likeness: float  # to the subject, from 0 to 1
    tints: Tints


def in_sight(track: Track) -> bool:
    """Two that merge may well part with each other's names, so that counts as going out of sight."""
    return track.unseen_s < (_MERGED_S if track.merged else SEEN_S)


class Run(Trail):
    def __init__(self, t: float, track: Track, settings: TrackerSettings) -> None:
        super().__init__(t, track, settings)
        self.likeness: float | None = None  # the best so far
        self.marks = Marks()
        self._marked_at = deque[float](maxlen=FEWEST + 1)
        self._unmarked = 0  # frames since then
        self._looks: Looks | None = None

    def note(self, t: float, track: Track, looks: Looks | None) -> bool:
        """Returns whether it has been seen again since the last note."""
        again = self.extend(t, track)
        if looks is not None and looks is not self._looks:
            self._looks, self.likeness = looks, max(looks.likeness, self.likeness or 0.0)
            self._unmarked = 0 if any(looks.tints) else self._unmarked + 1
            if not self._unmarked:
                self.marks.add(looks.tints)
                self._marked_at.append(self.seen)
        return again

    def handed_over(self, variation: Variation) -> Self | None:
        """If the track may have passed to another object, this run ends where it was last sure.

        Returns the run of whatever has the track now.
        """
        earlier, latest = self.marks, Marks()
        if len(self._marked_at) <= FEWEST:
            sure_at = self.before_jolt()
        elif self._unmarked >= FEWEST:
            sure_at = self._marked_at[-1]
        else:
            earlier, latest = self.marks.parted()
            sure_at = self._marked_at[0] if variation.odds(earlier, latest) < _CHANGED else None
        if sure_at is None:
            return None
        other = type(self)(self.t, self.track, self._settings)
        other.note(self.t, self.track, self._looks)
        self.marks, other.marks = earlier, latest
        self.cut_back(sure_at)
        return other

    def forget_looks(self) -> None:
        self.marks, self.likeness = Marks(), None
        self._marked_at.clear()

    def inherit(self, earlier: "Run") -> None:
        """It is the same object, so those marks are its own."""
        self.marks = Marks([*earlier.marks.frames, *self.marks.frames])
