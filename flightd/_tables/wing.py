"""The `[wing]` and `[leader]` tables."""

from functools import cached_property
from pathlib import Path

from control.lqg import WingLimits
from drivers.mavlink.leader import LeaderSettings
from estimation.formation import WingFilterSettings
from estimation.frames import Array
from estimation.inputs import InputError, Positive
from estimation.wing_model import WingModel, load_model
from vision.led_pose import LedSettings
from vision.pattern_file import load_pattern


class WingSettings(WingLimits):
    model: Path | None = None  # from `flightd identify`; by default the simulator's trainer
    room_m: Positive = 80.0  # kept clear round the circle and home, for turns and the autopilot's loiter
    filter: WingFilterSettings = WingFilterSettings()

    @cached_property
    def dynamics(self) -> WingModel:
        """The model, read on first use."""
        try:
            return load_model(self.model) if self.model else WingModel()
        except InputError as error:
            raise InputError(f"wing.model: {error}") from error


class LeaderConfig(LeaderSettings):
    pattern: Path
    leds: LedSettings = LedSettings()

    @cached_property
    def leds_frd_m(self) -> Array:
        """The pattern, read on first use."""
        try:
            return load_pattern(self.pattern)
        except InputError as error:
            raise InputError(f"leader.pattern: {error}") from error
