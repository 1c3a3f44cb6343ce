"""What every benchmark shares: how it is found, how it is timed, and what it reports."""

import gc
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]

_TURN_S = 0.01  # long enough for the clock and the caches, short enough that both sides meet the same load
_FEWEST_ROUNDS = 7


@dataclass(frozen=True)
class Row:
    """One result. The peer may be a budget, such as the time between frames."""

    name: str
    peer: str
    ours_s: float
    peer_s: float
    figures: Mapping[str, float] = field(default_factory=dict)  # whatever else was measured, by name and unit

    @property
    def ratio(self) -> float:
        return self.peer_s / self.ours_s


Benchmark = Callable[[], Iterator[Row]]
BENCHMARKS: list[Benchmark] = []


def benchmark(function: Benchmark) -> Benchmark:
    BENCHMARKS.append(function)
    return function


def shared_data(name: str) -> Path | None:
    """A folder of ../shared/data, or None after saying that it is missing."""
    folder = ROOT.parent / "shared/data" / name
    if folder.is_dir():
        return folder
    print(f"Skipping what needs ../shared/data/{name}, which is not here.", file=sys.stderr)
    return None


def cpu_times(*works: Callable[[], object], per: int = 1, budget_s: float = 1.5) -> list[float]:
    """This thread's CPU seconds for each work, divided by the `per` items that one call handles.

    The works take short turns, and each gets its median, so other load on the machine falls on all alike.
    """
    for work in works:
        work()
    calls = [max(1, round(_TURN_S / _turn_s(work, 1))) for work in works]
    rounds: list[list[float]] = []
    end = time.thread_time() + budget_s
    while len(rounds) < _FEWEST_ROUNDS or time.thread_time() < end:
        rounds.append([_turn_s(work, count) for work, count in zip(works, calls, strict=True)])
    return [statistics.median(turns) / per for turns in zip(*rounds, strict=True)]


def race(
    name: str,
    ours: Callable[[], Any],
    peer_name: str,
    peer: Callable[[], Any],
    *,
    agree: Callable[[Any, Any], bool],
    per: int = 1,
    budget_s: float = 1.5,
) -> Row:
    """Times both sides, once `agree` has accepted our answer and the peer's as the same."""
    if not agree(ours(), peer()):
        raise AssertionError(f"{name}: flightd and {peer_name} give different answers")
    ours_s, peer_s = cpu_times(ours, peer, per=per, budget_s=budget_s)
    return Row(name, peer_name, ours_s, peer_s)


def _turn_s(work: Callable[[], object], calls: int) -> float:
    # A collection would charge one side for the other's garbage.
    gc.disable()
    try:
        start = time.thread_time()
        for _ in range(calls):
            work()
        return (time.thread_time() - start) / calls
    finally:
        gc.enable()
