"""How likely it is that each that came into sight is each that went, when no two can be the same one."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TypeVar

_T = TypeVar("_T", bound=Hashable)
Pairs = tuple[tuple[_T, _T], ...]  # one that came, and one that went

_TOGETHER = 4  # the work grows as the factorial of this
_FAINT = 0.02  # odds


def origins(
    odds: Mapping[_T, Mapping[_T, float]], jointly: Callable[[Pairs[_T]], float]
) -> dict[_T, dict[_T, float]]:
    """`odds[came][went]` is against its being a newcomer, and `jointly` a factor on a whole set of pairs.

    The first few are weighed together. Each of the rest is weighed alone, for those who are still left.
    """
    came, found = list(odds), dict[_T, dict[_T, float]]()
    left = defaultdict[_T, float](lambda: 1.0)
    for group in (came[:_TOGETHER], *([one] for one in came[_TOGETHER:])):
        weights, total = defaultdict[tuple[_T, _T], float](float), 0.0
        for pairs in _pairings(group, odds, ()):
            weight = math.prod(odds[one][went] * left[went] for one, went in pairs) * jointly(pairs)
            total += weight
            for pair in pairs:
                weights[pair] += weight
        for one in group:
            found[one] = {went: weights[one, went] / total for went in odds[one]}
            for went, chance in found[one].items():
                left[went] = max(left[went] - chance, 0.0)
    return found


def _pairings(
    came: Sequence[_T], odds: Mapping[_T, Mapping[_T, float]], taken: Pairs[_T]
) -> Iterator[Pairs[_T]]:
    if not came:
        yield taken
        return
    yield from _pairings(came[1:], odds, taken)
    for went, chance in odds[came[0]].items():
        if chance > _FAINT and all(went != other for _, other in taken):
            yield from _pairings(came[1:], odds, (*taken, (came[0], went)))
