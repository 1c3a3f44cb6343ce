import math
from itertools import pairwise

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import LineString, Point, Polygon, affinity, box

from control.coverage import best_heading, lawnmower, length, spiral


@st.composite
def areas(draw):
    """Ragged and mostly concave."""
    radii = np.array(draw(st.lists(st.floats(8, 80), min_size=3, max_size=12)))
    angles = np.linspace(0, math.tau, len(radii), endpoint=False)
    return Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))


@given(areas(), st.floats(4, 40), st.floats(-math.pi, math.pi))
def test_lanes_cover_any_area_at_any_heading(area, spacing, heading):
    route = lawnmower(area, spacing, heading, (0, 0))
    lanes = [LineString(ends) for ends in zip(route[::2], route[1::2], strict=True)]
    swept = shapely.union_all([lane.buffer(spacing / 2 + 1e-6, cap_style="flat") for lane in lanes])
    assert area.difference(swept).area < 1e-6 * area.area
    for lane in lanes:
        north, east = np.subtract(*lane.coords)
        assert north * math.sin(heading) - east * math.cos(heading) == pytest.approx(0, abs=1e-6)


@given(areas(), st.floats(6, 40))
def test_a_spiral_covers_any_area(area, spacing):
    swept = LineString(spiral(area, spacing, (0, 0))).buffer(spacing / 2 / 0.7)  # the default overlap
    assert area.difference(swept).area < 0.005 * area.area


def test_a_spiral_works_outwards():
    radii = [math.hypot(*point) for point in spiral(Point(0, 0).buffer(50), 10, (0, 0))]
    assert all(later > earlier - 0.6 for earlier, later in pairwise(radii))
    assert radii[-1] == pytest.approx(45, abs=0.1)


def test_a_rectangle_takes_no_more_than_it_must():
    area = affinity.rotate(box(0, 0, 100, 30), 40, origin=(0, 0))
    heading = best_heading(area)
    assert math.degrees(heading) == pytest.approx(40)
    assert length(lawnmower(area, 10, heading, (0, 0))) == pytest.approx(3 * 100 + 2 * 10)


@given(areas())
def test_no_side_gives_fewer_lanes_than_the_best_heading(area):
    def width(heading):
        return np.ptp(shapely.get_coordinates(area) @ [-math.sin(heading), math.cos(heading)])

    sides = np.diff(shapely.get_coordinates(area.convex_hull), axis=0)
    assert width(best_heading(area)) == pytest.approx(
        min(width(math.atan2(e, n)) for n, e in sides), abs=1e-5
    )


def test_hundreds_of_lanes_around_a_lake_are_each_flown_once():
    area = box(0, 0, 300, 200) - box(100, 50, 200, 150)
    route = lawnmower(area, 1, 0, (0, 0))
    assert len(set(route)) == len(route) == 2 * 300
    assert area.area < length(route) < 1.02 * area.area
