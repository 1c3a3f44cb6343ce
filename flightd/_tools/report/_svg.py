"""Line charts as inline SVG. A line is rows of (x, y), broken where either is NaN."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from estimation.frames import Array

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")  # Okabe and Ito's, for any eyes
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 900, 64, 16, 10, 42
_CHART_HEIGHT, _PLAN_HEIGHT = 210, 520
_MAX_POINTS = 4000

_Range = tuple[float, float]


@dataclass(frozen=True)
class _Axes:
    x: _Range
    y: _Range
    height: int

    def pixels(self, points: Array) -> Array:
        shares = (points - (self.x[0], self.y[0])) / (self.x[1] - self.x[0], self.y[1] - self.y[0])
        size = _WIDTH - _LEFT - _RIGHT, -(self.height - _TOP - _BOTTOM)
        return np.asarray(shares * size + (_LEFT, self.height - _BOTTOM))

    def grid(self, x_label: str, y_label: str) -> str:
        floor, parts = self.height - _BOTTOM, []
        for value in _ticks(self.x, 10):
            x = self.pixels(np.array([value, 0.0]))[0]
            parts.append(f'<path class="grid" d="M{x:.1f} {_TOP}V{floor}"/>')
            parts.append(f'<text x="{x:.1f}" y="{floor + 16}" text-anchor="middle">{value:g}</text>')
        for value in _ticks(self.y, self.height // 40):
            y = self.pixels(np.array([0.0, value]))[1]
            parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>')
            parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{value:g}</text>')
        return "".join(parts) + (
            f'<text x="{_WIDTH / 2}" y="{floor + 34}" text-anchor="middle">{escape(x_label)}</text>'
            f'<text transform="translate(14 {floor / 2}) rotate(-90)" text-anchor="middle">'
            f"{escape(y_label)}</text>"
        )


def chart(
    title: str, unit: str, lines: Mapping[str, Array], duration_s: float, marks: Sequence[float]
) -> str:
    """Against time, with a dashed line at each mark. Nothing, if there is nothing to draw."""
    if not (known := _known(lines)):
        return ""
    values = np.concatenate(list(known.values()))[:, 1]
    low, high = values.min(), values.max()
    margin = max(0.05 * (high - low), 0.01 * abs(high), 1e-3)
    axes = _Axes((0.0, max(duration_s, 1.0)), (low - margin, high + margin), _CHART_HEIGHT)
    marked = "".join(
        f"M{axes.pixels(np.array([t, 0.0]))[0]:.1f} {_TOP}V{axes.height - _BOTTOM}" for t in marks
    )
    drawn = {f"{name}: {_statistics(points[:, 1])}": _extremes(lines[name]) for name, points in known.items()}
    return _figure(title, axes, axes.grid("time, s", unit) + f'<path class="mark" d="{marked}"/>', drawn)


def plan(title: str, lines: Mapping[str, Array]) -> str:
    """From above, north up and to one scale. Rows are (north, east)."""
    if not (known := _known(lines)):
        return ""
    points = np.concatenate(list(known.values()))[:, ::-1]
    room = np.array([_WIDTH - _LEFT - _RIGHT, _PLAN_HEIGHT - _TOP - _BOTTOM])
    half = room * float((np.maximum(np.ptp(points, axis=0), 0.5) / room).max()) * 0.55
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    (west, south), (east, north) = middle - half, middle + half
    axes = _Axes((west, east), (south, north), _PLAN_HEIGHT)
    drawn = {name: lines[name][:: len(lines[name]) // _MAX_POINTS + 1, ::-1] for name in known}
    return _figure(title, axes, axes.grid("east, m", "north, m"), drawn)


def _statistics(values: Array) -> str:
    figures = values.min(), values.max(), math.sqrt(np.mean(values**2))
    return "{:.4g} to {:.4g}, RMS {:.4g}".format(*(round(figure, 3) + 0.0 for figure in figures))


def _known(lines: Mapping[str, Array]) -> dict[str, Array]:
    finite = {name: points[np.isfinite(points).all(axis=1)] for name, points in lines.items()}
    return {name: points for name, points in finite.items() if len(points)}


def _figure(title: str, axes: _Axes, background: str, lines: Mapping[str, Array]) -> str:
    paths, key = [], []
    for index, (name, points) in enumerate(lines.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        paths.append(f'<path class="line" stroke="{colour}" d="{_path(axes.pixels(points))}"/>')
        key.append(f'<span><i style="background:{colour}"></i>{escape(name)}</span>')
    return (
        f"<figure><figcaption><b>{escape(title)}</b>{''.join(key)}</figcaption>"
        f'<svg viewBox="0 0 {_WIDTH} {axes.height}" role="img" aria-label="{escape(title)}">'
        f"{background}{''.join(paths)}</svg></figure>"
    )


def _path(pixels: Array) -> str:
    steps, joined = [], False
    for x, y in pixels.tolist():
        if finite := math.isfinite(x + y):
            steps.append(f"L{x:.1f} {y:.1f}" if joined else f"M{x:.1f} {y:.1f}h0")  # a lone point is a dot
        joined = finite
    return "".join(steps)


def _extremes(points: Array) -> Array:
    """Fewer points, keeping every spike and gap."""
    if len(points) <= _MAX_POINTS:
        return points
    kept = []
    for part in np.array_split(points, _MAX_POINTS // 3):
        gaps = np.isnan(part[:, 1])
        ends = () if gaps.all() else (np.nanargmin(part[:, 1]), np.nanargmax(part[:, 1]))
        kept.append(part[sorted({*ends, *np.flatnonzero(gaps)[:1]})])
    return np.concatenate(kept)


def _ticks(span: _Range, most: int) -> list[float]:
    least = (span[1] - span[0]) / most
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    return [step * count for count in range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1)]
