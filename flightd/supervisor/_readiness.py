"""The one list of what is checked before a flight."""

from collections.abc import Callable, Iterator, Sequence

from control._envelope import CLEAR_M
from estimation.frames import Vec3
from estimation.state import Airframe
from flightd import topics
from flightd.bus import Bus
from flightd.supervisor._checks import Checks
from flightd.supervisor._facts import Cause, Causes
from flightd.supervisor._sticks import Sticks
from flightd.topics import Finding, Preflight, Verdict

NOT_AT_REST = "the gamepad's sticks are not at rest"


class Readiness:
    """What the supervisor watches in flight must be sound, and none of `preflight`'s findings may object."""

    def __init__(
        self,
        bus: Bus,
        checks: Checks,
        sticks: Sticks,
        located: bool,
        mission_needs: Callable[[], str | None],
        preflight: Callable[[], Sequence[Finding]],
    ) -> None:
        self.findings: tuple[Finding, ...] = ()  # at the last look
        self.causes: Causes = {}  # the same, of those that would raise an alarm in flight
        self._bus, self._checks, self._sticks, self._located = bus, checks, sticks, located
        self._mission_needs, self._preflight = mission_needs, preflight
        self._published: dict[str, Verdict] = {}

    @property
    def launch_ned(self) -> Vec3 | None:
        """Where a flight would begin. In the air, only the autopilot knows where the ground was."""
        if not self._located:
            return 0.0, 0.0, 0.0
        bus, status = self._bus, self._bus.latest(topics.STATUS)
        place = bus.latest(topics.HOME) if status and status.airborne else bus.latest(topics.POSITION)
        return place.position_ned if place else None

    def look(self, now: float, *more: Finding) -> Finding | None:
        """Call it once a tick. Returns the first obstacle; one that needs a person comes first."""
        waits = dict(self._waits(now))
        findings = {subject: Finding(Verdict.WAIT, subject, text) for subject, text in waits.items() if text}
        for finding in () if "link" in findings else (*self._preflight(), *more):  # or they would be old
            if finding.subject not in findings or finding.verdict is Verdict.FAIL:
                findings[finding.subject] = finding
        self.findings = tuple(findings.values())
        if (verdicts := {subject: each.verdict for subject, each in findings.items()}) != self._published:
            self._published = verdicts
            self._bus.publish(topics.PREFLIGHT, Preflight(now, self.findings))
        in_the_way = (
            f for verdict in (Verdict.FAIL, Verdict.WAIT) for f in self.findings if f.verdict is verdict
        )
        return next(in_the_way, None)

    def _waits(self, now: float) -> Iterator[tuple[str, str | None]]:
        """By subject."""
        self.causes = dict(self._checks.readiness(now))
        yield from ((_subject(cause), detail) for cause, detail in self.causes.items())
        status, own = self._bus.latest(topics.STATUS), self._bus.latest(topics.POSITION)
        yield "failsafe", "the autopilot is in a failsafe" if status and status.failsafe else None
        yield "gamepad", self._sticks.problem(now) or NOT_AT_REST * self._sticks.moved
        yield "mission", self._mission_needs()
        if (launch_ned := self.launch_ned) is None:
            yield "home", "the autopilot has not said where home is"
        elif status and own and status.airborne and status.airframe is Airframe.FIXED_WING:
            low = launch_ned[2] - own.position_ned[2] < CLEAR_M
            yield "height", f"the plane must first climb to {CLEAR_M:g} m" if low else None


def _subject(cause: Cause) -> str:
    return cause.value.partition("_")[0]
