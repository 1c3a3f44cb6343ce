"""What is probably a lost subject that has changed its look. It is reported in doubt, and never learnt."""

from vision._follow.appearance import Match
from vision._follow.boxes import Place
from vision._follow.prospect import Prospect
from vision._follow.strangers import Strangers

_FAIR, _ABOVE_CLUTTER = 0.42, 0.1  # the likeness that is asked
_COLOURS = 0.8  # a turn changes a subject's shape, and keeps this share of its colours
_ALONE = 0.75  # nothing else reaches this share of its likeness
_APART, _STEP = 1.0, 1.5  # in units: to what is not a part of it, and how far it may move in a picture
_PROVEN, _GRACE = 5, 2  # pictures: in which it is seen before it is reported, and for which it may be missed


class Lead:
    """A fair match in the subject's colours that stands alone, picture after picture."""

    def __init__(self) -> None:
        self.place: Place | None = None
        self._seen = self._missed = 0

    def carry_on(self, matches: list[Match], prospect: Prospect, strangers: Strangers) -> Match | None:
        """Take in a picture's matches, the most like first. Returns the lead's, once it has lasted."""
        best = matches[0] if matches else None
        if best is None or not _is_fair(best, strangers.clutter) or not prospect.allows(best, strangers):
            self._missed += 1
            if self._missed > _GRACE:
                self.place = None
            return None
        same = self.place is not None and self.place.distance(best.place.centre) < _STEP * self.place.unit
        self._seen = self._seen * same + 1 if _is_alone(best, matches) else 0
        self.place, self._missed = best.place, 0
        return best if self._seen >= _PROVEN else None


def _is_fair(match: Match, clutter: float) -> bool:
    return match.likeness > max(_FAIR, clutter + _ABOVE_CLUTTER) and match.colours > _COLOURS


def _is_alone(best: Match, matches: list[Match]) -> bool:
    others = (m for m in matches if best.place.distance(m.place.centre) > _APART * best.place.unit)
    return all(other.likeness < _ALONE * best.likeness for other in others)
