"""Routes, survey areas and fences, from the files that ground stations and map editors save."""

from drivers.plans._load import load_plan
from drivers.plans._model import AltFrame, CircleZone, Item, Kind, Plan, Point, PolygonZone, Role, Zone
from drivers.plans._rows import fence_items, rally_items
from drivers.plans._steps import (
    ChangeSpeed,
    Delay,
    GoTo,
    Land,
    Return,
    SetHeading,
    Step,
    TakeOff,
    flyable_steps,
    refusals,
)
from drivers.plans._text import waypoints_text

__all__ = [
    "AltFrame",
    "ChangeSpeed",
    "CircleZone",
    "Delay",
    "GoTo",
    "Item",
    "Kind",
    "Land",
    "Plan",
    "Point",
    "PolygonZone",
    "Return",
    "Role",
    "SetHeading",
    "Step",
    "TakeOff",
    "Zone",
    "fence_items",
    "flyable_steps",
    "load_plan",
    "rally_items",
    "refusals",
    "waypoints_text",
]
