import pytest
from shapely import Point, affinity, box

from estimation.map_merge import _merge, _stitch, merge_maps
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


def stitched(*outlines, gps_error=(2.0, -3.0), reach_m=8.0):
    """The second flight saw a strip of the first one's ground again, and put all that it saw elsewhere."""
    first, second = box(-50, -50, 50, 4), affinity.translate(box(-50, -4, 50, 50), *gps_error)
    moved = [affinity.translate(shape, *gps_error) for shape in outlines]
    maps = [
        seeing(ground, *filter(ground.intersects, shapes))
        for ground, shapes in ((first, outlines), (second, moved))
    ]
    return _stitch(maps, MapSettings(), 20.0, reach_m)


@pytest.mark.parametrize(
    "on_the_seam", [disc(0, 0), disc(0, 4, 2), disc(0, 0, 10)], ids=["whole", "cut", "sheet"]
)
def test_one_object_on_a_seam_joins_two_flights_half_way(on_the_seam):
    floes = on_the_seam, disc(30, -30), disc(-30, 30)
    outcome = stitched(*floes)
    found = sorted(outcome.snapshot.objects, key=lambda floe: floe.position_ne)
    true = sorted(floes, key=lambda floe: floe.centroid.x)
    assert [floe.position_ne for floe in found] == [
        pytest.approx((floe.centroid.x + 1, floe.centroid.y - 1.5), abs=0.15) for floe in true
    ]
    assert [floe.area_m2 for floe in found] == pytest.approx([floe.area for floe in true], rel=0.02)
    assert all(floe.whole for floe in found) and not outcome.unmatched and not outcome.untied
    assert outcome.snapshot.seen.bounds == pytest.approx((-49, -51.5, 51, 48.5), abs=0.15)


def test_a_seam_with_nothing_on_it_moves_nothing():
    outcome = stitched(disc(0, -20), disc(0, 20))
    assert outcome.untied == [1] and not outcome.shifts.any() and len(outcome.snapshot.objects) == 2


def test_a_row_of_objects_that_are_all_alike_is_not_guessed_at():
    outcome = stitched(*(disc(north, 0) for north in range(-40, 41, 4)))
    assert outcome.unmatched == [1] and not outcome.shifts.any()


def test_flights_that_lie_too_far_apart_are_not_matched():
    assert stitched(disc(0, 0), disc(20, 1, 1), gps_error=(12.0, 0.0)).unmatched == [1]
