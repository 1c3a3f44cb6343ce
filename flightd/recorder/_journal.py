"""Tells the story of a run: in the log as it happens, and in `summary.json`."""

import asyncio
import itertools
import logging
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import asdict
from pathlib import Path
from typing import Any

from estimation.state import Airframe, Stamped, VehicleStatus, VehicleText
from flightd import topics
from flightd.bus import Bus
from flightd.recorder._armed_time import ArmedTime
from flightd.recorder._files import SUMMARY_FORMAT_VERSION, json_bytes
from flightd.recorder._saver import Saver
from flightd.topics import Event, Finding, Phase, Preflight, State, SupervisorStatus, Verdict

_log = logging.getLogger("flightd")

# Set by a simulator that runs further daemons in one process. Only their warnings reach the log.
SPEAKER = ContextVar("speaker", default="")
UNHEARD = "unheard"  # a speaker of whom nothing does

_FILE = "summary.json"
_TICK_S, _OBSTACLE_TICKS, _PROGRESS_TICKS = 0.1, 20, 50
_EVENTS_KEPT = 100  # the first and the last so many; the recording has them all
_LEVELS = {Verdict.WARN: logging.INFO, Verdict.FAIL: logging.WARNING}
_STATES = {
    State.LAUNCH: "Launching",
    State.MISSION: "Flying the mission",
    State.GUIDED_LANDING: "The autopilot is landing on the target",
    State.HOLD: "Holding",
    State.GAMEPAD: "The gamepad is flying, until its resume button is pressed",
    State.RETURN: "Returning to land",
    State.LAND: "Landing here",
    State.RELEASED: "Released: flightd commands nothing until the pilot hands back",
}


class Journal:
    def __init__(self, bus: Bus, folder: Path, results: Callable[[], dict[str, Any]]) -> None:
        self._bus, self._saver, self._results = bus, Saver(folder, "the summary"), results
        self._inbox = bus.subscribe(
            topics.EVENT,
            topics.SUPERVISOR,
            topics.PHASE,
            topics.TEXT,
            topics.STATUS,
            topics.PREFLIGHT,
            size=10_000,
        )
        self._loop = asyncio.get_running_loop()
        self._began = self._loop.time()
        self._events: list[dict[str, Any]] = []
        self._last_text, self._armed = "", ArmedTime()
        self._obstacle: str | None = None
        self._found: set[tuple[str, Verdict]] = set()
        self._vehicle: tuple[str, bool] | None = None

    async def run(self) -> None:
        """The summary is kept current, so that a run that is killed leaves one too."""
        await self._save()
        for tick in itertools.count(1):
            await asyncio.sleep(_TICK_S)
            if self._catch_up() or (self._saver.problem and tick % _PROGRESS_TICKS == 0):
                await self._save()
            if tick % _OBSTACLE_TICKS == 0:
                self._log_obstacle()
            if tick % _PROGRESS_TICKS == 0:
                self._log_progress()

    async def close(self) -> dict[str, Any]:
        """Write the final summary, and return it."""
        self._catch_up()
        await self._saver.close({_FILE: json_bytes(summary := self._summary())})
        return summary

    def _catch_up(self) -> bool:
        """Log what has happened. Returns whether the summary is out of date."""
        messages, vehicle = [message for _, message in self._inbox.drain()], self._vehicle
        for message in messages:
            self._tell(message)
            if isinstance(message, VehicleStatus):
                self._armed.note(message)
        return vehicle != self._vehicle or any(
            isinstance(message, Event | SupervisorStatus) for message in messages
        )

    def _tell(self, message: Stamped) -> None:
        match message:
            case Event(name=name, action=action, detail=detail):
                self._events.append(asdict(message) | {"t": round(message.t - self._began, 2)})
                del self._events[_EVENTS_KEPT:-_EVENTS_KEPT]
                if action == "clear":
                    _log.info("Cleared: %s", name)
                elif name not in ("mission_complete", "mission_landing"):
                    _log.warning("%s (%s): %s", name, action, detail)
            case SupervisorStatus(state=State.RETURN) if self._winged:
                _log.info("Returning to circle over home. The pilot must land")
            case SupervisorStatus(state=state) if state in _STATES:
                _log.info("%s", _STATES[state])
            case Preflight(findings=findings):
                for finding in findings:
                    self._tell_finding(finding)
            case Phase(text=text):
                _log.info("%s", text)
            case VehicleText(text=text, warning=warning) if text != self._last_text:
                self._last_text = text
                _log.log(logging.WARNING if warning else logging.DEBUG, "Autopilot: %s", text)
            case VehicleStatus(mode=mode, armed=armed) if (mode, armed) != self._vehicle:
                self._vehicle = mode, armed
                _log.info("The aircraft is in %s, %s", mode, "armed" if armed else "disarmed")

    def _tell_finding(self, finding: Finding) -> None:
        """Once each. What is merely waited for is told as an obstacle."""
        level, key = _LEVELS.get(finding.verdict), (finding.subject, finding.verdict)
        if level is not None and key not in self._found:
            self._found.add(key)
            _log.log(level, "Pre-flight %s: %s: %s", finding.verdict, finding.subject, finding.text)

    @property
    def _winged(self) -> bool:
        status = self._bus.latest(topics.STATUS)
        return status is not None and status.airframe is Airframe.FIXED_WING

    def _log_obstacle(self) -> None:
        """Looked at only now and then: every start passes through several in its first moments."""
        status = self._bus.latest(topics.SUPERVISOR)
        if status is not None and status.waiting_for not in (None, self._obstacle):
            self._obstacle = status.waiting_for
            _log.info("Not flying yet: %s", self._obstacle)

    def _log_progress(self) -> None:
        status, place = self._bus.latest(topics.STATUS), self._bus.latest(topics.POSITION)
        home, progress = self._bus.latest(topics.HOME), self._bus.latest(topics.MAP_PROGRESS)
        if not (status and status.armed and place and home):
            return
        north, east, down = (a - b for a, b in zip(place.position_ned, home.position_ned, strict=True))
        parts = [f"{north:6.1f} m north {east:6.1f} m east {-down:5.1f} m up"]
        if (battery := self._bus.latest(topics.BATTERY)) and battery.remaining is not None:
            parts.append(f"battery {battery.remaining:.0%}")
        if progress:
            parts += [f"{progress.coverage:.0%} seen", f"{progress.objects} objects"]
        _log.info("%s", " | ".join(parts))

    def _mocap(self) -> dict[str, Any]:
        link, estimate = self._bus.latest(topics.MOCAP), self._bus.latest(topics.ESTIMATE)
        if link is None:
            return {}
        counts = {
            "packets": link.packets,
            "dropped": link.dropped,
            "rejected": estimate.mocap_rejected if estimate else 0,
        }
        return {"mocap": counts | {"problem": link.problem}}

    async def _save(self) -> None:
        await self._saver.save({_FILE: json_bytes(self._summary())})

    def _summary(self) -> dict[str, Any]:
        link = self._bus.latest(topics.LINK)
        return {
            "format_version": SUMMARY_FORMAT_VERSION,
            **self._results(),
            "duration_s": round(self._loop.time() - self._began, 1),
            "flight_time_s": round(self._armed.total_s(self._loop.time()), 1),
            "link": link
            and {
                "packets": link.packets,
                "noise_bytes": link.noise_bytes,
                "dropped": link.dropped,
                "round_trip_s": link.smoothed_round_trip_s,
                "loss": link.loss,
                "control_loss": link.control_loss,
                "problem": link.problem,
            },
            **self._mocap(),
            "events": list(self._events),
        }
