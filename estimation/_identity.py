"""Which track is still the subject, by sight alone.

A track keeps its identity only while it stays in sight. One that appears, whatever name the tracker gives
it, is judged afresh: it may be the subject, any other that has gone from sight, or a newcomer. It is taken
for the subject only if that is nearly certain, over all ways to pair those who came with those who went.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from estimation._runs import SEEN_S, Fit, Looks, Run, in_sight
from estimation.tracks import Track, TrackerSettings

_SURE, _POSSIBLE = 0.88, 0.02  # probabilities
_JUDGED_S = 1.0  # by then its velocity is known, and how it came is settled
_RIPE_S = 0.7  # where it could be another, or has looks to show, a track must be this old to be taken
_LIKE, _PER_LIKENESS = 0.7, 10.0  # the log odds fall so fast below that likeness
_COMPANY_M, _COMPANY_M_S, _KEPT_TOGETHER = 4.0, 1.0, 0.7  # so near and so alike in pace, two tend to stay so
_MOST = 4  # of those who came, and of those who went


class _Suspect(Run):
    def __init__(self, t: float, track: Track, settings: TrackerSettings) -> None:
        super().__init__(t, track, settings)
        self.other = False  # it was seen together with the subject
        self.share = 0.0  # the probability that it is the subject
        self.missing = 1.0  # once it has gone, the probability that it has not been back
        self.fits: dict[_Suspect, Fit] = {}  # to those who went before it came
        self.origins: dict[_Suspect, float] = {}  # the probability that it is each of them


_Pairs = tuple[tuple[_Suspect, _Suspect], ...]  # one that came, and one that went


class Identity:
    def __init__(self, settings: TrackerSettings) -> None:
        self._settings = settings
        self._in_sight: dict[tuple[int, float], _Suspect] = {}
        self._gone: list[_Suspect] = []
        self._ours: _Suspect | None = None
        self.likeliest: Track | None = None  # of those in sight that may be the subject, while it is in doubt

    @property
    def chosen(self) -> bool:
        """Whether there has ever been a subject."""
        return self._ours is not None

    def is_subject(self, track: Track) -> bool:
        return self._ours is not None and self._in_sight.get((track.id, track.begun)) is self._ours

    def is_other(self, track: Track) -> bool:
        return (run := self._in_sight.get((track.id, track.begun))) is not None and run.other

    def choose(self, track: Track) -> None:
        """It must have been in sight at the last update."""
        self._ours, self.likeliest = self._in_sight[track.id, track.begun], None
        for run in (*self._gone, *self._in_sight.values()):
            run.share, run.missing = 0.0, run.missing * (1 - run.share * (run in self._gone))
        self._ours.other, self._ours.share, self._ours.fits, self._ours.origins = False, 1.0, {}, {}

    def subject(self, t: float) -> Track | None:
        """Its track or, for a while after it was last seen, where its motion would have taken it."""
        if self._ours is None or t - self._ours.seen > self._settings.coast_s:
            return None
        return self._ours.track if self.is_subject(self._ours.track) else self._ours.carried(t)

    def update(self, t: float, tracks: Sequence[Track], looks: Mapping[int, Looks]) -> None:
        before, self._in_sight = self._in_sight, {}
        for track in filter(in_sight, tracks):
            key = track.id, track.begun
            run = self._in_sight[key] = (
                before.pop(key) if key in before else _Suspect(t, track, self._settings)
            )
            run.note(t, track, looks.get(track.id))
        for left in before.values():
            self._settle(left)
        recent = (run for run in (*self._gone, *before.values()) if t - run.seen < self._settings.coast_s)
        self._gone = [run for run in recent if run.missing > _POSSIBLE / 10]
        if (ours := self._ours) is None:
            return
        others = [run for run in self._in_sight.values() if run is not ours]
        for run in others:
            run.other |= self.is_subject(ours.track) and run.since < ours.seen - SEEN_S / 2
            if t - run.since <= _JUDGED_S:
                self._trace(run)
        self._weigh([run for run in others if run.fits])
        for run in others:
            if t - run.since > _JUDGED_S and not run.share and max(run.origins.values(), default=0) > _SURE:
                self._settle(run)
        if not self.is_subject(ours.track):
            self._recognise(t, ours, max(others, key=lambda run: run.share, default=None))

    def _recognise(self, t: float, ours: _Suspect, best: _Suspect | None) -> None:
        self.likeliest = best.track if best and best.share > _POSSIBLE else None
        if best and best.share > _SURE and best.track.unseen_s < SEEN_S / 2:
            alone = all(gone.share > _SURE or fit.odds < 1 for gone, fit in best.fits.items())
            if (alone and best.likeness is None) or t - best.since > _RIPE_S:
                best.inherit(ours)
                self.choose(best.track)

    def _trace(self, run: _Suspect) -> None:
        earlier = (gone for gone in self._gone if gone.seen < run.since)
        near = sorted(earlier, key=lambda gone: (gone.share < _POSSIBLE, run.apart_m(gone)))[: 2 * _MOST]
        fits = sorted(
            ((gone, run.fit(gone)) for gone in near), key=lambda pair: -pair[1].odds * pair[0].missing
        )
        run.fits = {gone: fit for gone, fit in fits[:_MOST] if fit.odds > _POSSIBLE}

    def _settle(self, run: _Suspect) -> None:
        """Its past is no longer weighed. Whoever it probably was is no longer missing."""
        for gone, chance in run.origins.items():
            gone.missing *= 1 - chance
            if chance > 0.5:
                run.inherit(gone)
        run.fits, run.origins = {}, {}

    def _weigh(self, came: list[_Suspect]) -> None:
        """Those who may be the subject are weighed together, and the rest each alone."""
        odds = {
            (run, gone): fit.odds
            * gone.missing
            * run.by_marks(gone)
            * (1 - gone.share * (1 - _by_looks(run)))
            for run in came
            for gone, fit in run.fits.items()
        }
        suspicion = {run: sum(odds[run, gone] * (gone.share + 1e-3) for gone in run.fits) for run in came}
        came = sorted(came, key=lambda run: -suspicion[run])
        for group in (came[:_MOST], *([run] for run in came[_MOST:])):
            weights, total = defaultdict[tuple[_Suspect, _Suspect], float](float), 0.0
            for pairs in _pairings(group, odds, ()):
                total += (weight := math.prod(odds[pair] for pair in pairs) * self._by_company(pairs))
                for pair in pairs:
                    weights[pair] += weight
            for run in group:
                run.origins = {gone: weights[run, gone] / total for gone in run.fits}
                run.share = 0.0 if run.other else sum(gone.share * p for gone, p in run.origins.items())

    def _by_company(self, pairs: _Pairs) -> float:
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


def _pairings(
    came: Sequence[_Suspect], odds: Mapping[tuple[_Suspect, _Suspect], float], taken: _Pairs
) -> Iterator[_Pairs]:
    if not came:
        yield taken
        return
    yield from _pairings(came[1:], odds, taken)
    for gone in came[0].fits:
        if odds[came[0], gone] > _POSSIBLE and all(gone is not its_gone for _, its_gone in taken):
            yield from _pairings(came[1:], odds, (*taken, (came[0], gone)))


def _by_looks(run: _Suspect) -> float:
    """Likeness can rule one out as the subject, but among look-alikes it proves nothing."""
    if run.other:
        return 0.0
    return 1.0 if run.likeness is None else math.exp(min(_PER_LIKENESS * (run.likeness - _LIKE), 0.0))
