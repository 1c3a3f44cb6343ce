"""The report's charts. One that would be empty is an empty string."""

import numpy as np

from estimation.frames import Array
from flightd import topics
from flightd._tools.report import _errors, _svg
from flightd._tools.report._flight import RecordedFlight
from flightd._tools.report._tracks import Tracks

_WILD = 50.0  # one rejected pose would flatten the chart of innovations


def track_map(tracks: Tracks) -> str:
    gap = np.full((1, 2), np.nan)
    routed = np.vstack([gap, *(np.vstack([points[:, :2], gap]) for *_, points in tracks.routes)])
    lines = {name: track[:, 1:3] for name, track in tracks.targets.items()}
    lines = {"aircraft": tracks.own[:, 1:3], "route": routed} | lines | {"true track": tracks.true[:, 1:3]}
    ends = {"start": tracks.placed[0, 1:3], "end": tracks.placed[-1, 1:3]} if len(tracks.placed) else {}
    if len(pads := lines["pad"][np.isfinite(lines["pad"]).all(axis=1)]):
        ends["pad"] = pads[-1]
    return _svg.plan("From above, north up, m", lines, ends)


def charts(flight: RecordedFlight, tracks: Tracks) -> str:
    marks = [event["t"] for event in flight.messages(topics.EVENT) if event.get("action") != "clear"]

    def chart(title: str, unit: str, lines: dict[str, Array]) -> str:
        return _svg.chart(title, unit, lines, (flight.start_s, flight.duration_s), marks)

    def link(field: str, scale: float) -> Array:
        """From when it first came up: until then everything counts as lost."""
        since_up = np.cumsum(flight.series(topics.LINK, "up")[:, 1] == 1) > 0
        return flight.series(topics.LINK, field)[since_up] * (1, scale)

    both, errors = {"estimated": tracks.own, "true": tracks.true}, _errors.difference(tracks.own, tracks.true)
    heights = {name: (track[:, [0, 3]] - (0, tracks.launch_ned[2])) * (1, -1) for name, track in both.items()}
    off_route = {name: tracks.off_route(track) for name, track in both.items()}
    squared = np.minimum(flight.series(topics.ESTIMATE, "mocap_innovation"), (np.inf, _WILD))
    innovations = {f"about 3 if all is well; cut off at {_WILD:g}": squared}
    trips = {"smoothed": link("smoothed_round_trip_s", 1000), "shortest": link("round_trip_s", 1000)}
    drawn = (
        chart("Height above launch", "m", heights),
        chart("Distance from the route", "m", off_route),
        chart("Estimated distance", "m", {name: tracks.off_target(name) for name in tracks.targets}),
        chart("True error of the estimate", "m", {"level": _errors.level(errors), "down": errors[:, [0, 3]]}),
        chart(
            "Motion capture's innovation",
            "squared",
            innovations if flight.counts[topics.MOCAP_POSE.name] else {},
        ),
        chart("Battery charge", "%", {"remaining": flight.series(topics.BATTERY, "remaining") * (1, 100)}),
        chart("Battery voltage", "V", {"measured": flight.series(topics.BATTERY, "voltage_v")}),
        chart("The link's round trip", "ms", trips),
        chart("The link's loss", "%", {"telemetry": link("loss", 100), "control": link("control_loss", 100)}),
    )
    return "".join(sorted(drawn, key=lambda html: not html.startswith("<figure")))  # the sentences last
