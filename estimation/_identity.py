"""Which track is still the subject, by sight alone.

A track keeps its identity only while it stays in sight, with the same marks. One that appears, whatever name
the tracker gives it, is judged afresh: it may be the subject, any other that has gone from sight, or a
newcomer. It is taken for the subject only if that is nearly certain, over all ways to pair those who came
with those who went.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from estimation._marks import Variation
from estimation._origins import Pairs, origins
from estimation._runs import Looks, Run, in_sight
from estimation._trail import SEEN_S, Fit, Whereabouts
from estimation.frames import Vec3, vec3
from estimation.tracks import Track, TrackerSettings

Watched = Callable[[float, Vec3], bool]

_SURE, _SURE_BY_LOOKS, _POSSIBLE = 0.88, 0.97, 0.02  # probabilities
_NEGLIGIBLE = 1e-4  # odds that no marks could make up for
_JUDGED_S = 1.0  # by then its velocity is known, and how it came is settled
# A track must be so old to be taken, in case a better one comes: by colour, with marks, and without.
_RIPE_S, _MARKED_S, _UNMARKED_S = 1.0, 0.5, 4.0
_LACKING = 0.15  # the odds that the subject does not show one of its colours
_KNOWN_S = 90.0  # one with marks can be known again for so long
_COMES_OUT_S, _STAYS_AWAY = 2.0, 0.05  # one that is hidden tends to come out so soon, or else not at all
_LIKE, _PER_LIKENESS = 0.7, 10.0  # the log odds fall so fast below that likeness
_COMPANY_M, _COMPANY_M_S, _KEPT_TOGETHER = 4.0, 1.0, 0.7  # so near and so alike in pace, two tend to stay so
_BEFORE_S, _FROM_HIDING = 0.3, 0.2  # newcomers are so much rarer where it was watched just before they came
_MOST = 4  # of those who went, for each that came
_MOST_GONE = 200


class _Suspect(Run):
    def __init__(self, t: float, track: Track, settings: TrackerSettings) -> None:
        super().__init__(t, track, settings)
        self.other = False  # it was seen together with the subject
        self.share = 0.0  # the probability that it is the subject
        self.missing = 1.0  # once it has gone, the probability that it has not been back
        self.newcomers = 1.0  # where it came, as a share of the usual
        self.judged_at = t + _JUDGED_S
        self.fits: dict[_Suspect, Fit] = {}  # to those who went before it came
        self.origins: dict[_Suspect, float] = {}  # the probability that it is each of them


class Identity:
    """`watched` says whether anything at a place, at some time, would have been seen unless it was hidden."""

    def __init__(self, settings: TrackerSettings, watched: Watched | None = None) -> None:
        self._settings, self._watched = settings, watched
        self._in_sight: dict[tuple[int, float], _Suspect] = {}
        self._gone: list[_Suspect] = []
        self._ours: _Suspect | None = None
        self._variation = Variation()

    @property
    def chosen(self) -> bool:
        """Whether there has ever been a subject."""
        return self._ours is not None

    def is_subject(self, track: Track) -> bool:
        return self._ours is not None and self._in_sight.get((track.id, track.begun)) is self._ours

    def is_other(self, track: Track) -> bool:
        return (run := self._in_sight.get((track.id, track.begun))) is not None and run.other

    def has_its_marks(self, track: Track) -> bool:
        """Those of the subject, if that has any."""
        run, ours = self._in_sight[track.id, track.begun], self._ours
        return ours is None or not self._marked or self._by_marks(run, ours) > 1

    def choose(self, track: Track) -> None:
        """It must have been in sight at the last update."""
        self._ours = self._in_sight[track.id, track.begun]
        for run in self._gone:
            run.share, run.missing = 0.0, run.missing * (1 - run.share)
        for run in self._in_sight.values():
            run.share = 0.0
        self._ours.other, self._ours.share, self._ours.fits, self._ours.origins = False, 1.0, {}, {}

    def forget_looks(self) -> None:
        """From now on they are measured against another subject's."""
        self._variation = Variation()
        for run in (*self._gone, *self._in_sight.values()):
            run.forget_looks()

    def subject(self, t: float) -> Track | None:
        """Its track or, for a while after it was last seen, where its motion would have taken it."""
        if self._ours is None or t - self._ours.seen > self._settings.coast_s:
            return None
        return self._ours.track if self.is_subject(self._ours.track) else self._ours.carried(t)

    def whereabouts(self, t: float) -> Whereabouts | None:
        """Where to look, which favours the likeliest. None if nothing is left that could be the subject."""
        chances = {run: run.share for run in self._in_sight.values() if run.share > _POSSIBLE}
        for gone in (gone for gone in self._gone if gone.share > _POSSIBLE):
            back = sum(run.origins.get(gone, 0.0) for run in self._in_sight.values())
            chances[gone] = gone.share * gone.missing * max(1 - back, _NEGLIGIBLE)
        if not chances:
            return None
        each, weights = [run.whereabouts(t) for run in chances], np.square(list(chances.values()))
        rows = np.array([(*at.position_ned, *at.velocity_ned, at.unseen_s, at.spread_m**2) for at in each])
        mean = np.average(rows, axis=0, weights=weights)
        apart_m2 = np.average(((rows - mean)[:, :2] ** 2).sum(axis=1), weights=weights)
        return Whereabouts(vec3(mean[:3]), vec3(mean[3:6]), float(mean[6]), math.sqrt(mean[7] + apart_m2))

    def update(self, t: float, tracks: Sequence[Track], looks: Mapping[int, Looks]) -> None:
        self._take_stock(t, tracks, looks)
        if (ours := self._ours) is None:
            return
        strangers = [run.marks for run in (*self._gone, *self._in_sight.values()) if run.other]
        self._variation = Variation.among(ours.marks, strangers)
        others = [run for run in self._in_sight.values() if run is not ours]
        for run in others:
            run.other |= self.is_subject(ours.track) and run.since < ours.seen - SEEN_S / 2
            if t <= run.judged_at:
                self._trace(run)
        self._weigh(t, ours, [run for run in others if run.fits])
        for run in others:
            if t > run.judged_at and not run.share and max(run.origins.values(), default=0) > _SURE:
                self._settle(run)
        best = max(others, key=lambda run: run.share, default=None)
        if best and not self.is_subject(ours.track) and self._is_proved(t, best):
            best.inherit(ours)
            self.choose(best.track)

    @property
    def _marked(self) -> bool:
        """Whether the subject has marks that it could be known by."""
        return bool(self._variation.by_colour)

    def _take_stock(self, t: float, tracks: Sequence[Track], looks: Mapping[int, Looks]) -> None:
        """Who has come, and who has gone."""
        before, self._in_sight, ended = self._in_sight, {}, []
        for track in filter(in_sight, tracks):
            run = before.pop(key := (track.id, track.begun), None) or self._come(t, track)
            if run.note(t, track, looks.get(track.id)) and (other := run.handed_over(self._variation)):
                ended.append(run)
                run = other
            self._in_sight[key] = run
        for run, left in itertools.product(self._in_sight.values(), ended):
            if run.since > left.seen:  # it may be the one whose track went astray
                run.judged_at, run.other = t + _JUDGED_S, run.other and left is not self._ours
        for left in (*ended, *before.values()):
            self._settle(left)
            self._gone.append(left)
        self._gone = [run for run in self._gone[-_MOST_GONE:] if self._may_return(t, run)]

    def _come(self, t: float, track: Track) -> _Suspect:
        run, before = _Suspect(t, track, self._settings), track.begun - _BEFORE_S
        place = vec3(track.position_ned - np.multiply(track.velocity_ned, t - before))
        if self._watched and self._watched(before, place):
            run.newcomers = _FROM_HIDING
        return run

    def _may_return(self, t: float, gone: _Suspect) -> bool:
        known = self._marked and (gone.share > _POSSIBLE or gone.marks.usual)
        kept_s = _KNOWN_S if known else self._settings.coast_s
        return gone.missing > _POSSIBLE / 10 and t - gone.seen < kept_s

    def _is_proved(self, t: float, run: _Suspect) -> bool:
        if run.share < (_SURE if run.likeness is None else _SURE_BY_LOOKS) or run.track.unseen_s > SEEN_S / 2:
            return False
        return t - run.since > (_MARKED_S if run.marks.usual else _UNMARKED_S if self._marked else _RIPE_S)

    def _trace(self, run: _Suspect) -> None:
        """Keep those who went that it fits best."""
        by_marks = {gone: self._by_marks(run, gone) for gone in self._gone if gone.seen < run.since}
        near = sorted(by_marks, key=lambda g: (g.share < _POSSIBLE, by_marks[g] <= 1, run.apart_m(g)))
        fits = {
            gone: run.fit(gone, run.newcomers, by_looks=run.likeness is not None)
            for gone in near[: 2 * _MOST]
        }
        odds = {gone: fit.odds * gone.missing * max(by_marks[gone], gone.share) for gone, fit in fits.items()}
        likeliest = sorted(fits, key=lambda gone: -odds[gone])[:_MOST]
        run.fits = {gone: fits[gone] for gone in likeliest if odds[gone] > _NEGLIGIBLE}

    def _settle(self, run: _Suspect) -> None:
        """Its past is no longer weighed. Whoever it probably was is no longer missing."""
        for gone, chance in run.origins.items():
            gone.missing *= 1 - chance
            if chance > _SURE and gone is not self._ours:
                run.inherit(gone)
        run.fits, run.origins = {}, {}

    def _weigh(self, t: float, ours: _Suspect, came: list[_Suspect]) -> None:
        odds, as_subject = dict[_Suspect, dict[_Suspect, float]](), {}
        for run in came:
            by_looks, odds[run] = self._by_looks(t, run, ours), {}
            for gone, fit in run.fits.items():
                subject, stranger = gone.share * by_looks, (1 - gone.share) * self._by_marks(run, gone)
                odds[run][gone] = fit.odds * gone.missing * (subject + stranger)
                as_subject[run, gone] = subject and subject / (subject + stranger)
        came.sort(key=lambda run: -sum(odds[run][gone] * (as_subject[run, gone] + 1e-3) for gone in run.fits))
        for run, chances in origins({run: odds[run] for run in came}, self._by_company).items():
            run.origins = chances
            run.share = sum(as_subject[run, gone] * chance for gone, chance in chances.items())

    def _by_looks(self, t: float, run: _Suspect, ours: _Suspect) -> float:
        """The odds that it is the subject, and not a look-alike."""
        if run.other:
            return 0.0
        by_marks = self._by_marks(run, ours)
        by_waiting = min(_by_waiting(t - run.since), max(by_marks, 1.0))  # that alone proves nobody
        return _by_likeness(run) * by_marks * by_waiting * _LACKING ** self._variation.lacking(run.marks)

    def _by_marks(self, run: _Suspect, gone: _Suspect) -> float:
        return self._variation.odds(run.marks, gone.marks, max(run.since - gone.seen, 0.0))

    def _by_company(self, pairs: Pairs[_Suspect]) -> float:
        """Two who went out of sight together have most likely strayed alike."""
        odds = 1.0
        for (run, gone), (other, its_gone) in itertools.combinations(pairs, 2):
            paces = math.dist(gone.track.velocity_ned, its_gone.track.velocity_ned)
            if paces < _COMPANY_M_S and gone.apart_m(its_gone) < _COMPANY_M:
                a, b = run.fits[gone], other.fits[its_gone]
                off_m2, free_m2 = math.dist(a.off_m, b.off_m) ** 2, a.variance_m2 + b.variance_m2
                tied_m2 = min(self._settings.size_m**2 + free_m2 / 20, free_m2)
                tied = free_m2 / tied_m2 * math.exp(off_m2 / free_m2 / 2 - off_m2 / tied_m2 / 2)
                odds *= _KEPT_TOGETHER * tied + 1 - _KEPT_TOGETHER
        return odds


def _by_waiting(waited_s: float) -> float:
    """If the one that came is a stranger, the subject has stayed away all this while."""
    return 1 / (_STAYS_AWAY + (1 - _STAYS_AWAY) * math.exp(-waited_s / _COMES_OUT_S))


def _by_likeness(run: _Suspect) -> float:
    """It can rule one out as the subject, but among look-alikes it proves nothing."""
    return 1.0 if run.likeness is None else math.exp(min(_PER_LIKENESS * (run.likeness - _LIKE), 0.0))
