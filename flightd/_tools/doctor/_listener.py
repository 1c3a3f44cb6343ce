"""What a check listens with."""

import asyncio
from collections import defaultdict
from typing import Any, TypeVar

from drivers.tasks import until
from estimation.state import LinkHealth, Stamped
from flightd._preflight._judging import judged
from flightd.topics import Finding

_M = TypeVar("_M", bound=Stamped)

PATIENCE_S = 4.0  # a driver takes 3 s to say what is wrong with a link
_RATE_S = 2.0
_SAGGED = 0.6


def rate(subject: str, rate_hz: float, wanted_hz: float, remedy: str) -> Finding:
    found = f"{rate_hz:.0f} Hz, of {wanted_hz:g} wanted"
    return judged(subject, found, rate_hz >= _SAGGED * wanted_hz, remedy)


class Listener:
    """Stands where the bus would, and keeps the newest message and a count of each type."""

    def __init__(self) -> None:
        self._newest: dict[type[Stamped], Any] = {}
        self._counts: defaultdict[type[Stamped], int] = defaultdict(int)

    def __call__(self, message: Stamped) -> None:
        self._newest[type(message)] = message
        self._counts[type(message)] += 1

    def newest(self, kind: type[_M]) -> _M | None:
        return self._newest.get(kind)

    async def link_problem(self, patience_s: float = PATIENCE_S) -> str | None:
        """Wait for the link to come up, or to prove that it cannot be opened. None if it came up."""

        def settled() -> bool:
            health = self.newest(LinkHealth)
            return health is not None and (health.up or unopened(health.problem))

        await until(settled, patience_s, 0.05)
        health = self.newest(LinkHealth)
        return None if health and health.up else (health and health.problem) or "nothing answers"

    async def rates_hz(self, *kinds: type[Stamped]) -> list[float]:
        loop = asyncio.get_running_loop()
        began, before = loop.time(), dict(self._counts)
        await asyncio.sleep(_RATE_S)
        return [(self._counts[kind] - before.get(kind, 0)) / (loop.time() - began) for kind in kinds]


def unopened(problem: str | None) -> bool:
    return problem is not None and problem.startswith("cannot open")
