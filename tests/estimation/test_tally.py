"""Counting what a model finds, in one map and over several."""

import numpy as np
import pytest
import shapely
from shapely import affinity

from estimation._tally import Box
from estimation.map_merge import merge_maps
from estimation.object_map import GroundView, MapSettings, ObjectMap

HEIGHT_M = 40.0
ROW = [("car", shapely.box(2.5 * n, 0, 2.5 * n + 1.9, 4.5)) for n in range(20)]
WALKER = "person", shapely.box(10, 4.6, 10.5, 5.1)


def view(north, things, east=0.0):
    footprint = shapely.box(north - 15, east - 20, north + 15, east + 20)
    boxes = [
        Box(shown, footprint.contains(shape), label)
        for label, shape in things
        if (shown := shape & footprint).area > 0.3 * shape.area
    ]
    return GroundView((north, east, HEIGHT_M), footprint, (), (), 0.2, tuple(boxes))


def mapped(views):
    fused = ObjectMap(MapSettings(), HEIGHT_M)
    for each in views:
        fused.add(each)
    return fused.snapshot()


def as_a_model_sees(things, rng):
    """It misses three in ten, calls one car in five a truck, and its boxes shake and swell."""
    for label, shape in things:
        if rng.random() > 0.3:
            swollen = affinity.scale(shape, *rng.uniform(0.9, 1.4, 2))
            name = "truck" if label == "car" and rng.random() < 0.2 else label
            yield name, affinity.translate(swollen, *rng.normal(0, 0.2, 2))


@pytest.mark.parametrize("seed", range(4))
def test_a_row_of_parked_cars_and_a_person_beside_them_are_counted_once(seed):
    rng, there = np.random.default_rng(seed), np.arange(-15, 65, 3.0)
    snapshot = mapped(view(north, as_a_model_sees([*ROW, WALKER], rng)) for north in (*there, *there[::-1]))
    counts = snapshot.counts()
    assert len(snapshot.objects) == 21 and counts["person"] == 1 and counts["car"] >= 18
    norths = sorted(found.position_ne[0] for found in snapshot.objects if found.label != "person")
    assert norths == pytest.approx([shape.centroid.x for _, shape in ROW], abs=0.6)


def test_what_few_views_of_its_place_found_is_not_counted():
    assert mapped(view(0, ROW[:1] * (n >= 37)) for n in range(40)).objects == ()
    assert len(mapped(view(0, ROW[:1] * (n >= 30)) for n in range(40)).objects) == 1
    assert mapped(view(0, ROW[:1]) for _ in range(2)).objects == ()


def test_a_part_that_gets_a_box_of_its_own_is_not_counted():
    bonnet = "car", shapely.box(0, 0, 1.9, 1.5)
    (car,) = mapped(view(0, [ROW[0], bonnet][: 1 + n % 2]) for n in range(10)).objects
    assert car.outline.bounds == pytest.approx(ROW[0][1].bounds)


def test_a_ship_that_the_edge_cuts_is_one_and_whole_once_it_has_been_seen_so():
    ship = [("ship", shapely.box(0, 0, 26, 5))]
    (cut,) = mapped(view(north, ship) for north in (-6, -4, -2)).objects
    (whole,) = mapped(view(north, ship) for north in (-6, -4, -2, 13, 28, 30, 32)).objects
    assert not cut.whole and whole.whole and whole.outline.bounds == pytest.approx((0, 0, 26, 5))


def test_maps_that_overlap_count_what_they_share_once():
    def flight(norths, off_m):
        things = [(label, affinity.translate(shape, *off_m)) for label, shape in (*ROW, WALKER)]
        return mapped(view(north, things) for north in norths)

    maps = flight(range(-10, 20, 2), (0, 0)), flight(range(20, 60, 2), (0.5, 0.7)), mapped([view(0, [])])
    assert sum(len(each.objects) for each in maps) > 26
    assert merge_maps(maps, MapSettings(), HEIGHT_M).counts() == {"car": 20, "person": 1}
