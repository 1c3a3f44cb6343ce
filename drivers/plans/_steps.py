"""What flightd itself can fly of a route, on any multirotor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.plans._checks import MAX_ITEMS, PlanError
from drivers.plans._model import AltFrame, Item, Plan
from estimation.frames import Vec2
from estimation.inputs import InputError


@dataclass(frozen=True, slots=True)
class TakeOff:
    """Straight up, wherever the item was drawn. It comes before any other movement, if at all."""

    place: str
    alt_m: float
    alt_frame: AltFrame  # never TERRAIN


@dataclass(frozen=True, slots=True)
class GoTo:
    place: str
    position_deg: Vec2 | None  # None changes only the altitude
    alt_m: float
    alt_frame: AltFrame  # never TERRAIN
    hold_s: float = 0.0


@dataclass(frozen=True, slots=True)
class ChangeSpeed:
    place: str
    speed_m_s: float | None  # None goes back to the mission's own


@dataclass(frozen=True, slots=True)
class SetHeading:
    place: str
    yaw: float  # clockwise from north, or from the present heading if `relative`
    relative: bool = False


@dataclass(frozen=True, slots=True)
class Delay:
    place: str
    duration_s: float


@dataclass(frozen=True, slots=True)
class Return:
    """Fly home and land. Nothing follows it."""

    place: str


@dataclass(frozen=True, slots=True)
class Land:
    """Fly level to the position, if there is one, and land. Nothing follows it."""

    place: str
    position_deg: Vec2 | None


Step = TakeOff | GoTo | ChangeSpeed | SetHeading | Delay | Return | Land

_AIRSPEED, _GROUND_SPEED = 0, 1
_SAME_SPEED, _DEFAULT_SPEED = -1, -2


def flyable_steps(plan: Plan, height_m: float | None = None) -> tuple[Step, ...]:
    """The route with its jumps unrolled, or an `InputError` for the first thing that cannot be flown.

    `height_m`, above home, is for waypoints that have no altitude, such as a line drawn on a map.
    """
    if not (plan.items or plan.omissions):
        raise InputError(f"{plan.path}: there is no route in it.")
    steps, problems = _translate(plan, height_m)
    if problems:
        more = f" `flightd plan` lists all {len(problems)} refusals." if problems[1:] else ""
        raise InputError(f"{plan.path}, {problems[0]}{more}")
    return steps


def refusals(plan: Plan, height_m: float | None = None) -> tuple[str, ...]:
    """Everything in the route that `flyable_steps` would refuse, each as "place: cause"."""
    return _translate(plan, height_m)[1]


def _translate(plan: Plan, height_m: float | None) -> tuple[tuple[Step, ...], tuple[str, ...]]:
    steps: list[Step | None] = []
    problems = list(plan.omissions)
    for item in plan.items:  # even those that a jump passes over
        try:
            steps.append(_step(item, plan, height_m))
        except PlanError as error:
            problems.append(str(error))
    if problems:
        return (), tuple(problems)
    try:
        flown = tuple(step for index in _unrolled(plan.items) if (step := steps[index]))
        _check_order(flown)
    except PlanError as error:
        return (), (str(error),)
    return flown, ()


def _step(item: Item, plan: Plan, height_m: float | None) -> Step | None:
    """None for an item that asks nothing of the aircraft."""
    place = item.place
    p1, p2, p3, p4 = (0.0 if math.isnan(value) else value for value in item.params)
    match item.command:
        case mav.MAV_CMD_NAV_TAKEOFF:
            return _take_off(item, plan, height_m)
        case mav.MAV_CMD_NAV_WAYPOINT | mav.MAV_CMD_NAV_LOITER_TIME:
            if p1 < 0:
                raise PlanError(place, f"the hold time is negative ({p1:g} s).")
            return GoTo(place, item.position_deg, *_altitude(item, height_m), hold_s=p1)
        case mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
            return Return(place)
        case mav.MAV_CMD_NAV_LAND:
            _check_global(item)
            return Land(place, item.position_deg)
        case mav.MAV_CMD_NAV_DELAY:
            if p1 < 0:
                raise PlanError(place, "flightd does not wait for a time of day. Give seconds.")
            return Delay(place, p1)
        case mav.MAV_CMD_CONDITION_YAW:
            return SetHeading(place, math.radians(-p1 if p4 and p3 < 0 else p1), relative=bool(p4))
        case mav.MAV_CMD_DO_CHANGE_SPEED:
            return _change_speed(place, p1, p2)
        case mav.MAV_CMD_DO_JUMP:
            if p2 < 0 or not p2.is_integer():
                raise PlanError(place, f"a jump needs a whole, finite repeat count, and this has {p2:g}.")
            return None
    raise PlanError(place, f"flightd cannot fly {item.name}. Remove it, or upload the file to the autopilot.")


def _take_off(item: Item, plan: Plan, height_m: float | None) -> TakeOff:
    alt_m, alt_frame = _altitude(item, height_m)
    home_amsl_m = plan.home.alt_m if plan.home else None
    home_m = 0.0 if alt_frame is AltFrame.RELATIVE else home_amsl_m
    if home_m is not None and alt_m <= home_m:
        cause = f"the take-off ends {home_m - alt_m:g} m below home."
        if alt_frame is AltFrame.AMSL:
            cause += (
                f" Its {alt_m:g} m are above sea level, and home is at {home_m:g} m. Frame 3 is above home."
            )
        raise PlanError(item.place, cause)
    return TakeOff(item.place, alt_m, alt_frame)


def _change_speed(place: str, kind: float, speed_m_s: float) -> ChangeSpeed | None:
    if kind not in (_AIRSPEED, _GROUND_SPEED):  # a multirotor takes both as speed over the ground
        raise PlanError(place, f"flightd changes only the speed over the ground, and this is type {kind:g}.")
    if speed_m_s == _SAME_SPEED:
        return None
    if speed_m_s <= 0 and speed_m_s != _DEFAULT_SPEED:
        raise PlanError(place, f"the speed is {speed_m_s:g} m/s. It belongs in the second parameter.")
    return ChangeSpeed(place, speed_m_s if speed_m_s > 0 else None)


def _altitude(item: Item, height_m: float | None) -> tuple[float, AltFrame]:
    _check_global(item)
    if math.isnan(item.alt_m):
        if height_m is None:
            raise PlanError(item.place, "it has no altitude, so the mission must give a height.")
        return height_m, AltFrame.RELATIVE
    if item.alt_frame is None:
        raise PlanError(
            item.place, "nothing says what its altitude is above. Set alt_frame to relative or amsl."
        )
    if item.alt_frame is AltFrame.TERRAIN:
        raise PlanError(
            item.place, "flightd has no terrain to follow. Give altitudes above home or sea level."
        )
    if item.alt_m == 0:
        raise PlanError(item.place, "altitude 0 may mean the ground, or no change. Give the altitude.")
    return item.alt_m, item.alt_frame


def _check_global(item: Item) -> None:
    if item.alt_frame is None and item.frame != mav.MAV_FRAME_MISSION:
        raise PlanError(item.place, f"frame {item.frame} does not give latitude and longitude.")


def _unrolled(items: tuple[Item, ...]) -> Iterator[int]:
    """The indices of the items, as they are reached."""
    visits = [0] * len(items)
    index = reached = 0
    while index < len(items):
        item = items[index]
        yield index
        visits[index] += 1
        reached += 1
        repeats = item.params[1] if item.command == mav.MAV_CMD_DO_JUMP else 0
        if repeats > 0 and reached > MAX_ITEMS:
            raise PlanError(item.place, f"the jump makes the route longer than {MAX_ITEMS} steps.")
        if 0 < repeats < visits[index] - 1:
            raise PlanError(
                item.place, "this jump is inside another's loop, which autopilots count differently."
            )
        index = int(item.params[0]) - 1 if visits[index] <= repeats else index + 1


def _check_order(steps: tuple[Step, ...]) -> None:
    airborne, end = False, None
    for step in steps:
        if end is not None:
            raise PlanError(step.place, f"it would never be flown: the flight ends at {end.place}.")
        if isinstance(step, TakeOff) and airborne:
            raise PlanError(step.place, "a take-off, but the aircraft is already in the air.")
        airborne |= isinstance(step, TakeOff | GoTo)
        end = step if isinstance(step, Return | Land) else None
