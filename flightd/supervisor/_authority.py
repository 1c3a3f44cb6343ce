"""Who is flying, and when a flight may begin.

The autopilot accepts a mode change from us at any time, even over the pilot's switch or its own failsafe,
and never says who made one. So every change that we did not ask for is taken as a takeover.
"""

from typing import Literal

from drivers.vehicle import CommandError
from estimation.state import Regime, VehicleStatus
from flightd.supervisor._launches import LaunchRecord

Start = Literal["auto", "operator", "handover"]

_REORDERED_S = 2.0
_WAITS_FOR: dict[Start, str | None] = {
    "auto": None,
    "operator": "the operator to start the mission, on the page or with SIGUSR1",
    "handover": "the pilot to hand over",
}


class Authority:
    """Follows the mode from the moment the flight begins."""

    def __init__(self, status: VehicleStatus) -> None:
        self.takeover: tuple[str, str] | None = None  # the event's name and detail
        self._mode = status.mode
        self._asked: set[Regime] = set()
        self._uptime_s: float | None = None
        self.rebooted = False

    def expect(self, regime: Regime) -> None:
        """We are about to ask for this."""
        self._asked.add(regime)

    def observe_uptime(self, uptime_s: float | None) -> None:
        """A new boot has a new origin, and nothing that was planned fits it."""
        if uptime_s is not None and self._uptime_s is not None and uptime_s < self._uptime_s - _REORDERED_S:
            self.rebooted = True
        self._uptime_s = self._uptime_s if uptime_s is None else uptime_s

    def observe(self, status: VehicleStatus) -> None:
        if status.mode != self._mode:
            self._mode = status.mode
            handed_back = self.takeover is not None and status.regime is Regime.OFFBOARD
            if handed_back or status.regime in self._asked:
                self.takeover = None
            elif self.takeover is None:
                self._asked.clear()
                name = "autopilot_failsafe" if status.failsafe else "pilot_takeover"
                self.takeover = name, f"the mode changed to {status.mode}"
        self._asked.discard(status.regime)


class StartGate:
    """Opens on the operator's word, and as `start` says: by itself, or when the pilot hands over."""

    def __init__(self, start: Start, launches: LaunchRecord) -> None:
        self.objection = _WAITS_FOR[start]
        self._start, self._launches = start, launches
        self._record_checked = self._told = False
        self._problem: str | None = "nothing has come from the aircraft"
        self._was_offboard: bool | None = None

    def start(self) -> None:
        """The operator's word. Too early, it is refused: nobody expects it to act minutes later."""
        if self._problem is not None:
            raise CommandError(self._problem)
        self._told = True

    def is_open(self, status: VehicleStatus, vehicle_uptime_s: float | None, problem: str | None) -> bool:
        """Call it once a tick, with whatever keeps the aircraft from being ready."""
        offboard = status.armed and status.regime is Regime.OFFBOARD
        told = self._told or (self._start == "handover" and offboard and self._was_offboard is False)
        self._told, self._was_offboard, self._problem = False, offboard, problem

        if self.objection is None and status.armed:
            self.objection = "the operator, because the aircraft was already armed"
        if self.objection is None and not self._record_checked and vehicle_uptime_s is not None:
            self._record_checked = True
            if reason := self._launches.objection(vehicle_uptime_s):
                self.objection = f"the operator, because {reason}"
        return problem is None and (told or (self.objection is None and self._record_checked))
