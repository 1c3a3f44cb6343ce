"""The mission's result and the flight's, as labels and plain text. What is not known is left out."""

import json
from collections import Counter
from collections.abc import Callable

import numpy as np

from estimation.frames import Array
from flightd import topics
from flightd._tools.report._flight import RecordedFlight, number, texts
from flightd._tools.report._folder import Results
from flightd._tools.report._outcome import outcome_of
from flightd._tools.report._svg import figure_of
from flightd._tools.report._tracks import Tracks

_Figures = dict[str, str | None]

_TOUCHDOWN_S = 5.0  # the autopilot takes a while to say that it has landed
_MOST_CLASSES = 8


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def _metres(value: float) -> str:
    return f"{figure_of(value)} m"


def _per_cent(share: float) -> str:
    return f"{round(100 * share, 1):g} %"


_count = "{:.0f}".format
_IN_SUMMARY: dict[str, tuple[str, Callable[[float], str]]] = {
    "objects": ("Objects", _count),
    "coverage": ("Area seen", _per_cent),
    "agreement_m": ("Views agree to", _metres),
    "chased_s": ("Chased for", _duration),
    "searches": ("Searches", _count),
    "circled_s": ("Circled for", _duration),
    "held_s": ("Held its place for", _duration),
}


def mission_figures(flight: RecordedFlight, results: Results, tracks: Tracks) -> _Figures:
    summary = results.summary
    figures: _Figures = {
        label: written(value)
        for key, (label, written) in _IN_SUMMARY.items()
        if (value := number(summary.get(key))) is not None
    }
    if (reached := number(summary.get("points_reached"))) is not None:  # they are counted at each stop
        at_least = "at least " * (outcome_of(results) != "completed")
        figures["Points reached, counting the take-off"] = f"{at_least}{reached:.0f}"
    if len(classes := Counter(row["class"] for row in results.objects)) > 1:
        figures["By class"] = ", ".join(f"{name} {n}" for name, n in classes.most_common(_MOST_CLASSES))
    figures["Mapped by"] = ", ".join(texts(summary.get("mapped_by")))
    figures["Continues the flight"] = str(summary.get("continues") or "")
    if summary.get("result") is not None:
        figures["The script returned"] = json.dumps(summary["result"], ensure_ascii=False)
    return figures | _estimated(flight, results, tracks)


def _estimated(flight: RecordedFlight, results: Results, tracks: Tracks) -> _Figures:
    """By the aircraft's own navigation and camera, whose errors they therefore leave out."""

    def over_mission(statistic: Callable[[Array], float], rows: Array) -> str | None:
        values = tracks.in_mission(rows)[:, 1]
        return _metres(float(statistic(known))) if len(known := values[np.isfinite(values)]) else None

    match flight.kind:
        case "waypoints" | "circle":
            return {"Off the route, estimated median": over_mission(np.median, tracks.off_route(tracks.own))}
        case "hold":
            return {"Beside the pad, estimated median": over_mission(np.median, tracks.off_target("pad"))}
        case "chase":
            return {
                "Nearest to the subject, level, estimated": over_mission(np.min, tracks.off_target("subject"))
            }
        case "formation":
            return {"Nearest to the leader, estimated": over_mission(np.min, tracks.off_target("leader"))}
        case "land":
            failed = results.summary.get("failed_attempts")
            return {
                "From the pad's centre, estimated": _touchdown(flight, results, tracks),
                "Failed attempts": str(len(failed)) if isinstance(failed, list) else None,
            }
    return {}


def _touchdown(flight: RecordedFlight, results: Results, tracks: Tracks) -> str | None:
    """The last that was known before the aircraft was down."""
    aloft, miss = flight.spells(topics.STATUS, "airborne", True), tracks.off_target("pad")
    if outcome_of(results) != "completed" or not aloft:
        return None
    before_s = aloft[-1][1] - miss[:, 0]
    last = miss[(before_s >= 0) & (before_s < _TOUCHDOWN_S) & np.isfinite(miss[:, 1]), 1]
    return _metres(last[-1]) if len(last) else None


def flight_figures(flight: RecordedFlight, tracks: Tracks) -> _Figures:
    aloft_s = sum(end - start for start, end in flight.spells(topics.STATUS, "airborne", True))
    figures: _Figures = {"In the air": _duration(aloft_s) if aloft_s else None}
    if len(tracks.placed) > 1:
        way = tracks.placed[:, 1:] - tracks.launch_ned
        each_second = way[np.unique(tracks.placed[:, 0].round(), return_index=True)[1]]  # or noise adds up
        figures |= {
            "Distance flown": _metres(np.hypot(*np.diff(each_second, axis=0).T[:2]).sum()),
            "Furthest from launch": _metres(np.hypot(*way.T[:2]).max()),
            "Highest above launch": _metres(-way[:, 2].min()),
        }
    for field, scale, unit in (("remaining", 100, "%"), ("voltage_v", 1, "V")):
        rows = flight.series(topics.BATTERY, field)
        if len(known := scale * rows[(rows[:, 0] >= flight.start_s) & np.isfinite(rows[:, 1]), 1]):
            return figures | {"Battery": f"{figure_of(known[0])} to {figure_of(known[-1])} {unit}"}
    return figures


def area(cell: str) -> str:
    """As the table has it, if that is no number."""
    try:
        return figure_of(float(cell))
    except ValueError:
        return cell


def true_figures(results: Results) -> _Figures:
    """The simulator's score, by its own keys."""
    scored = {key: number(value) for key, value in results.score.items() if key != "seed"}
    return {key: f"{value:.4g}" for key, value in scored.items() if value is not None}
