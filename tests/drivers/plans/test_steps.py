import math
import re

import pytest

from drivers.plans import (
    AltFrame,
    ChangeSpeed,
    Delay,
    GoTo,
    Land,
    Return,
    SetHeading,
    TakeOff,
    flyable_steps,
    refusals,
)
from estimation.inputs import InputError
from tests.support.plans import SQUARE, feature, geojson, lon_lat, row, waypoint, wpl


def test_each_item_becomes_its_step(load):
    text = wpl(
        row(22, alt=10),
        row(178, 1, 4.5),
        waypoint(0, 2.5),
        row(19, 3, alt=440, frame=0),
        row(115, 90),
        row(115, 30, 0, -1, 1),
        row(93, 7),
        row(178, 0, -2),
        row(21, at=SQUARE[1]),
    )
    assert flyable_steps(load(text)) == (
        TakeOff("line 3", 10, AltFrame.RELATIVE),
        ChangeSpeed("line 4", 4.5),
        GoTo("line 5", SQUARE[0], 20.5, AltFrame.RELATIVE, hold_s=2.5),
        GoTo("line 6", None, 440, AltFrame.AMSL, hold_s=3),
        SetHeading("line 7", math.radians(90)),
        SetHeading("line 8", math.radians(-30), relative=True),
        Delay("line 9", 7),
        ChangeSpeed("line 10", None),
        Land("line 11", SQUARE[1]),
    )


def test_jumps_are_unrolled(load):
    text = wpl(waypoint(0), waypoint(1), row(177, 1, 2), waypoint(2), row(177, 4, 1), row(177, 1, 0), row(20))
    *moves, last = flyable_steps(load(text))
    assert [SQUARE.index(step.position_deg) for step in moves] == [0, 1, 0, 1, 0, 1, 2, 2]
    assert last == Return("line 9")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([waypoint(0), row(183, 9, 1500)], "line 4: flightd cannot fly DO_SET_SERVO"),
        ([row(177, 3, 1), row(4242), waypoint(0)], "line 4: flightd cannot fly command 4242"),
        ([waypoint(0, frame=10)], "line 3: flightd has no terrain"),
        ([waypoint(0, frame=1)], "line 3: frame 1 does not give latitude"),
        ([row(21, at=(5, 5), frame=1)], "line 3: frame 1 does not give latitude"),
        ([waypoint(0, alt=0)], "line 3: altitude 0"),
        ([waypoint(0, -1)], "line 3: the hold time is negative"),
        ([row(22, alt=100, frame=0)], "line 3: the take-off ends 300 m below home"),
        ([row(178, 2, 1)], "line 3: flightd changes only the speed over the ground"),
        ([row(178, 1, 0)], "line 3: the speed is 0"),
        ([row(93, -1, 12)], "line 3: flightd does not wait for a time of day"),
        ([waypoint(0), row(177, 1, -1)], "line 4: a jump needs a whole, finite repeat count"),
        ([waypoint(0), row(177, 1, 1e9)], "line 4: the jump makes the route longer"),
        ([waypoint(0), row(177, 1, 1), row(177, 1, 1)], "line 4: this jump is inside another's loop"),
        ([row(20), waypoint(0)], "line 4: it would never be flown: the flight ends at line 3"),
        ([waypoint(0), row(22, alt=5)], "line 4: a take-off, but"),
        ([], "there is no route"),
    ],
)
def test_what_cannot_be_flown_is_refused(load, rows, message):
    with pytest.raises(InputError, match=re.escape(message)):
        flyable_steps(load(wpl(*rows)))


def test_every_refusal_is_listed(load):
    plan = load(wpl(row(183), waypoint(0), row(206)))
    assert [refusal.partition(":")[0] for refusal in refusals(plan)] == ["line 3", "line 5"]


def test_the_missions_height_serves_only_a_line_without_altitudes(load):
    def line(altitude, **properties):
        return load(geojson(feature("LineString", lon_lat(SQUARE, altitude), **properties)))

    assert flyable_steps(line(0), 25)[1] == GoTo("feature 1, point 2", SQUARE[1], 25, AltFrame.RELATIVE)
    assert flyable_steps(line(30, alt_frame="relative"), 25)[1].alt_m == 30
    assert "no altitude" in refusals(line(0))[0]
    assert "Set alt_frame" in refusals(line(30), 25)[0]
