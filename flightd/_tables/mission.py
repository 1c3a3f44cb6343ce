"""What the `[mission]` table has, whatever the mission."""

from typing import Literal

from estimation.frames import Vec2
from estimation.geodesy import LocalFrame
from estimation.inputs import NonNegative, Settings

Start = Literal["auto", "operator", "handover"]


class MissionSettings(Settings):
    """What every mission's `[mission]` table has."""

    kind: str
    start: Start = "operator"
    arm_timeout_s: NonNegative = 120.0  # how long the autopilot may go on refusing to arm

    @property
    def flies_at_m(self) -> float | None:
        """The one height that it keeps, if it has one. It must lie between the fence's floor and ceiling."""
        return None

    @property
    def _on_earth(self) -> bool:
        """Whether it names places in degrees, and so needs the autopilot's origin."""
        return False

    def on_map(self, launch_ne: Vec2, frame: LocalFrame | None) -> list[Vec2]:
        """Its area's outline, for the page."""
        return []
