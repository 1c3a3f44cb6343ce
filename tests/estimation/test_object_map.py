import numpy as np
import pytest
import shapely
from shapely import Point, affinity, box

from estimation import _vote_grid
from estimation.object_map import GroundView, MapSettings, ObjectMap
from estimation.shapes import polygons


def view(north, east, objects, error=(0, 0)):
    """What a 14 x 24 m view shows from 20 m, laid down with a pose error."""
    footprint = box(north - 7, east - 12, north + 7, east + 12)
    whole = [shape for shape in objects if footprint.contains(shape)]
    cut = [part for shape in objects if shape not in whole for part in polygons(shape & footprint)]
    moved = [
        tuple(affinity.translate(shape, *error) for shape in group) for group in ([footprint], whole, cut)
    ]
    return GroundView((north, east, 20.0), moved[0][0], moved[1], moved[2])


def fly(objects, lanes, settings=None):
    ground = ObjectMap(settings or MapSettings(), 20.0)
    for east, error in lanes:
        for north in np.arange(-25, 25, 0.5):
            ground.add(view(north, east, objects, error))
    return ground.snapshot()


def test_a_small_floe_that_two_lanes_misplace_is_one_object_of_its_true_size():
    floe = Point(0, 8).buffer(0.45)
    (found,) = fly([floe], [(0, (0.55, 0)), (16, (-0.55, 0))]).objects  # the sightings do not even touch
    assert found.area_m2 == pytest.approx(floe.area)
    assert found.position_ne == pytest.approx((0, 8), abs=0.05)
    assert found.whole


def test_neighbours_closer_than_the_pose_error_stay_two():
    floes = [Point(0, 8).buffer(0.4), Point(1.0, 8).buffer(0.4)]
    objects = fly(floes, [(0, (0.3, 0)), (16, (-0.3, 0))]).objects
    assert sorted(found.position_ne[0] for found in objects) == pytest.approx([0, 1], abs=0.1)


def test_a_sheet_larger_than_a_view_is_one_object_and_keeps_its_pool_and_island():
    sheet = box(-15, -8, 15, 25) - Point(0, 0).buffer(4)
    large, island = fly([sheet, Point(0, 0).buffer(1)], [(0, (0.1, 0.1)), (16, (-0.1, -0.1))]).objects
    assert large.area_m2 == pytest.approx(sheet.area, rel=0.01)
    assert (large.size_class, large.whole, len(large.outline.interiors)) == ("solid ice", True, 1)
    assert island.area_m2 == pytest.approx(3.14, abs=0.02)


def test_ground_left_behind_is_packed_and_loses_nothing(monkeypatch):
    objects, lanes = [box(-15, -8, 15, 25)], [(0, (0.1, 0.1)), (16, (-0.1, -0.1))]
    plain, sizes, pack = fly(objects, lanes), [], _vote_grid._Tile.pack
    monkeypatch.setattr(_vote_grid, "_UNPACKED", 0)
    monkeypatch.setattr(_vote_grid._Tile, "pack", lambda tile: (pack(tile), sizes.append(len(tile._counts))))
    assert fly(objects, lanes) == plain
    assert len(sizes) > 10 and max(sizes) < 20_000


def test_an_object_that_runs_out_of_the_ground_seen_is_not_whole():
    (found,) = fly([box(-2, 10, 2, 20)], [(0, (0, 0))]).objects
    assert not found.whole
    assert found.area_m2 == pytest.approx(8, rel=0.03)


def test_glints_are_no_objects_even_in_a_long_hover():
    ground, rng = ObjectMap(MapSettings(), 20.0), np.random.default_rng(0)
    for _ in range(500):
        places = rng.uniform((-7, -12), (7, 12), (3, 2))
        ground.add(view(0, 0, list(shapely.buffer(shapely.points(places), 0.3))))
    assert ground.snapshot().objects == ()


def test_a_patch_seen_briefly_and_then_missed_in_plain_view_is_dropped():
    ground = ObjectMap(MapSettings(), 20.0)
    for frame in range(20):
        ground.add(view(0, 0, [Point(0, 0).buffer(1)] if frame < 4 else []))
    assert ground.snapshot().objects == ()


def test_ground_counts_as_seen_only_after_enough_views():
    ground, area = ObjectMap(MapSettings(), 20.0), box(-7, -12, 21, 12)
    for north in (0, 0, 0, 14, 14):
        ground.add(view(north, 0, []))
    assert ground.snapshot().coverage(area) == pytest.approx(0.5, abs=0.005)


def test_size_classes_follow_the_settings():
    floes = [box(-10, 0, -9, 1), box(0, 0, 2, 2), box(10, 0, 13, 3)]
    objects = fly(floes, [(0, (0, 0))], MapSettings(iceberg_from_m2=2, solid_ice_from_m2=8)).objects
    assert [(found.id, found.size_class) for found in objects] == [
        (1, "solid ice"),
        (2, "iceberg"),
        (3, "floe"),
    ]


def test_classes_can_have_any_names():
    floes = [box(-10, 0, -9, 1), box(0, 0, 2, 2)]
    objects = fly(floes, [(0, (0, 0))], MapSettings(classes={"tree": 3, "bush": 0})).objects
    assert [found.size_class for found in objects] == ["tree", "bush"]
    for classes in ({"tree": 3}, {"a": 0, "b": 0}, {}, {"": 0}):
        with pytest.raises(ValueError, match="classes"):
            MapSettings(classes=classes)


def test_an_objects_error_is_how_far_its_sightings_scatter():
    (found,) = fly([Point(0, 8).buffer(0.45)], [(0, (0.5, 0)), (16, (-0.5, 0))]).objects
    assert found.error_m == pytest.approx(0.5, abs=0.02)


def test_a_floe_that_dim_corners_cut_short_is_not_also_a_smaller_one():
    ground = ObjectMap(MapSettings(), 20.0)
    for frame in range(12):
        ground.add(view(0, 0 if frame < 8 else 9.5, [box(0, -2, 3 if frame < 8 else 1, 1)]))
    assert [found.area_m2 for found in ground.snapshot().objects] == [pytest.approx(9)]


def test_among_stills_two_sightings_count_though_they_are_not_running():
    ground, table = ObjectMap(MapSettings(min_views=2), 20.0, stills=True), Point(0, 0).buffer(1)
    for seen in ([table], [Point(4, 4).buffer(1)], [], [], [table]):
        ground.add(view(0, 0, seen))
    assert [found.position_ne for found in ground.snapshot().objects] == [pytest.approx((0, 0))]


def test_a_sheet_that_seemed_whole_and_smaller_in_some_views_is_one_sheet():
    ground, sheet = ObjectMap(MapSettings(), 20.0), box(-6, -5, 6, 15)
    for frame in range(20):
        ground.add(view(0, 0, [box(-6, -5, 6, 10)]) if frame < 6 else view(0, 14, [sheet]))
    assert [found.area_m2 for found in ground.snapshot().objects] == [pytest.approx(240, rel=0.02)]


def test_a_floe_that_touches_a_sheet_is_no_part_of_it():
    sheet, floe = box(-15, -8, 15, 4), box(0, 4, 4, 8)
    areas = [found.area_m2 for found in fly([sheet, floe], [(0, (0, 0))]).objects]
    assert areas == [pytest.approx(360, rel=0.01), pytest.approx(16)]
