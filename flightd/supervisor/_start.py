"""When a flight may begin."""

import math
from collections.abc import Callable

from drivers.vehicle import CommandError
from estimation.state import Regime, VehicleStatus
from flightd._tables.mission import Start
from flightd.supervisor._launches import LaunchRecord
from flightd.topics import Finding, Verdict

_WAITS_FOR: dict[Start, str | None] = {
    "auto": None,
    "operator": "the operator to start the mission, on the page or with SIGUSR1",
    "handover": "the pilot to hand over",
}
_WARNING_S, _SOUND_S = 10.0, 1.0
_PLUGGED_IN = "link", "camera", "gamepad", "failsafe"  # if one of these is slow to come, a person brings it
_STARTING_S = 5.0


class StartGate:
    """Opens on the operator's word, and as `start` says: by itself, or when the pilot hands over.

    Whoever has just mended something may be within reach of the propellers. So after that it opens by itself
    only when `sound` has warned for a while. That returns whether the aircraft can.
    """

    def __init__(self, start: Start, launches: LaunchRecord, sound: Callable[[], bool]) -> None:
        self._objection = _WAITS_FOR[start]
        self._start, self._launches, self._sound = start, launches, sound
        self._record_checked = self._told = self._must_warn = self._must_sound = False
        self._problem: str | None = "nothing has come from the aircraft"
        self._was_offboard: bool | None = None
        self._warning_since: float | None = None
        self._sounded_at, self._unplugged_since = -math.inf, math.inf

    @property
    def awaited(self) -> str:
        """Why it is shut."""
        if self._warning_since is not None:
            return f"stand clear: the motors start after {_WARNING_S:g} s of warning"
        return self._problem or f"waiting for {self._objection or 'the autopilot'}"

    @property
    def automatic(self) -> bool:
        """Whether it may yet open by itself."""
        return self._objection is None

    def start(self) -> None:
        """The operator's word. Too early, it is refused: nobody expects it to act minutes later."""
        if self._problem is not None:
            raise CommandError(self._problem)
        self._told = True

    def leave_to_operator(self, reason: str) -> None:
        """From now on it does not open by itself."""
        self._objection = self._objection or f"the operator, because {reason}"

    def shut(self, refusal: str) -> None:
        """The aircraft has refused, for a reason that a person must mend."""
        self._problem, self._told, self._warning_since = refusal, False, None
        self._must_warn = self._must_sound = True

    def is_open(
        self,
        now: float,
        status: VehicleStatus | None,
        vehicle_uptime_s: float | None,
        obstacle: Finding | None,
    ) -> bool:
        """Call it once a tick, with the first of whatever keeps the aircraft from being ready."""
        self._problem = None if obstacle is None else _describe(obstacle)
        self._note(now, obstacle)
        if status is None:
            return False
        offboard = status.armed and status.regime is Regime.OFFBOARD
        told = self._told or (self._start == "handover" and offboard and self._was_offboard is False)
        self._told, self._was_offboard = False, offboard

        if self._objection is None and status.armed:
            self._objection = "the operator, because the aircraft was already armed"
        if self._objection is None and not self._record_checked and vehicle_uptime_s is not None:
            self._record_checked = True
            if reason := self._launches.objection(vehicle_uptime_s):
                self._objection = f"the operator, because {reason}"
        if obstacle is not None or self._objection is not None or not self._record_checked:
            self._warning_since = None
            return told and obstacle is None
        return told or not self._must_warn or self._has_warned(now)

    def _note(self, now: float, obstacle: Finding | None) -> None:
        """After a cable that may have been plugged in, an aircraft that cannot sound merely waits as long."""
        unplugged = obstacle is not None and obstacle.subject in _PLUGGED_IN
        self._unplugged_since = min(self._unplugged_since, now) if unplugged else math.inf
        self._must_sound |= obstacle is not None and obstacle.verdict is Verdict.FAIL
        self._must_warn |= self._must_sound or now - self._unplugged_since > _STARTING_S

    def _has_warned(self, now: float) -> bool:
        self._warning_since = now if self._warning_since is None else self._warning_since
        if now - self._warning_since >= _WARNING_S:
            return True
        if now - self._sounded_at >= _SOUND_S:
            self._sounded_at = now
            if not self._sound() and self._must_sound:
                self._objection = "the operator, because the aircraft cannot warn whoever has just seen to it"
                self._warning_since = None
        return False


def _describe(obstacle: Finding) -> str:
    return f"{obstacle.subject}: {obstacle.text}" if obstacle.verdict is Verdict.FAIL else obstacle.text
