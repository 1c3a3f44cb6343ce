"""What the supervisor knows of the gamepad."""

from estimation.setpoints import VelocityTarget

_STALE_S = 0.3


class Sticks:
    def __init__(self, expected: bool) -> None:
        self.target = VelocityTarget(-_STALE_S)
        self.moved = self._touched = False
        self._problem = "the gamepad has not been read" if expected else None
        self._expected = expected

    def offer(self, target: VelocityTarget, moved: bool) -> None:
        self.target, self.moved, self._problem = target, moved, None
        self._touched |= moved

    def lose(self, problem: str) -> None:
        self.moved, self._problem = False, problem

    def touched(self) -> bool:
        """Whether a stick has been off its centre since this was last asked."""
        touched, self._touched = self._touched, self.moved
        return touched

    def problem(self, now: float) -> str | None:
        stale = self._expected and now - self.target.t > _STALE_S
        return self._problem or ("the gamepad is no longer read" if stale else None)
