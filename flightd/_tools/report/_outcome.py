"""How the flight ended and what to doubt, in plain text."""

from collections.abc import Iterator
from typing import Any

from flightd import topics
from flightd._tools.report._flight import RecordedFlight, number, texts
from flightd._tools.report._folder import Results

_OUTCOMES = {
    "completed": "completed",
    "aborted": "aborted",
    "released": "ended with the pilot or the autopilot in control",
}
_NAMES = {
    "fleet_survey": "shared survey",
    "land": "landing",
    "teleop": "gamepad flight",
    "cmd_vel": "flight by cmd_vel",
    "python": "script",
}
_ENDINGS = {"return": "It turned for home", "land": "It began to land", "release": "flightd let go"}
_ROUTINE = ("mission_complete", "mission_landing")
_ALL_SEEN = 0.995


def outcome_of(results: Results) -> str | None:
    outcome = results.summary.get("outcome")
    return outcome if isinstance(outcome, str) and outcome in _OUTCOMES else None


def headline(flight: RecordedFlight, results: Results) -> str:
    kind, outcome = _NAMES.get(flight.kind, flight.kind), outcome_of(results)
    return f"{kind[:1].upper()}{kind[1:]}{f' {_OUTCOMES[outcome]}' if outcome else ': outcome unknown'}"


def causes(flight: RecordedFlight) -> list[str]:
    """Whatever took the aircraft from its mission, each told once, and whether it came down."""
    told: dict[str, str] = {}
    for event in flight.messages(topics.EVENT):
        name, action = str(event.get("name")), str(event.get("action"))
        if action in _ENDINGS and name not in _ROUTINE:
            began = any(launch["t"] <= event["t"] for launch in flight.messages(topics.LAUNCH))
            ending = _ENDINGS[action] if began else "Before the mission began"
            told.setdefault(name, f"{ending}, at {event['t']:.0f} s: {event.get('detail') or name}.")
    aloft = any(status.get("airborne") is True for status in flight.messages(topics.STATUS)[-1:])
    return [*told.values(), *["The recording ends with the aircraft in the air."] * aloft]


def doubts(flight: RecordedFlight, results: Results) -> Iterator[str]:
    summary = results.summary
    if left := summary.get("left_fence"):
        yield f"The aircraft left its fence: it was {left}."
    elif summary.get("may_have_left_fence"):
        yield "The aircraft may have left its fence: it came nearer than its position could be trusted."
    if (violations := number(results.score.get("safety_violations"))) is not None and violations > 0:
        yield f"The simulator counted safety violations: {violations:g}. They are in score.json."
    yield from _about_the_map(results)
    yield from (f"A landing attempt failed: {why}." for why in texts(summary.get("failed_attempts")))
    if not flight.whole:
        yield "The recording was cut short, so the flight may have ended otherwise than is said here."
    yield from _about_the_recorder(summary.get("recording"))
    yield from (f"{name} cannot be read, and is left out." for name in results.unreadable)
    if not summary and "summary.json" not in results.unreadable:
        yield "The flight's summary.json is not beside the recording, so its results are missing."


def _about_the_map(results: Results) -> Iterator[str]:
    summary = results.summary
    if summary.get("trusted") is False:
        yield "The map cannot be trusted."
    yield from texts(summary.get("warnings"))
    if (coverage := number(summary.get("coverage"))) is not None and coverage < _ALL_SEEN:
        yield f"{100 * (1 - coverage):.1f} % of the area has not been seen."
    if problem := summary.get("map_problem"):
        yield f"The map may be out of date: {problem}."


def _about_the_recorder(recording: Any) -> Iterator[str]:
    if isinstance(recording, dict):
        if problem := recording.get("problem"):
            yield f"The recording is incomplete: {problem}."
        if dropped := number(recording.get("dropped")):
            yield f"The recorder dropped {dropped:.0f} messages."
