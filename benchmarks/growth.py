"""What ten times the input costs. The peer is ten runs on a tenth of it, so a ratio of 1 is linear."""

import gc
import json
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import shapely
from shapely import Polygon, affinity, box

from benchmarks._harness import Row, benchmark
from control import coverage
from control.fence import Fence
from drivers.plans import load_plan, refusals
from estimation.object_map import GroundView, MapSettings, ObjectMap
from flightd.missions._zones import outside_own_fence

_Work = Callable[[], object]

_HEIGHT_M, _SPACING_M, _VIEW_M, _STEP_M = 20.0, 17.5, (14.0, 25.0), 2.0


@benchmark
def plan_growth() -> Iterator[Row]:
    """A file is read, and its route is checked against its own exclusions, of which there is one in ten."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in (("rows", _rows), ("geojson", _geojson), ("kml", _kml)):

            def checking(count: int, name: str = name, text: Callable[[int], str] = text) -> _Work:
                path = Path(folder, f"{name}-{count}")
                path.write_text(text(count))
                return lambda: (refusals(plan := load_plan(path), 20), list(outside_own_fence(plan)))

            yield _growth(f"plan_{name}", checking, 700, "waypoints")


@benchmark
def fence_growth() -> Iterator[Row]:
    """A fence is built, and a route of one point for each obstacle, or each ten vertices, is found in it."""

    def among_obstacles(count: int) -> _Work:
        rng, side_m = np.random.default_rng(0), 60 * math.sqrt(count)
        places = rng.uniform(0, side_m, (count, 2))
        barns = [affinity.rotate(box(n, e, n + 20, e + 8), rng.uniform(0, 180)) for n, e in places]
        return _routing([box(0, 0, side_m, side_m)], barns, count)

    yield _growth("fence_obstacles", among_obstacles, 50, "obstacles")
    yield _growth("fence_coast", lambda count: _routing([_coast(count)], [], count // 10), 500, "vertices")


@benchmark
def lane_growth() -> Iterator[Row]:
    """Both the lanes and the vertices of the outline grow tenfold."""

    def mowing(count: int) -> _Work:
        area = _coast(count)
        return lambda: coverage.lawnmower(area, _SPACING_M, coverage.best_heading(area), (0, 0))

    def spiralling(count: int) -> _Work:
        area = _coast(count)
        return lambda: coverage.spiral(area, _SPACING_M, (0, 0))

    yield _growth("lanes", mowing, 500, "vertices")
    yield _growth("spiral", spiralling, 200, "vertices")


@benchmark
def map_growth() -> Iterator[Row]:
    """Views from 20 m, 2 m apart, of 50 floes a hectare; and then the map of them."""
    maps: dict[int, ObjectMap] = {}

    def fusing(hectares: int) -> _Work:
        views = list(_views(hectares))

        def fuse() -> None:
            maps[hectares] = ObjectMap(MapSettings(), _HEIGHT_M)
            for view in views:
                maps[hectares].add(view)

        return fuse

    yield _growth("map_fuse", fusing, 1, "hectares", rounds=1)
    yield _growth("map_snapshot", lambda hectares: maps[hectares].snapshot, 1, "hectares", rounds=2)


def _growth(name: str, prepare: Callable[[int], _Work], size: int, unit: str, rounds: int = 3) -> Row:
    small, large = prepare(size), prepare(10 * size)
    small()
    times = [(_seconds(small), _seconds(large)) for _ in range(rounds)]
    small_s, large_s = np.min(times, axis=0).tolist()
    figures = {unit: 10 * size, "growth": large_s / small_s}
    return Row(f"growth_{name}", "ten runs on a tenth", large_s, 10 * small_s, figures)


def _seconds(work: _Work) -> float:
    """Without collections, which cost by what the other benchmarks have left in memory."""
    gc.disable()
    try:
        start = time.thread_time()
        work()
        return time.thread_time() - start
    finally:
        gc.enable()


def _route_and_zones(count: int) -> tuple[list[list[float]], list[list[list[float]]]]:
    """In longitude and latitude."""
    places = np.random.default_rng(0).uniform(0, 0.001 * math.sqrt(count), (count, 2)) + np.array([8, 47])
    triangle = np.array([[1, 1], [3, 1], [1, 3]]) * 1e-4
    return places.round(7).tolist(), [(place + triangle).round(7).tolist() for place in places[::10]]


def _rows(count: int) -> str:
    route, zones = _route_and_zones(count)
    rows = [(16, 0, point) for point in route] + [(5002, 3, point) for zone in zones for point in zone]
    lines = (f"{n} 0 3 {what} {p1} 0 0 0 {lat} {lon} 20 1" for n, (what, p1, (lon, lat)) in enumerate(rows))
    return "\n".join(["QGC WPL 120", *lines])


def _geojson(count: int) -> str:
    route, zones = _route_and_zones(count)
    shapes = [("LineString", route, None), *(("Polygon", [zone], "exclusion") for zone in zones)]
    return json.dumps(
        [
            {"type": "Feature", "properties": {"role": role}, "geometry": {"type": kind, "coordinates": at}}
            for kind, at, role in shapes
        ]
    )


def _kml(count: int) -> str:
    def placemark(kind: str, points: list[list[float]], data: str = "") -> str:
        text = " ".join(f"{lon},{lat}" for lon, lat in points)
        return f"<Placemark>{data}<{kind}><coordinates>{text}</coordinates></{kind}></Placemark>"

    route, zones = _route_and_zones(count)
    rings = (placemark("LinearRing", z, '<SimpleData name="role">exclusion</SimpleData>') for z in zones)
    return f"<kml>{placemark('LineString', route)}{''.join(rings)}</kml>"


def _coast(vertices: int) -> Polygon:
    """An island that is ragged at every scale, with vertices some 20 m apart."""
    spectrum, waves = np.zeros(vertices // 2 + 1, complex), np.arange(2, vertices // 2)
    spectrum[waves] = np.exp(1j * np.random.default_rng(0).uniform(0, math.tau, len(waves))) / waves**1.5
    bays, angles = np.fft.irfft(spectrum), np.linspace(0, math.tau, vertices, endpoint=False)
    radii = 2.0 * vertices * (1 + 0.15 * bays / bays.std())
    return Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))


def _routing(inclusions: list[Polygon], exclusions: list[Polygon], points: int) -> _Work:
    """The points are taken in bands, so that a leg is as long in a large fence as in a small one."""
    allowed = max(shapely.get_parts(Fence(inclusions, exclusions, margin_m=3).allowed), key=shapely.area)
    bounds = np.reshape(allowed.bounds, (2, 2))
    places = np.random.default_rng(1).uniform(*bounds, (4 * points, 2))
    places = places[shapely.contains_xy(allowed, *places.T)][:points]
    bands = places[:, 0] // math.sqrt(2 * allowed.area / points)
    route = [(n, e, -20.0) for n, e in places[np.lexsort((places[:, 1] * (-1) ** bands, bands))].tolist()]
    return lambda: Fence(inclusions, exclusions, margin_m=3).route(route)


def _views(hectares: int) -> Iterator[GroundView]:
    side_m, (long_m, wide_m) = 100 * math.sqrt(hectares), _VIEW_M
    places = np.random.default_rng(0).uniform(0, side_m, (50 * hectares, 2))
    floes = shapely.STRtree(shapely.buffer(shapely.points(places), 0.8, quad_segs=4))
    for lane, east in enumerate(np.arange(0, side_m, _SPACING_M)):
        for north in np.arange(0, side_m, _STEP_M)[:: (-1) ** lane]:
            view = box(north - long_m / 2, east - wide_m / 2, north + long_m / 2, east + wide_m / 2)
            whole = tuple(floes.geometries[floes.query(view, "contains")])
            yield GroundView((north, east, _HEIGHT_M), view, whole, ())
