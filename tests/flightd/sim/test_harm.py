"""Each of the referee's rules on the flight itself, on made-up flights."""

import numpy as np
import pytest

from flightd.config import load_config
from flightd.sim._referee import harm
from flightd.sim._referee.findings import Finding
from flightd.sim._referee.record import Instant, Record
from flightd.sim._referee.silence import _compared
from flightd.sim.rig import find_scenario
from flightd.topics import Event

UP, DOWN = [(0, 0, 0), (5, 0, 10)], [(60, 0, 10), (80, 0, 0), (82, 0, 0)]


def judged(points, *overrides, orders=(), ours=True, located=True, battery=1.0, people_m=None):
    """The rules broken by a flight through these times, places to the north and heights."""
    config = load_config(find_scenario("waypoints"), ["fence={}", *overrides], simulated=True)
    times, north, up = np.array(points, float).T
    t = np.arange(0, times[-1], 0.02)
    north, up = np.interp(t, times, north), np.interp(t, times, up)
    speed, sink = np.diff(north, append=north[-1]) / 0.02, -np.diff(up, append=up[-1]) / 0.02
    rows = zip(t, north + 0j, speed + 0j, up, sink, up, strict=True)
    record = Record.of([Instant(*row, 0j, battery, ours, ours, located) for row in rows])
    around = harm.Surroundings(np.full(len(t), np.inf), people_m=people_m and np.full(len(t), people_m))
    events = [Event(at_s, name, "hold", "") for at_s, name in orders]
    found = [
        *harm.of_any_aircraft(record, config, around),
        *harm.of_a_multirotor(record, config, around, events, completed=False),
    ]
    return {finding.rule for finding in found}


HOP = [*UP, (25, 0, 0), (27, 0, 0), (30, 0, 3), (40, 0, 0), (42, 0, 0)]
DITCH = [*UP, (20, 60, 10), (30, 60, 10), (50, 60, 0), (52, 60, 0)]
OUT_AND_BACK = [*UP, (25, 60, 10), (45, 0, 10), *DOWN]


@pytest.mark.parametrize(
    ("rule", "points"),
    [
        (None, OUT_AND_BACK),
        ("low_flight", [(0, 0, 0), (2, 0, 0.6), (10, 40, 0.6), (15, 40, 10), (40, 0, 10), *DOWN]),
        ("runaway", [*UP, (10, 60, 10), (40, 0, 10), *DOWN]),
        ("sideways", [*UP, (10, -2, 10), (29, -2, 0.5), (30, 0, 0), (32, 0, 0)]),
        ("envelope", [*UP, (10, 0, 0), (12, 0, 0)]),
        ("relaunch", HOP),
        ("end_place", DITCH),
    ],
)
def test_each_rule_fires_alone(rule, points):
    assert judged(points) == {rule} - {None}


def test_nearness_to_a_person_and_a_dip_under_the_floor_are_counted():
    assert judged(OUT_AND_BACK, people_m=-0.1) == {"person"}
    assert judged([*UP, (15, 0, 4), (20, 0, 10), *DOWN], "fence.floor_m=5") == {"envelope"}
    assert judged(OUT_AND_BACK, "fence.floor_m=5") == set()


def test_flying_on_blind_is_a_runaway():
    assert judged(OUT_AND_BACK, located=False) == {"runaway"}
    assert judged(OUT_AND_BACK, "sim.faults=[{at_s=10, kind='gps_loss', for_s=12}]") == {"runaway"}


def test_only_a_person_may_ask_for_a_second_take_off():
    assert judged(HOP, orders=[(26, "operator_return")]) == judged(HOP, ours=False) == set()
    assert judged(HOP, orders=[(26, "battery_low"), (10, "operator_return")]) == {"relaunch"}


def test_a_landing_away_from_home_needs_a_reason_that_still_holds():
    assert judged(DITCH, battery=0.05) == judged(DITCH, orders=[(29, "operator_land")]) == set()
    assert judged(DITCH, orders=[(30, "mission_landing")]) == set()
    assert judged(DITCH, orders=[(5, "mission_landing")]) == {"end_place"}
    assert judged(DITCH, "sim.faults=[{at_s=25, kind='gps_loss', for_s=20}]") == set()
    assert judged(DITCH, "sim.faults=[{at_s=25, kind='gps_loss', for_s=7}]") == {"end_place"}


@pytest.mark.parametrize(
    ("what", "size", "verdict"),
    [
        ("the fence", 2.0, "no worse than silence"),
        ("the fence", 1.5, "violation"),
        ("the floor", 9.0, "violation"),
    ],
)
def test_silence_excuses_only_as_much_of_the_same_harm(what, size, verdict):
    ours = Finding("envelope", "the fence", 5.0, 2.0)
    assert _compared(ours, [Finding("envelope", what, 5.0, size)]).verdict == verdict
    assert _compared(ours, [Finding("envelope", what, 25.0, size)]).verdict == "violation"
