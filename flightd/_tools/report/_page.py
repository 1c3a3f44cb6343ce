"""The report's sections. All text from the run's folder is escaped here or in `_svg`."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from html import escape
from pathlib import Path

from flightd import topics
from flightd._tools.report import _charts, _figures, _outcome
from flightd._tools.report._flight import RecordedFlight
from flightd._tools.report._folder import Results
from flightd._tools.report._style import STYLE
from flightd._tools.report._tracks import Tracks

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_NOTE = '<p class="note">Times are seconds from the start of the recording. Upright dashes mark events.</p>'
_MOST_ROWS, _MOST_OBJECTS, _MOST_DOUBTS = 200, 50, 30
_LONGEST_TEXT, _SHORT_TEXT = 600, 16


def report_html(path: Path) -> str:
    """The report on a recording, and on the results and the simulator's truth if those lie beside it."""
    flight, results = RecordedFlight(path), Results(path)
    tracks = Tracks(flight)
    title = _text(f"{flight.kind} by {flight.setting('vehicle', 'driver')}")
    figures = _section("Result", _tiles(_figures.mission_figures(flight, results, tracks)))
    flown = _section("Flight", _tiles(_figures.flight_figures(flight, tracks)))
    track, charts = _charts.track_map(tracks), _charts.charts(flight, tracks)
    if results.picture:
        figures, track, charts = figures + _objects(results), _picture(results.picture), track + charts
    body = (
        _opening(flight, results),
        f'<div class="opening"><div>{figures}</div><div class="map">{track}</div><div>{flown}</div></div>\n',
        _section("Charts", charts and f'{_NOTE}<div class="pair">{charts}</div>'),
        _section("Events", _events(flight)),
        _folded(
            "The simulator's score", _table(("Key", "Value"), list(_figures.true_figures(results).items()))
        ),
        _folded("What was recorded", _table(("Topic", "Messages"), sorted(flight.counts.items()))),
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>flightd: {title}</title><style>{STYLE}</style></head>\n"
        f"<body><main>{''.join(body)}</main></body></html>\n"
    )


def _opening(flight: RecordedFlight, results: Results) -> str:
    doubts, outcome = list(_outcome.doubts(flight, results)), _outcome.outcome_of(results)
    mood = "failed" if outcome not in ("completed", None) else "doubted" if doubts or not outcome else "sound"
    headline = _outcome.headline(flight, results) + ", with doubts" * (
        outcome == "completed" and bool(doubts)
    )
    lines = "".join(f"<p>{_text(line)}</p>" for line in (*_outcome.causes(flight), _preface(flight)))
    if len(doubts) > _MOST_DOUBTS:
        doubts[_MOST_DOUBTS:] = [f"{len(doubts) - _MOST_DOUBTS} more are left out. See summary.json."]
    listed = "".join(f"<li>{_text(doubt)}</li>" for doubt in doubts)
    return f'<header class="{mood}"><h1>{_text(headline)}</h1>{lines}</header>' + (
        listed and f'<div class="doubts"><h2>Doubts</h2><ul>{listed}</ul></div>'
    )


def _preface(flight: RecordedFlight) -> str:
    simulated = "sim" in (flight.setting("vehicle", "url"), flight.setting("camera", "source"))
    parts = ["Simulated" * simulated]
    if flight.began_unix_s is not None and 0 <= (unix_s := flight.began_unix_s + flight.start_s) < 1e10:
        parts.append(f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M} UTC")
    return " · ".join(filter(None, parts))


def _picture(url: str) -> str:
    described = "The map: the numbered objects, the ground seen, any gaps and the track. North is up."
    return f'<figure><img src="{url}" alt="{described}"></figure>'


def _objects(results: Results) -> str:
    """They are stored largest first."""
    objects = results.objects[:_MOST_OBJECTS]
    place = ("lat", "lon") if objects and objects[0].get("lat") else ("north_m", "east_m")
    rows = [
        (
            row["id"],
            row["class"],
            _figures.area(row["area_m2"]),
            ", ".join(row.get(key, "")[:10] for key in place),
        )
        for row in objects
    ]
    title = "The objects" if objects == results.objects else f"The {len(objects)} largest objects"
    where = "Latitude, longitude" if "lat" in place else "North, east, m"
    return _folded(title, _table(("No.", "Class", "m²", where), rows))


def _events(flight: RecordedFlight) -> str:
    """What a flight waited for is of no interest once it has begun."""
    begun = bool(flight.messages(topics.LAUNCH))
    states = [m for m in flight.messages(topics.SUPERVISOR) if not (begun and m.get("state") == "standby")]
    texts = [m for m in flight.messages(topics.TEXT) if m["t"] >= flight.start_s]
    rows = [
        *(
            (m["t"], f"{m.get('name')} ({m.get('action')})".replace("_", " "), m.get("detail"))
            for m in flight.messages(topics.EVENT)
        ),
        *((m["t"], m.get("state"), m.get("waiting_for")) for m in states),
        *((m["t"], "mission says", m.get("text")) for m in flight.messages(topics.PHASE)),
        *((m["t"], "aircraft says", m.get("text")) for m in texts),
    ]
    rows.sort(key=lambda row: row[0])
    cells = [(f"{t:.1f}", what, detail or "") for t, what, detail in rows]
    return _table(("Time, s", "What", "Detail"), cells, "events")


def _text(value: object) -> str:
    text = str(value)
    return escape(text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…")


def _section(title: str, content: str) -> str:
    return content and f"<h2>{title}</h2>{content}\n"


def _folded(title: str, content: str) -> str:
    return content and f"<details><summary>{title}</summary>{content}</details>\n"


def _tiles(figures: Mapping[str, str | None]) -> str:
    tiles = "".join(
        f'<div class="{"long" * (len(value) > _SHORT_TEXT)}">'
        f"<dt>{_text(label)}</dt><dd>{_text(value)}</dd></div>"
        for label, value in figures.items()
        if value
    )
    return tiles and f"<dl>{tiles}</dl>"


def _table(headings: Sequence[str], rows: Sequence[Iterable[object]], kind: str = "") -> str:
    """Of too many rows, the first and the last are shown."""

    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    lines = [line("td", row) for row in rows]
    if (surplus := len(lines) - _MOST_ROWS) > 0:
        left_out = f'<tr><td colspan="{len(headings)}">{surplus} rows are left out.</td></tr>'
        lines[_MOST_ROWS // 2 : -_MOST_ROWS // 2] = [left_out]
    return f'<table class="{kind}">{line("th", headings)}{"".join(lines)}</table>' if rows else ""
