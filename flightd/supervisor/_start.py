"""When a flight may begin."""

from typing import Literal

from drivers.vehicle import CommandError
from estimation.state import Regime, VehicleStatus
from flightd.supervisor._launches import LaunchRecord

Start = Literal["auto", "operator", "handover"]

_WAITS_FOR: dict[Start, str | None] = {
    "auto": None,
    "operator": "the operator to start the mission, on the page or with SIGUSR1",
    "handover": "the pilot to hand over",
}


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
