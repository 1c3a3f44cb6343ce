"""The report's sections. All text from the recording is escaped here or in `_svg`."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import escape
from pathlib import Path

import numpy as np

from estimation.frames import Array
from flightd import topics
from flightd._tools.report import _errors, _svg
from flightd._tools.report._flight import RecordedFlight

_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 60em;
  margin: 0 auto; padding: 0 1em 2em }
h2 { border-bottom: 1px solid #ccd; margin-top: 1.4em }
figure { margin: 1em 0; break-inside: avoid }
figcaption span { margin-left: 1.2em; display: inline-block; font-size: 13px }
figcaption i { display: inline-block; width: 1.2em; height: 4px; margin: 0 .4em 3px 0 }
svg { width: 100%; font-size: 12px; fill: #444 }
.grid { stroke: #e3e6ea }
.mark { stroke: #666; stroke-dasharray: 3 4 }
.line { fill: none; stroke-width: 1.5; stroke-linecap: round; stroke-linejoin: round }
td, th { text-align: left; vertical-align: top; padding: .1em 1.2em .1em 0 }
td:last-child { overflow-wrap: anywhere }
"""
_WILD = 50.0  # one rejected pose would flatten the chart of innovations
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def report_html(path: Path) -> str:
    """The report on a recording, and on the simulator's truth if that lies beside it."""
    flight = RecordedFlight(path)
    title = escape(f"{flight.setting('mission', 'kind')} by {flight.setting('vehicle', 'driver')}")
    counts = _table(("Topic", "Messages"), sorted(flight.counts.items()))
    sections = _figures(flight) | {"Events": _events(flight), "Topics": counts}
    body = "\n".join(
        f"<h2>{name}</h2>\n{content or '<p>The recording has none.</p>'}"
        for name, content in sections.items()
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>flightd: {title}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>flightd: {title}</h1>\n<p>{escape(_preface(flight))}</p>\n{body}\n</body></html>\n"
    )


def _preface(flight: RecordedFlight) -> str:
    text = f"{flight.duration_s:.0f} s"
    if flight.began_unix_s is not None and 0 <= flight.began_unix_s < 1e10:
        text += f" from {datetime.fromtimestamp(flight.began_unix_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"{text}. Dashed lines mark events." + (" The recording was cut short." * (not flight.whole))


def _figures(flight: RecordedFlight) -> dict[str, str]:
    marks = [event["t"] for event in flight.messages(topics.EVENT) if event.get("action") != "clear"]

    def chart(title: str, unit: str, lines: dict[str, Array]) -> str:
        return _svg.chart(title, unit, lines, flight.duration_s, marks)

    def link(field: str, scale: float) -> Array:
        """From when it first came up: until then everything counts as lost."""
        since_up = np.cumsum(flight.series(topics.LINK, "up")[:, 1] == 1) > 0
        return flight.series(topics.LINK, field)[since_up] * (1, scale)

    own = flight.series(topics.POSITION, "position_ned", 3)
    tracks = {"estimated": own, "true": _errors.true_track(flight, own)}
    targets = {
        "pad": flight.series(topics.PAD_STATE, "position_ned", 3),
        "subject": flight.series(topics.SUBJECT, "position_ned", 3),
    }
    routes, errors = _errors.routes(flight), _errors.difference(own, tracks["true"])
    routed = np.vstack([np.empty((0, 2)), *(np.vstack([p[:, :2], (np.nan, np.nan)]) for *_, p in routes)])
    from_above = {name: track[:, 1:3] for name, track in (tracks | targets).items()} | {"route": routed}
    heights = {name: track[:, [0, 3]] * (1, -1) for name, track in tracks.items()}
    off_route = {name: _errors.off_route(track, routes) for name, track in tracks.items()}
    off_target = {name: _errors.level(_errors.difference(own, track)) for name, track in targets.items()}
    squared = np.minimum(flight.series(topics.ESTIMATE, "mocap_innovation"), (np.inf, _WILD))
    innovations = {"motion capture": squared} if flight.counts[topics.MOCAP_POSE.name] else {}
    trips = {"smoothed": link("smoothed_round_trip_s", 1000), "shortest": link("round_trip_s", 1000)}
    return {
        "Track": _svg.plan("From above", from_above) + chart("Height above the origin", "m", heights),
        "Errors": chart(
            "True error of the estimate", "m", {"level": _errors.level(errors), "down": errors[:, [0, 3]]}
        )
        + chart("Distance from the route", "m", off_route)
        + chart("Estimated level distance", "m", off_target),
        "Innovations": chart(
            f"Squared, about 3 when all is well, cut off at {_WILD:g}", "normalised", innovations
        ),
        "Link": chart("Round trip", "ms", trips)
        + chart("Loss", "%", {"telemetry": link("loss", 100), "control": link("control_loss", 100)}),
        "Battery": chart("Charge", "%", {"remaining": flight.series(topics.BATTERY, "remaining") * (1, 100)})
        + chart("Voltage", "V", {"battery": flight.series(topics.BATTERY, "voltage_v")}),
    }


def _events(flight: RecordedFlight) -> str:
    rows = [
        *(
            (m["t"], f"{m.get('name')} ({m.get('action')})", m.get("detail"))
            for m in flight.messages(topics.EVENT)
        ),
        *((m["t"], m.get("state"), m.get("waiting_for")) for m in flight.messages(topics.SUPERVISOR)),
        *((m["t"], "the mission says", m.get("text")) for m in flight.messages(topics.PHASE)),
        *((m["t"], "the aircraft says", m.get("text")) for m in flight.messages(topics.TEXT)),
    ]
    rows.sort(key=lambda row: row[0])
    return _table(
        ("Time, s", "What", "Detail"), [(f"{t:.1f}", what, detail or "") for t, what, detail in rows]
    )


def _table(headings: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"

    return f"<table>{line('th', headings)}{''.join(line('td', row) for row in rows)}</table>" if rows else ""
