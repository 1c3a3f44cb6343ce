"""Who is flying.

The autopilot accepts a mode change from us at any time, even over the pilot's switch or its own failsafe,
and never says who made one. So a mode is ours only if it came while we were asking for it, and the autopilot
acknowledged that request. Any other is a takeover. One thing is asked at a time, so that an answer has one
question.
"""

import math
from dataclasses import dataclass, replace

from estimation.state import Regime, VehicleStatus
from flightd.supervisor._facts import Cause, Result, Step

_SHOWN_WITHIN_S = 1.0  # a report this much newer than an answer shows what came of it
_ON_THE_WIRE_S = 6.0  # and this much newer than a request, that it will never come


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
    stray_until: float = -math.inf  # till then, a request for control that was never answered may yet act
    offered: bool = False  # the pilot has handed back, but a failsafe has yet to clear

    @property
    def in_doubt(self) -> bool:
        """The mode is the one that we asked for, but the pilot may have chosen it."""
        return self.request is not None and self.request.seen and self.status.regime is not Regime.OFFBOARD

    @property
    def steerable(self) -> bool:
        return self.takeover is None and self.status.armed and self.status.regime is Regime.OFFBOARD


def reverted(before: VehicleStatus, after: VehicleStatus) -> bool:
    """An autopilot may go back to our mode as it disarms. That is nobody's choice."""
    return before.armed and not after.armed and after.regime is Regime.OFFBOARD


def reported(before: Authority, status: VehicleStatus, *, piloted: bool) -> Authority:
    request, changed = before.request, status.mode != before.status.mode
    offboard = status.regime is Regime.OFFBOARD
    if reverted(before.status, status):
        return replace(before, status=status)
    # Only a report that shows another mode, late enough, proves that a stray request was lost.
    strayed = changed and offboard and before.stray_until > before.status.t
    after = replace(before, status=status, stray_until=-math.inf if strayed else before.stray_until)
    if before.takeover is not None:
        offered = offboard and (before.offered or (changed and not strayed))
        return Authority(status) if offered and not status.failsafe else replace(after, offered=offered)
    if status.failsafe and (changed or not offboard):  # its failsafe may want the very mode that it is in
        return _taken(after, Cause.AUTOPILOT_FAILSAFE, f"its failsafe has it in {status.mode}")
    if request is not None and request.step.regime is status.regime:
        seen = replace(request, seen=request.seen or changed)
        return replace(after, request=seen if request.done_at is None else None)
    if changed and piloted and not strayed:  # that mode needs no proof: a pilot who selects it hands over
        return _taken(after, Cause.PILOT_TAKEOVER, f"the mode changed to {status.mode}")
    lapsed = (
        request is not None and request.done_at is not None and status.t > request.done_at + _SHOWN_WITHIN_S
    )
    return replace(after, request=None) if lapsed else after


def answered(before: Authority, result: Result, now: float, *, piloted: bool) -> Authority:
    request, status = before.request, before.status
    if request is None:
        return before
    if result is not Result.DONE and before.in_doubt and piloted:
        why = f"the mode changed to {status.mode}, and our request for it was not acknowledged"
        return _taken(before, Cause.PILOT_TAKEOVER, why)
    if result is not Result.DONE:
        return _given_up(before, now)
    awaited = request.step.regime not in (None, status.regime)
    return replace(before, request=replace(request, done_at=now) if awaited else None)


def _taken(authority: Authority, cause: Cause, detail: str) -> Authority:
    return replace(_given_up(authority, authority.status.t), takeover=(cause, detail))


def _given_up(authority: Authority, now: float) -> Authority:
    request = authority.request
    stray = request is not None and request.step is Step.TAKE_CONTROL and not request.seen
    return replace(
        authority, request=None, stray_until=now + _ON_THE_WIRE_S if stray else authority.stray_until
    )
