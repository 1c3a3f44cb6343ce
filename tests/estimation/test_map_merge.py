import pytest
from shapely import Point, box

from estimation.map_merge import _merge, merge_maps
from estimation.object_map import MappedObject, MapSettings, MapSnapshot, SizeClass

WEST, EAST = box(-50, -50, 50, 3), box(-50, -3, 50, 50)


def seeing(ground, *outlines):
    objects = (MappedObject(0, SizeClass.FLOE, shape & ground, ground.contains(shape)) for shape in outlines)
    return MapSnapshot(tuple(objects), ground)


def merged(*maps):
    return merge_maps(maps, MapSettings(), 20.0).objects


def disc(north, east, radius=0.5):
    return Point(north, east).buffer(radius)


def test_neighbours_on_the_border_stay_two_though_the_maps_disagree_by_half_their_distance():
    found = merged(seeing(WEST, disc(0, 0), disc(1.3, 0)), seeing(EAST, disc(0.7, 0), disc(2.0, 0)))
    assert sorted(floe.position_ne[0] for floe in found) == pytest.approx([0.35, 1.65])
    assert [floe.area_m2 for floe in found] == pytest.approx([disc(0, 0).area] * 2)


def test_a_piece_of_a_floe_that_another_saw_whole_is_no_second_floe():
    (floe,) = merged(seeing(WEST, disc(0.6, 3, 2)), seeing(EAST, disc(0, 3, 2)))
    assert floe.whole and floe.position_ne == pytest.approx((0, 3))


def test_a_sheet_that_neither_saw_whole_is_joined():
    (sheet,) = merged(seeing(WEST, disc(0, 0, 10)), seeing(EAST, disc(0.3, 0.3, 10)))
    assert (sheet.whole, sheet.size_class) == (True, SizeClass.SOLID_ICE)
    assert sheet.area_m2 == pytest.approx(314, rel=0.04)


def test_what_only_one_saw_is_kept_and_a_piece_at_the_edge_stays_a_piece():
    found = merged(seeing(WEST, disc(0, -20)), seeing(EAST, disc(0, 50, 3)), seeing(box(0, 0, 0, 0)))
    assert [floe.whole for floe in found] == [False, True]


def test_maps_whose_gps_errors_differ_by_metres_are_shifted_together():
    floes = [(-30, -1, 0.5), (-10, 1, 0.9), (12, 0, 1.3), (30, -1, 0.7)]
    everywhere = box(-50, -50, 50, 50)
    west = seeing(everywhere, *(disc(n + 2, e, r) for n, e, r in floes), disc(2, -20, 2))
    east = seeing(everywhere, *(disc(n - 2, e, r) for n, e, r in floes))
    found = sorted(floe.position_ne for floe in merged(west, east))
    assert found == [pytest.approx(place, abs=1e-6) for place in sorted([(0, -20), *(f[:2] for f in floes)])]


def test_objects_that_another_map_should_have_and_lacks_are_counted():
    everywhere = box(-50, -50, 50, 50)
    west, east = seeing(everywhere, disc(0, 0), disc(20, 0), disc(0, 49)), seeing(everywhere, disc(0.2, 0))
    outcome = _merge([west, east], MapSettings(), 20.0)
    assert (outcome.unconfirmed, outcome.shared) == (1, 2)
