"""Runs the benchmarks, prints a table, and writes build/bench.json."""

import importlib
import json
import pkgutil
import sys

import cv2
from rich.console import Console
from rich.table import Table

from benchmarks._harness import BENCHMARKS, ROOT, Benchmark, Row

_RESULTS = ROOT / "build/bench.json"


def main(names: list[str]) -> int:
    for module in pkgutil.iter_modules([str(ROOT / "benchmarks")]):
        if not module.name.startswith("_"):
            importlib.import_module(f"benchmarks.{module.name}")
    known = {name for each in BENCHMARKS for name in _names(each)}
    if unknown := sorted(set(names) - known):
        print(f"No benchmark is called {unknown[0]}. There are: {', '.join(sorted(known))}.", file=sys.stderr)
        return 2
    cv2.setNumThreads(1)
    rows = []
    for row in (row for each in BENCHMARKS if not names or _names(each) & set(names) for row in each()):
        print(f"{row.name}: {row.ratio:.2f}", file=sys.stderr)
        rows.append(row)
    _show(rows)
    _save(rows, keep_others=bool(names))
    return 0


def _names(function: Benchmark) -> set[str]:
    return {function.__name__, function.__module__.rpartition(".")[2]}


def _show(rows: list[Row]) -> None:
    table = Table("Benchmark", "Ours, ms", "Peer", "Peer, ms", "Peer / ours", "Also")
    for row in rows:
        also = "\n".join(f"{name} {value:.4g}" for name, value in row.figures.items())
        ours_ms, peer_ms = f"{row.ours_s * 1000:.4g}", f"{row.peer_s * 1000:.5g}"
        table.add_row(row.name, ours_ms, row.peer, peer_ms, f"{row.ratio:.2f}", also)
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def _save(rows: list[Row], keep_others: bool) -> None:
    results = json.loads(_RESULTS.read_text()) if keep_others and _RESULTS.exists() else {}
    for row in rows:
        timing = {"ratio": row.ratio, "ours_s": row.ours_s, "peer": row.peer, "peer_s": row.peer_s}
        results[row.name] = timing | dict(row.figures)
    _RESULTS.parent.mkdir(exist_ok=True)
    _RESULTS.write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
