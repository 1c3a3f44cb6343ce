import itertools
import math

import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import floyd_warshall
from shapely import LineString, Point, Polygon, box

from control import _detour
from control.fence import Fence, FenceError, circle
from control.path import PathFollower
from estimation.state import Position

FIELD, BARN = box(-100, -100, 100, 100), box(-20, -20, 20, 30)
ACCELERATION, RESPONSE_S, TICK_S = 2.0, 0.7, 0.05
seeds = st.integers(0, 2**32)


def field(*exclusions):
    exclusions = exclusions or [BARN]
    return Fence(
        [FIELD], exclusions, -2, -50, margin_m=4, names=["the field", *["the barn"] * len(exclusions)]
    )


def star(rng, centre, smallest_m, largest_m):
    count = rng.integers(4, 10)
    angles = (np.arange(count) + rng.uniform(0, 0.9, count)) * math.tau / count
    return Polygon(
        centre + rng.uniform(smallest_m, largest_m, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    )


class World:
    """Concave zones that overlap as they fall."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.margin_m = rng.uniform(0.5, 5)
        self.inclusions = [star(rng, (0, 0), 70, 130) for _ in range(rng.integers(3))]
        self.exclusions = [star(rng, rng.uniform(-60, 60, 2), 2, 30) for _ in range(rng.integers(2, 7))]
        self.fence = Fence(self.inclusions, self.exclusions, 0, -40, margin_m=self.margin_m)

    def gap_m(self, points):
        """From a track to forbidden ground, by the zones alone."""
        track = LineString([point[:2] for point in (points[0], *points)])
        outsides = [box(-999, -999, 999, 999) - zone for zone in self.inclusions]
        return min(zone.distance(track) for zone in outsides + self.exclusions)

    def anywhere(self):
        return (*self.rng.uniform(-90, 90, 2).tolist(), self.rng.uniform(-35, -5))

    def allowed(self):
        return self.fence.nearest_allowed(self.anywhere())


def length_m(route):
    return sum(math.dist(a[:2], b[:2]) for a, b in itertools.pairwise(route))


def brute_force_m(region, start, goal):
    """Over every line between vertices."""
    nodes = np.array([start[:2], goal[:2], *shapely.get_coordinates(region)])
    lines = shapely.linestrings(list(itertools.product(nodes, nodes)))
    region = region.buffer(1e-6)
    shapely.prepare(region)
    lengths = np.where(shapely.covers(region, lines), shapely.length(lines) + 1e-7, 0)
    return floyd_warshall(lengths.reshape(len(nodes), -1))[0, 1]


def fly(fence, position, command, seconds, noise_m_s=0.0):
    """A point mass that lags, and cannot brake harder than it claims."""
    position, velocity, rng = np.array(position, float), np.zeros(3), np.random.default_rng(0)
    track = []
    for t in np.arange(0, seconds, TICK_S):
        measured = tuple(velocity + rng.normal(0, noise_m_s, 3))
        if (wanted := command(t, tuple(position), measured)) is None:
            break
        push = (
            fence.slow(tuple(position), measured, wanted, ACCELERATION, RESPONSE_S) - velocity
        ) / RESPONSE_S
        for axes in (push[:2], push[2:]):
            axes *= ACCELERATION / max(math.hypot(*axes), ACCELERATION)
        position += velocity * TICK_S
        velocity += push * TICK_S
        track.append(position.copy())
    return np.array(track)


@given(seeds)
def test_no_route_enters_a_zone_or_its_margin(seed):
    world = World(seed)
    for _ in range(5):
        start, goal = world.allowed(), world.allowed()
        try:
            route = world.fence.route([start, goal])
        except FenceError:
            parts = shapely.get_parts(world.fence.allowed)
            assert not any(
                all(part.distance(Point(end[:2])) < 1e-6 for end in (start, goal)) for part in parts
            )
        else:
            assert (route[0], route[-1]) == (start, goal)
            assert world.gap_m(route) >= 0.99 * world.margin_m


@settings(max_examples=20)
@given(seeds)
def test_routes_are_shortest(seed):
    world = World(seed)
    start, goal = world.allowed(), world.allowed()
    shortest_m = brute_force_m(world.fence.allowed, start, goal)
    if math.isfinite(shortest_m):
        assert length_m(world.fence.route([start, goal])) <= shortest_m + 1e-3


@settings(max_examples=30)
@given(seeds)
def test_clipping_keeps_all_allowed_ground_and_no_other(seed):
    world = World(seed)
    lanes = [world.anywhere() for _ in range(5)]
    kept = LineString([point[:2] for point in lanes]) & world.fence.allowed
    try:
        route = world.fence.clip(lanes)
    except FenceError:
        assert len(shapely.get_parts(world.fence.allowed)) > 1
    else:
        assert bool(route) == (not kept.is_empty)
        if route:
            assert world.gap_m(route) >= 0.99 * world.margin_m
            assert LineString([point[:2] for point in route]).buffer(0.01).covers(kept)


@settings(max_examples=12)
@given(seeds)
@example(83)  # presses on a wall at a shallow angle, which invites creeping up to it
def test_no_commands_can_breach(seed):
    world = World(seed)
    commands = world.rng.uniform(-12, 12, (30, 3)).tolist()
    period_s = world.rng.choice([1, 4, 10])
    track = fly(world.fence, world.allowed(), lambda t, *_: commands[int(t / period_s)], 30)
    assert world.gap_m(track) > world.margin_m / 5
    assert track[:, 2].min() > -40 and track[:, 2].max() < 0


def test_screening_the_lines_of_sight_changes_no_detour(monkeypatch):
    rng = np.random.default_rng(0)
    region = FIELD - shapely.union_all([star(rng, rng.uniform(-90, 90, 2), 2, 12) for _ in range(40)])
    plain = _detour.Detours(region)
    monkeypatch.setattr(_detour, "_SCREEN_FROM", 1)
    screened = _detour.Detours(region)
    assert (plain._graph != screened._graph).nnz == 0
    ends = [tuple(end) for end in rng.uniform(-100, 100, (60, 2)) if region.contains(Point(end))]
    ways = [plain.between(*pair) for pair in itertools.pairwise(ends)]
    assert any(ways) and ways == [screened.between(*pair) for pair in itertools.pairwise(ends)]


def test_zones_with_too_many_lines_of_sight_are_refused(monkeypatch):
    monkeypatch.setattr(_detour, "_MAX_LINES", 20)
    with pytest.raises(ValueError, match="more than 20 lines of sight"):
        field(*(Point(north, north**2 / 100).buffer(2) for north in (-60, -20, 20, 60)))


def test_a_detour_round_a_circle_is_as_long_as_geometry_says():
    route = Fence([], [circle((0, 0), 26, exclusion=True)], margin_m=4).route([(-50, 0, -10), (50, 0, -30)])
    assert length_m(route) == pytest.approx(2 * 40 + 30 * 2 * math.asin(30 / 50), rel=0.003)
    for flown in range(2, len(route)):
        assert route[flown - 1][2] == pytest.approx(-10 - 20 * length_m(route[:flown]) / length_m(route))


def test_a_detour_takes_the_nearer_side_with_few_corners():
    corners = field().route([(-60, 0, -10), (60, 0, -10)])[1:-1]
    assert 2 <= len(corners) <= 4 and all(east < -20 for _, east, _ in corners)


@pytest.mark.parametrize("radius_m", [0.5, 30, 5000])
def test_circles_err_on_the_safe_side(radius_m):
    around, within = (circle((3, 4), radius_m, exclusion=side).exterior for side in (True, False))
    assert around.distance(Point(3, 4)) == pytest.approx(radius_m)
    assert within.hausdorff_distance(Point(3, 4)) == pytest.approx(radius_m)
    assert within.distance(Point(3, 4)) >= radius_m - min(0.5, 0.005 * radius_m)


@pytest.mark.parametrize(
    ("position", "breach", "clearance_m"),
    [
        ((50, 0, -20), None, 18),
        ((23, 0, -20), None, 3),
        ((15, 0, -20), "inside the barn", -5),
        ((101, 0, -20), "outside the field", -1),
        ((50, 0, -1), "1.0 m below the floor", -1),
        ((50, 0, -52), "2.0 m above the ceiling", -2),
    ],
)
def test_a_breach_is_named_and_measured(position, breach, clearance_m):
    assert (field().breach(position), field().clearance_m(position)) == (breach, clearance_m)


def test_inclusions_intersect_and_none_is_no_limit():
    assert Fence([FIELD, BARN], margin_m=1).breach((50, 0, 0)) == "outside inclusion 2"
    assert Fence(margin_m=1).clearance_m((5e4, 0, -900)) == math.inf
    with pytest.raises(ValueError, match="no room"):
        Fence([BARN, box(50, 50, 60, 60)], margin_m=1)


@pytest.mark.parametrize(
    ("goal", "reason"),
    [
        ((0, 0, -20), "inside the barn"),
        ((22, 0, -20), "2.0 m from the edge of the barn"),
        ((50, 0, -48), "2.0 m from the ceiling"),
        ((80, 0, -20), "cut off"),
        ((math.nan, 0, -20), "unknown position"),
    ],
)
def test_a_goal_is_refused_by_its_index(goal, reason):
    with pytest.raises(FenceError, match=reason) as refusal:
        field(BARN, box(60, -95, 65, 95)).route([(-50, 0, -20), (-50, 50, -20), goal])
    assert refusal.value.index == 2


def test_a_goal_just_beyond_the_margin_of_a_corner_is_reached():
    goal = (22.9, 32.9, -20)
    assert not field().allowed.covers(Point(goal[:2]))
    assert field().route([(-50, -50, -20), goal])[-1] == goal


@pytest.mark.parametrize("north", [15, 22])
def test_a_route_first_climbs_and_leaves_by_the_shortest_way(north):
    assert field().route([(north, 0, 0), (-50, 0, -20)])[:3] == [(north, 0, 0), (north, 0, -6), (24, 0, -6)]


def test_the_way_out_of_an_alley_is_along_it():
    walls = box(-50, 1, 60, 2), box(-50, -2, 60, -1)
    route = field(*walls).route([(0, 0, -20), (0, 50, -20)])
    assert not LineString([point[:2] for point in route]).intersects(shapely.union_all(walls))


def test_it_slides_along_a_wall_and_stops_in_the_corner():
    track = fly(field(), (90, -60, -20), lambda *_: (6, 5, -2), 45, noise_m_s=0.05)
    assert track[round(20 / TICK_S), 1] > 25
    assert track[-1] == pytest.approx((98, 98, -48), abs=0.3)
    assert track[:, :2].max() < 98.5 and track[:, 2].min() > -48.5


def test_in_a_breach_only_the_way_out_is_open():
    def slowed(position, wanted):
        return field().slow(position, (0, 0, 0), wanted, ACCELERATION, RESPONSE_S)

    assert slowed((15, 0, -20), (-3, 2, 0)) == (0, 0, 0)
    assert slowed((15, 0, -20), (3, 2, 0)) == (3, 0, 0)
    assert [slowed((50, 0, -55), (0, 0, down))[2] for down in (-1, 1)] == [0, 1]
    assert slowed((50, 0, -20), (math.nan, 1, 0)) == (0, 0, 0)


def test_a_route_flown_at_the_margin_is_hardly_slowed():
    fenced = field(BARN, circle((60, -50), 15, exclusion=True))
    route = fenced.route([(-60, 0, -20), (60, 0, -20), (60, -96, -20), (-96, -96, -46)])

    def ticks(fence):
        follower = PathFollower(route, 8, ACCELERATION, RESPONSE_S)

        def command(t, position, velocity):
            target = follower.step(t, Position(t, position, velocity))
            return target and target.velocity_ned

        return len(fly(fence, route[0], command, 200))

    assert ticks(fenced) < 1.1 * ticks(Fence(margin_m=1))
