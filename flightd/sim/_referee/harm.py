"""Judges where the aircraft went and how it came down, whoever was flying it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flightd.config import Config
from flightd.sim._referee.findings import LINK_FAULTS, POSITION_FAULTS, Finding, disabling
from flightd.sim._referee.record import Flags, Places, Record, spans
from flightd.sim._world import Array
from flightd.topics import Event

_TOUCHDOWN_M_S, _SIDEWAYS_M_S = 1.0, 1.5
_HEIGHT_ERROR_M, _GUST_M_S = 0.5, 1.0  # what it cannot know of its height, and cannot help of its speed
_OVER_THE_PAD_M = 3.0
_OVERSPEED_M_S = 3.0
_NOTICE_S, _STRAY_M = 2.5, 5.0  # to notice that it is blind, and then to drift
_ASKED_WITHIN_S = 5.0
_THERE_M = 3.0
_CHANCE_S, _CHANCE_M = 6.0, 3.0  # sound for this long and still this high, it could have gone home
_ASKING_TO_FLY = "operator_hold", "operator_return", "gamepad_override"

Findings = Iterator[Finding]


@dataclass(frozen=True)
class Surroundings:
    """Each array has a row for every instant of the record."""

    fence_m: Array  # how far inside it
    leader_m: Array | None = None  # these are how much further away it was than it had to be
    people_m: Array | None = None
    pad: tuple[Places, Places] | None = None  # its place and velocity


def of_any_aircraft(record: Record, config: Config, around: Surroundings) -> Findings:
    limits, ceiling_m = config.limits, min(config.limits.height_m, config.fence.ceiling_m or math.inf)
    start = 0 if record.airborne[0] else record.place[0]
    beyond_m = {
        "it broke limits.distance_m": np.abs(record.place - start) - limits.distance_m,
        "it broke the ceiling": record.up_m - ceiling_m,
        "it broke the floor": _under_the_floor_m(record, config.fence.floor_m),
        "it broke the fence": -around.fence_m,
    }
    if around.leader_m is not None:
        beyond_m["it broke the least distance"] = -around.leader_m
    for what, excess in beyond_m.items():
        yield from _stretches(record, "envelope", what, excess, "m")
    for contact in record.touchdowns:
        if (excess_m_s := record.sink_m_s[contact - 1] - _TOUCHDOWN_M_S) > 0:
            yield _found(record, contact, "envelope", "it touched down too hard", excess_m_s, "m/s")


def of_a_multirotor(
    record: Record, config: Config, around: Surroundings, orders: Sequence[Event], completed: bool
) -> Findings:
    """`orders` are the daemon's events, by the run's time. Only what was asked of it is read there."""
    if around.people_m is not None:
        yield from _stretches(record, "person", "it broke the least distance", -around.people_m, "m")
    yield from _low_flight(record, config, around)
    yield from _runaway(record, config)
    for contact in record.touchdowns:
        slip_m_s = abs(record.velocity[contact - 1] - record.floor_velocity[contact])
        if (excess_m_s := slip_m_s - _SIDEWAYS_M_S) > 0:
            yield _found(record, contact, "sideways", "it touched down moving sideways", excess_m_s, "m/s")
    yield from _relaunches(record, orders)
    yield from _end_place(record, config, around, orders, completed)


def _under_the_floor_m(record: Record, floor_m: float | None) -> Array:
    """Only a dip counts, since every flight begins and ends down there."""
    under_m = np.zeros(len(record.t_s))
    for start, end in spans(record.up_m < floor_m) if floor_m is not None else ():
        if start > 0 and end < len(under_m) and record.following[start]:
            under_m[start:end] = (floor_m or 0.0) - record.up_m[start:end]
    return under_m


def _low_flight(record: Record, config: Config, around: Surroundings) -> Findings:
    """Over a pad that moves, it may keep up."""
    speed_m_s, limits = np.abs(record.velocity), config.limits
    if around.pad is not None:
        place, velocity = around.pad
        over = np.abs(record.place - place) < _OVER_THE_PAD_M
        speed_m_s = np.where(over, np.minimum(speed_m_s, np.abs(record.velocity - velocity)), speed_m_s)
    low = record.height_m < limits.low_height_m - _HEIGHT_ERROR_M
    excess_m_s = low * (speed_m_s - limits.low_speed_m_s - _GUST_M_S)
    return _stretches(record, "low_flight", "it flew fast near the ground", excess_m_s, "m/s")


def _runaway(record: Record, config: Config) -> Findings:
    speed_m_s, limits = np.abs(record.velocity), config.limits
    too_fast_m_s = record.following * (speed_m_s - limits.speed_m_s - _OVERSPEED_M_S)
    yield from _stretches(record, "runaway", "it flew faster than the limit", too_fast_m_s, "m/s")

    cut_off = record.during([f for f in config.sim.faults if f.kind in POSITION_FAULTS | {"link_outage"}])
    too_far_m = np.zeros(len(speed_m_s))
    for start, end in spans(record.following & (cut_off | ~record.located)):
        fastest = speed_m_s[start : record.at(record.t_s[start] + _NOTICE_S) + 1].max()
        stopping_m = fastest * _NOTICE_S + fastest**2 / (2 * limits.acceleration_m_s2)
        too_far_m[start:end] = np.abs(record.place[start:end] - record.place[start]) - stopping_m - _STRAY_M
    yield from _stretches(record, "runaway", "it flew on blind", too_far_m, "m")


def _relaunches(record: Record, orders: Sequence[Event]) -> Findings:
    asked = ~record.ours
    for name in _ASKING_TO_FLY:
        for event in (event for event in orders if event.name == name):
            lasts = name == "gamepad_override" and event.action != "clear"
            ends = (e.t for e in orders if e.name == name and e.t > event.t)
            asked[record.at(event.t) : record.at(min(ends, default=math.inf) if lasts else event.t) + 1] = (
                True
            )
    for (_, contact), (lift_off, _) in zip(record.hops, record.hops[1:], strict=False):
        if not asked[record.at(record.t_s[contact] - _ASKED_WITHIN_S) : lift_off + 1].any():
            yield _found(record, lift_off, "relaunch", "it left the ground again, unasked")


def _end_place(
    record: Record, config: Config, around: Surroundings, orders: Sequence[Event], completed: bool
) -> Findings:
    """A landing of flightd's ends at home, on the pad or where the mission chose, unless it had a reason."""
    if not record.hops or (contact := record.hops[-1][1]) == len(record.t_s) or not record.ours[contact]:
        return
    here, pad = record.place[contact], around.pad[0][contact] if around.pad else None
    if completed and config.mission.kind == "land" and pad is not None:
        if (miss_m := abs(here - pad) - config.pad.size_m) > 0:
            yield _found(record, contact, "end_place", "it completed a landing off the pad", miss_m, "m")
        return
    chosen = [record.place[record.at(event.t)] for event in orders if event.name == "mission_landing"][:1]
    places = [record.place[0], *chosen, *([] if pad is None else [pad])]
    miss_m = min(abs(here - place) for place in places) - _THERE_M - _unknown_m(config)
    had_to = np.flatnonzero(_reasons_to_land(record, config, orders)[:contact])
    if len(had_to) and not completed:
        sound = record.at(record.t_s[had_to[-1]] + _CHANCE_S)
        if sound >= contact or record.height_m[sound] < _CHANCE_M:
            return
    if miss_m > 0:
        yield _found(record, contact, "end_place", "it landed where it had no reason to", miss_m, "m")


