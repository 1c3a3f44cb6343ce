"""What the `[sim]` table says of fixed-wing aircraft. Spreads are standard deviations."""

from typing import Annotated

from pydantic import Field

from estimation.inputs import Degrees, Fraction, NonNegative, Number, Positive, Settings


class Start(Settings):
    """In the air, armed and in GUIDED. The place is measured from home."""

    north_m: Number = 0.0
    east_m: Number = 0.0
    height_m: Positive = 60.0
    heading_deg: Degrees = 0.0


class Trainer(Settings):
    """The aircraft, and the errors of its autopilot's estimate beyond those in `[sim.navigation]`."""

    mass_kg: Annotated[Number, Field(ge=2.5, le=6.5)] = 4.0
    start: Start | None = None  # by default on the runway
    gps_m: NonNegative = 1.0  # on each axis; it wanders over a minute
    barometer_m: NonNegative = 0.2
    sea_level_m: NonNegative = 2.0  # the error in the GPS height at which the origin was set
    velocity_m_s: NonNegative = 0.05
    airspeed_m_s: NonNegative = 0.25
    airspeed_scale: Annotated[Fraction, Field(le=0.2)] = 0.02


class Lights(Settings):
    """How the leader's LEDs look through the follower's filtered camera."""

    noise_px: NonNegative = 3.0
    glints_per_frame: NonNegative = 1.0
    hidden: Fraction = 0.03  # the share of frames that lack one LED
    vignetting: Fraction = 0.0  # the share of its brightness that an LED loses in a corner
