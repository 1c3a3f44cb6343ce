"""From a gamepad's sticks and buttons to a velocity.

The four thrust buttons are those of Berard et al. (2010).
"""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from control.limits import Limits
from estimation.inputs import Fraction, Positive, Settings
from estimation.setpoints import VelocityTarget
from estimation.state import GamepadState

_Number = Annotated[int, Field(strict=True, ge=0, le=255)]


class Axis(Settings):
    number: _Number
    invert: bool = Field(default=False, strict=True)


class Axes(Settings):
    """The defaults are an Xbox pad's, with climb and turn on the left stick."""

    forward: Axis = Axis(number=4, invert=True)
    right: Axis = Axis(number=3)
    climb: Axis = Axis(number=1, invert=True)
    turn: Axis = Axis(number=0)


class Buttons(Settings):
    recentre: _Number = 0
    reset: _Number = 1
    lock: _Number = 4
    fine: _Number = 5
    land: _Number = 6
    resume: _Number = 7


class TeleopSettings(Settings):
    device: Annotated[str, Field(min_length=1)] = "/dev/input/js0"
    dead_zone: Annotated[Fraction, Field(ge=0.01, le=0.5)] = 0.12
    fine_scale: Annotated[Fraction, Field(gt=0)] = 0.5
    speed_m_s: Positive = 2.0  # these three at full stick, within the limits
    climb_m_s: Positive = 1.0
    yaw_rate_deg_s: Positive = 60.0
    silence_s: Positive = 1.0  # for which a stick is believed after the gamepad was last heard
    axes: Axes = Axes()
    buttons: Buttons = Buttons()

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        axes, buttons = [axis.number for _, axis in self.axes], [number for _, number in self.buttons]
        for name, numbers in (("axes", axes), ("buttons", buttons)):
            if len(set(numbers)) < len(numbers):
                raise ValueError(f"two of its {name} have the same number")
        return self


class Teleop:
    """Sticks count only once all have been seen at rest, so a trigger mapped by mistake moves nothing."""

    def __init__(self, settings: TeleopSettings, limits: Limits) -> None:
        self.ready = False
        self._settings, self._limits = settings, limits
        self._sticks = (0.0, 0.0, 0.0, 0.0)
        self._held: set[str] = set()
        self._centre = self._locked = 0.0
        self._heard_at = -math.inf

    @property
    def moved(self) -> bool:
        return any(self._sticks)

    def silent(self, now: float) -> bool:
        """Whether a thumb seems to ask for motion, but the gamepad has not been heard for too long.

        A gamepad reports only changes, so one that is out of range cannot be told from one that is held
        quite still. Both are taken for lost: a needless stop is mended by moving the stick.
        """
        asking = self.moved or ("lock" in self._held and self._locked != 0)
        return asking and now - self._heard_at > self._settings.silence_s

    def update(self, state: GamepadState) -> set[str]:
        """Returns the names of the buttons that have just been pressed."""
        self._heard_at = state.t
        sticks = tuple(self._shaped(state, axis) for _, axis in self._settings.axes)
        self.ready = state.problem is None and bool(state.axes) and (self.ready or not any(sticks))
        if not self.ready:
            self._sticks, self._held, self._centre = (0.0, 0.0, 0.0, 0.0), set(), 0.0
            return set()
        forward, right, climb, turn = sticks
        self._sticks = forward, right, climb, turn
        held = {name for name, number in self._settings.buttons if number in state.buttons}
        pressed, self._held = held - self._held, held
        if "lock" in pressed:
            self._locked = self._climb(locked=False)
        if "recentre" in pressed:
            self._centre = self._climb("lock" in held)
        if pressed & {"reset", "resume"}:
            self._centre = 0.0
        return pressed

    def target(self, now: float, yaw: float) -> VelocityTarget:
        """The sticks move the aircraft along its own nose, whose heading is `yaw`."""
        settings, (forward, right, _, turn) = self._settings, self._sticks
        speed = (
            self._scale * min(settings.speed_m_s, self._limits.speed_m_s) / max(math.hypot(forward, right), 1)
        )
        cos, sin = speed * math.cos(yaw), speed * math.sin(yaw)
        down = -settings.climb_m_s * self._climb("lock" in self._held)
        velocity = cos * forward - sin * right, sin * forward + cos * right, down
        return VelocityTarget(now, velocity, None, self._scale * turn * math.radians(settings.yaw_rate_deg_s))

    @property
    def _scale(self) -> float:
        return self._settings.fine_scale if "fine" in self._held else 1.0

    def _climb(self, locked: bool) -> float:
        return self._locked if locked else min(max(self._centre + self._scale * self._sticks[2], -1.0), 1.0)

    def _shaped(self, state: GamepadState, axis: Axis) -> float:
        """Zero in the dead zone, and rising from zero at its edge."""
        value = state.axes[axis.number] if axis.number < len(state.axes) else 0.0
        beyond = max(abs(value) - self._settings.dead_zone, 0.0) / (1 - self._settings.dead_zone)
        return math.copysign(beyond, -value if axis.invert else value)