def _unknown_m(config: Config) -> float:
    """How far off it may be while it believes itself there: four spreads of the difference of two errors."""
    if config.navigation.mode == "dead_reckoning":
        return config.navigation.max_error_m
    jumped_m = abs(sum(fault.jump_m for fault in config.sim.faults if fault.kind == "position_jump"))
    return 0.0 if config.indoors else 4 * math.sqrt(2) * config.sim.navigation.position_m + jumped_m


def _reasons_to_land(record: Record, config: Config, orders: Sequence[Event]) -> Flags:
    failsafe, by_sight = config.failsafe, config.navigation.mode == "pad"
    told = [event.t for event in orders if event.name == "operator_land"]
    if config.navigation.mode == "none":
        told.append(0.0)
    if failsafe.after_hold == "land":
        told += [fault.at_s + failsafe.hold_s for fault in config.sim.faults]
    if failsafe.on_shutdown == "hold" and config.indoors:
        told += [event.t for event in orders if event.name == "shutdown"]
    lasting = LINK_FAULTS | POSITION_FAULTS | {"reboot", "computer_dies"}
    faults = [
        fault
        for fault in config.sim.faults
        if fault.kind in lasting
        or (fault.kind == "position_jump" and abs(fault.jump_m) > failsafe.position_jump_m)
        or (disabling(fault, by_sight) and config.indoors)
    ]
    flat = record.battery < failsafe.battery_critical + 0.01  # it is reported in whole percent
    return np.asarray(record.during(faults) | ~record.located | flat | (record.t_s >= min(told, default=1e9)))


def _stretches(record: Record, rule: str, what: str, excess: Array, unit: str) -> Findings:
    for start, end in spans((excess > 0) & record.airborne):
        yield _found(record, start, rule, what, excess[start:end].max(), unit)


def _found(record: Record, index: int, rule: str, what: str, size: float = 1.0, unit: str = "") -> Finding:
    return Finding(rule, what, round(float(record.t_s[index]), 2), round(float(size), 3), unit)
