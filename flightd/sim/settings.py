"""The `[sim]` table."""

from flightd._tables.sim import (
    NOMINAL_CALIBRATION,
    SCENARIOS,
    Board,
    Fault,
    Floor,
    Ice,
    MotionCapture,
    Navigation,
    PadWorld,
    Radio,
    RenderedCamera,
    Row,
    Runner,
    SimSettings,
    Wind,
)

__all__ = [
    "NOMINAL_CALIBRATION",
    "SCENARIOS",
    "Board",
    "Fault",
    "Floor",
    "Ice",
    "MotionCapture",
    "Navigation",
    "PadWorld",
    "Radio",
    "RenderedCamera",
    "Row",
    "Runner",
    "SimSettings",
    "Wind",
]
