"""Who is flying.

The autopilot accepts a mode change from us at any time, even over the pilot's switch or its own failsafe,
and never says who made one. So a mode is ours only if it came while we were asking for it, and the autopilot
acknowledged that request. Any other is a takeover. One thing is asked at a time, so that an answer has one
question.
"""

from dataclasses import dataclass, replace

from estimation.state import Regime, VehicleStatus
from flightd.supervisor._facts import Cause, Result, Step

_SHOWN_WITHIN_S = 1.0  # a report this much newer than an answer shows what came of it


@dataclass(frozen=True, slots=True)
class Request:
    step: Step
    done_at: float | None = None  # it was answered, and its mode has yet to be seen
    seen: bool = False  # its mode has come, and it has yet to be answered


@dataclass(frozen=True, slots=True)
class Authority:
    status: VehicleStatus  # the last report
    request: Request | None = None
    takeover: tuple[Cause, str] | None = None

    @property
    def in_doubt(self) -> bool:
        """The mode is the one that we asked for, but the pilot may have chosen it."""
        return self.request is not None and self.request.seen and self.status.regime is not Regime.OFFBOARD

    @property
    def steerable(self) -> bool:
        return self.takeover is None and self.status.armed and self.status.regime is Regime.OFFBOARD


def reported(before: Authority, status: VehicleStatus, *, piloted: bool) -> Authority:
    request, changed = before.request, status.mode != before.status.mode
    offboard = status.regime is Regime.OFFBOARD
    if before.takeover is not None:
        handed_back = changed and offboard and not status.failsafe
        return Authority(status, None, None if handed_back else before.takeover)
    if status.failsafe and (changed or not offboard):  # its failsafe may want the very mode that it is in
        return Authority(status, None, (Cause.AUTOPILOT_FAILSAFE, f"its failsafe has it in {status.mode}"))
    if request is not None and request.step.regime is status.regime:
        return Authority(
            status, replace(request, seen=request.seen or changed) if request.done_at is None else None
        )
    if changed and piloted:
        return Authority(status, None, (Cause.PILOT_TAKEOVER, f"the mode changed to {status.mode}"))
    lapsed = (
        request is not None and request.done_at is not None and status.t > request.done_at + _SHOWN_WITHIN_S
    )
    return Authority(status, None if lapsed else request)


def answered(before: Authority, result: Result, now: float, *, piloted: bool) -> Authority:
    request, status = before.request, before.status
    if request is None:
        return before
    if result is not Result.DONE and before.in_doubt and piloted:
        why = f"the mode changed to {status.mode}, and our request for it was not acknowledged"
        return Authority(status, None, (Cause.PILOT_TAKEOVER, why))
    awaited = result is Result.DONE and request.step.regime not in (None, status.regime)
    return Authority(status, replace(request, done_at=now) if awaited else None)
