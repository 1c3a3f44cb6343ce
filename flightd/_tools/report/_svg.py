"""Line charts as inline SVG. A line is rows of (x, y), broken where either is NaN.

Only the lines are stretched to the screen's width. The text is placed in per cent, and so keeps its size.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from estimation.frames import Array

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")  # Okabe and Ito's, for any eyes
_DASHES = ("none", "7 4", "none", "2 4", "7 4")
_UNITS = 1000  # across the plot, and down it
_LABEL_SHARE = 0.05  # of the plot
_CHART_POINTS, _PLAN_POINTS, _MOST_MARKS = 900, 1500, 50

_Range = tuple[float, float]


@dataclass(frozen=True)
class _Axes:
    x: _Range
    y: _Range

    def shares(self, points: Array) -> Array:
        """From the top left."""
        return np.asarray((points - (self.x[0], self.y[1])) / (self.x[1] - self.x[0], self.y[0] - self.y[1]))

    def upright(self, value: float, kind: str, label: str = "") -> str:
        x = f"{self.shares(np.array([value, 0.0]))[0]:.1%}"
        text = f'<text x="{x}" y="100%" dy="16" text-anchor="middle">{label}</text>' if label else ""
        return f'<line class="{kind}" x1="{x}" x2="{x}" y2="100%"/>{text}'

    def grid(self, most_down: int) -> str:
        parts = [self.upright(value, "grid", f"{value:g}") for value in _ticks(self.x, 7)]
        for value in _ticks(self.y, most_down):
            y = f"{self.shares(np.array([0.0, value]))[1]:.1%}"
            parts.append(f'<line class="grid" y1="{y}" y2="{y}" x2="100%"/>')
            parts.append(f'<text x="-5" y="{y}" dy="4" text-anchor="end">{value:g}</text>')
        return "".join(parts)


def figure_of(value: float) -> str:
    """About three digits, and never an exponent."""
    digits = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    return np.format_float_positional(round(value, digits) + 0.0, trim="-")


def chart(title: str, unit: str, lines: Mapping[str, Array], span_s: _Range, marks: Sequence[float]) -> str:
    """Against time, with a dashed line at each mark. What never changes gets a sentence, if anything."""
    lines = {name: points[points[:, 0] >= span_s[0]] for name, points in lines.items()}
    if not (known := _known(lines)):
        return ""
    ends = {name: (figure_of(at[:, 1].min()), figure_of(at[:, 1].max())) for name, at in known.items()}
    if all(low == high for low, high in ends.values()):
        steady = ", ".join(f"{name} {low} {unit}" for name, (low, _) in ends.items())
        return f"<p><b>{escape(title)}</b> did not change: {escape(steady)}.</p>"
    values = np.concatenate(list(known.values()))[:, 1]
    margin = 0.05 * np.ptp(values)
    axes = _Axes((span_s[0], max(span_s[1], span_s[0] + 1)), (values.min() - margin, values.max() + margin))
    marked = "".join(axes.upright(t, "mark") for t in marks[:_MOST_MARKS] if t >= span_s[0])
    drawn = {f"{name}: {low} to {high}": _extremes(lines[name]) for name, (low, high) in ends.items()}
    return _figure("chart", f"{title}, {unit}", axes, axes.grid(5) + marked, drawn)


def plan(title: str, lines: Mapping[str, Array], places: Mapping[str, Array]) -> str:
    """From above, north up and to one scale. Rows are (north, east). Each of `places` is one, and named."""
    if not (known := _known(lines)):
        return ""
    points = np.concatenate(list(known.values()))[:, ::-1]
    half = 0.58 * max(float(np.ptp(points, axis=0).max()), 0.5)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    (west, south), (east, north) = middle - half, middle + half
    axes, named = _Axes((west, east), (south, north)), []
    for name, place in _gathered(places, _LABEL_SHARE * 2 * half).items():
        x, y = (f"{share:.1%}" for share in axes.shares(place[::-1]))
        named.append(
            f'<circle class="place" cx="{x}" cy="{y}" r="4"/><text class="place" x="{x}" y="{y}" '
            f'dy="-10" text-anchor="middle">{escape(name)}</text>'
        )
    drawn = {name: lines[name][:: len(lines[name]) // _PLAN_POINTS + 1, ::-1] for name in known}
    return _figure("plan", title, axes, axes.grid(7), drawn, "".join(named))


def _gathered(places: Mapping[str, Array], reach: float) -> dict[str, Array]:
    """Those whose labels would overlap share one."""
    gathered: dict[str, Array] = {}
    for name, place in places.items():
        near = next((other for other, there in gathered.items() if math.dist(there, place) < reach), None)
        gathered[f"{near}, {name}" if near else name] = gathered.pop(near) if near else place
    return gathered


def _known(lines: Mapping[str, Array]) -> dict[str, Array]:
    finite = {name: points[np.isfinite(points).all(axis=1)] for name, points in lines.items()}
    return {name: points for name, points in finite.items() if len(points)}


def _figure(
    kind: str, title: str, axes: _Axes, under: str, lines: Mapping[str, Array], over: str = ""
) -> str:
    paths, key = [], []
    for (name, points), colour, dashes in zip(lines.items(), _COLOURS, _DASHES, strict=False):
        path = _path(_UNITS * axes.shares(points))
        paths.append(f'<path class="line" stroke="{colour}" stroke-dasharray="{dashes}" d="{path}"/>')
        broken = ' class="broken"' * (dashes != "none")
        key.append(f'<span><i{broken} style="background-color:{colour}"></i>{escape(name)}</span>')
    return (
        f'<figure><figcaption><b>{escape(title)}</b> {" ".join(key)}</figcaption><div class="{kind}">'
        f'<svg role="img" aria-label="{escape(title)}">{under}<svg viewBox="0 0 {_UNITS} {_UNITS}" '
        f'preserveAspectRatio="none">{"".join(paths[::-1])}</svg>{over}</svg></div></figure>'
    )


def _path(points: Array) -> str:
    """In whole steps, each from the last, which is the shortest to send."""
    steps, last = [], None
    for x, y in points.round().tolist():
        if not math.isfinite(x + y):
            last = None
        elif (x, y) != last:
            # A lone point is a dot.
            steps.append(f"l{x - last[0]:.0f} {y - last[1]:.0f}" if last else f"M{x:.0f} {y:.0f}h0")
            last = x, y
    return "".join(steps)


def _extremes(points: Array) -> Array:
    """Fewer points, keeping every spike and gap."""
    if len(points) <= _CHART_POINTS:
        return points
    kept = []
    for part in np.array_split(points, _CHART_POINTS // 3):
        gaps = np.isnan(part[:, 1])
        ends = () if gaps.all() else (np.nanargmin(part[:, 1]), np.nanargmax(part[:, 1]))
        kept.append(part[sorted({*ends, *np.flatnonzero(gaps)[:1]})])
    return np.concatenate(kept)


def _ticks(span: _Range, most: int) -> list[float]:
    least = (span[1] - span[0]) / most
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    return [step * count for count in range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1)]
