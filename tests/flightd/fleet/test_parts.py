import pytest
import shapely

from estimation.object_map import MapSettings
from flightd.missions.survey._parts import outlines, snapshot_of
from flightd.topics import MapPart

AREA = shapely.box(0, 0, 100, 100)


def heard(seen, *whole):
    part = MapPart(
        0.0, "", "bravo", 1, 1, False, outlines(seen), tuple(o for w in whole for o in outlines(w)), ()
    )
    return snapshot_of(part, MapSettings(), AREA, 20.0)


def test_a_map_survives_the_wire_less_what_lies_far_away():
    ring = shapely.Point(5, 5).buffer(3) - shapely.Point(5, 5).buffer(1)
    snapshot = heard(AREA, ring, shapely.Point(5000, 5).buffer(3))
    assert snapshot.seen.equals(AREA)
    assert [found.area_m2 for found in snapshot.objects] == pytest.approx([ring.area], rel=1e-3)


def test_ground_seen_that_is_implausibly_intricate_does_not_count():
    holes = shapely.buffer(
        shapely.points([(n, e) for n in range(2, 99, 3) for e in range(2, 99, 3)]), 1, quad_segs=2
    )
    assert heard(AREA - shapely.union_all(holes[:100])).seen.area > 9000
    assert heard(AREA - shapely.union_all(holes)).seen.is_empty


def test_each_label_stays_with_its_outline_when_another_is_dropped():
    far, car, boat = (outlines(shapely.box(north, 0, north + 4, 2)) for north in (5000, 10, 20))
    part = MapPart(0.0, "", "bravo", 1, 1, False, (), far + car, boat, labels=("cow", "car", "boat"))
    found = snapshot_of(part, MapSettings(), AREA, 20.0).objects
    assert [(each.size_class, each.whole) for each in found] == [("car", True), ("boat", False)]
