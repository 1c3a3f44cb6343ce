import contextlib
import json
import math
import re
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from drivers.plans import AltFrame, CircleZone, Role, fence_items, rally_items, refusals, waypoints_text
from estimation.inputs import InputError
from tests.support.plans import (
    FENCE,
    FIELD_JSON,
    FIELD_KML,
    HOLE,
    PLAN,
    ROUTE,
    SQUARE,
    coordinates,
    feature,
    geojson,
    kml,
    lon_lat,
    poly,
    qgc,
    row,
    simple_item,
    waypoint,
    wpl,
    zipped,
)

BOW_TIE = [SQUARE[n] for n in (0, 2, 1, 3)]


def route_of(plan):
    return [(p.lat_deg, p.lon_deg, p.alt_m, p.alt_frame) for p in plan.waypoints]


def test_row_0_is_home_and_altitudes_keep_their_reference(load):
    plan = load(ROUTE)
    assert (plan.home.lat_deg, plan.home.alt_m) == (47, 400)
    assert [(item.place, item.command) for item in plan.items] == [
        ("line 3", 22),
        ("line 4", 16),
        ("line 5", 16),
        ("line 6", 20),
    ]
    assert route_of(plan) == [(*SQUARE[0], 20.5, AltFrame.RELATIVE), (*SQUARE[1], 430.25, AltFrame.AMSL)]


def test_a_take_off_in_row_0_is_not_lost(load):
    plan = load(ROUTE.replace("0\t0\t0\t16", "0\t0\t3\t22"))
    assert plan.home is None and plan.items[0].place == "line 2" and "row 0 should be home" in plan.notes[0]


def test_a_jump_follows_the_row_numbers_when_a_row_was_deleted(load):
    lines = wpl(waypoint(0), waypoint(1), waypoint(2), row(177, 2, 1)).splitlines()
    plan = load("\n".join(lines[:2] + lines[3:]))
    assert plan.items[-1].params[0] == 1 and "row 2 follows row 0" in plan.notes[0]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: f"Äcker 2\n{text}# Höhe\n".encode("cp1252"),
        lambda text: text.replace("\n", "\r\n\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(".", ","),
        lambda text: re.sub("[\t ]", ";", text.replace(".", ",")),
        lambda text: re.sub("[\t ]", ", ", text),
        lambda text: re.sub("[\t ]", ",", text).replace("\n", ",,\n"),
        lambda text: re.sub("[\t ]", "   ", text),
    ],
)
def test_rows_read_the_same_however_they_were_saved(load, saved):
    assert route_of(load(saved(ROUTE), "A.WAYPOINTS")) == route_of(load(ROUTE))
    assert load(saved(poly(SQUARE))).zones[0].vertices_deg == tuple(SQUARE)


def test_a_polygons_column_titles_give_the_order(load):
    text = "Longitude,Latitude\n" + "".join(f"{lon},{lat}\n" for lat, lon in SQUARE)
    assert load(text).zones[0].vertices_deg == tuple(SQUARE)


@pytest.mark.parametrize("name", ["old.FEN", "old.txt"])
def test_an_old_fence_starts_with_its_return_point(load, name):
    plan = load(poly([HOLE[0], *SQUARE, SQUARE[0]]), name)
    assert (plan.zones[0].role, plan.zones[0].vertices_deg) == (Role.INCLUSION, tuple(SQUARE))
    assert plan.fence_return.lat_deg == HOLE[0][0]


def test_a_polygon_may_span_the_antimeridian(load):
    notched = [(0.001, 179.999), (0.001, -179.998), (0.003, -179.998), (0.002, -179.999), (0.002, 179.999)]
    assert len(load(poly(notched)).zones[0].vertices_deg) == 5


def test_fence_rows_become_zones_and_are_written_back(load):
    plan = load(FENCE)
    assert plan.items == () and plan.zones[0].vertices_deg == tuple(SQUARE)
    assert plan.zones[1] == CircleZone("line 7", Role.EXCLUSION, HOLE[0], 12.5)
    again = load(waypoints_text(fence_items(plan)))
    assert (again.zones, again.fence_return) == (plan.zones, plan.fence_return)


def test_a_route_is_written_back(load):
    plan = load(ROUTE)
    assert load(waypoints_text(plan.items, plan.home)) == plan


def test_a_hole_in_an_inclusion_is_stored_as_an_exclusion(load):
    rings = [lon_lat(SQUARE), lon_lat(HOLE)]
    items = fence_items(load(geojson(feature("Polygon", rings, role="Inclusion"))))
    assert [(item.command, item.params[0]) for item in items] == [(5001, 4)] * 4 + [(5002, 3)] * 3
    with pytest.raises(InputError, match="feature 1: an autopilot cannot store an exclusion with a hole"):
        fence_items(load(geojson(feature("Polygon", rings, role="exclusion"))))


def test_a_plan_is_flattened_and_its_jumps_renumbered(load):
    plan = load(PLAN)
    assert [item.place for item in plan.items] == ["item 1", "item 2.1", "item 2.2", "item 3"]
    assert math.isnan(plan.items[0].params[3]) and plan.items[-1].params[0] == 2
    assert [zone.role for zone in plan.zones] == [Role.AREA, Role.EXCLUSION]
    assert [(item.command, item.frame, item.alt_m) for item in rally_items(plan)] == [(5100, 3, 15)]


def test_a_pattern_saved_without_waypoints_is_shown_but_refused(load):
    plan = load(qgc({"type": "ComplexItem", "complexItemType": "StructureScan", "polygon": SQUARE}))
    assert plan.zones[0].vertices_deg == tuple(SQUARE)
    assert refusals(plan)[0].startswith(
        "item 1: the file does not hold the waypoints of this 'StructureScan'"
    )


def test_an_old_mission_keeps_its_coordinates_apart(load):
    item = {
        "type": "missionItem",
        "id": 1,
        "command": 16,
        "frame": 3,
        "coordinate": [*SQUARE[0], 9],
        "param1": 2,
    }
    plan = load(
        json.dumps({"version": "1.0", "items": [item], "plannedHomePosition": {"coordinate": [47, 8, 3]}})
    )
    assert route_of(plan) == [(*SQUARE[0], 9, AltFrame.RELATIVE)]
    assert (plan.items[0].params[0], plan.home.alt_m) == (2, 3)


@pytest.mark.parametrize(
    "content",
    [
        FIELD_KML,
        f'\n<?xml version="1.0" encoding="UTF-16"?>{FIELD_KML}'.encode("utf-16"),
        FIELD_KML.encode("cp1252"),
        re.sub("<(/?)", r"<\1k:", FIELD_KML),
        FIELD_KML.replace(",", ", "),
        zipped(doc=FIELD_KML),
        FIELD_JSON,
        FIELD_JSON.encode("cp1252"),
        json.dumps(
            json.loads(FIELD_JSON) | {"crs": {"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}}
        ),
        json.dumps(
            {"type": "GeometryCollection", "geometries": [json.loads(FIELD_JSON)["features"][0]["geometry"]]}
        ),
    ],
    ids=range(10),
)
def test_a_drawn_field_keeps_its_hole(load, content):
    (zone,) = load(content).zones
    assert (zone.role, zone.vertices_deg, zone.holes_deg) == (Role.AREA, tuple(SQUARE), (tuple(HOLE),))


@pytest.mark.parametrize(
    ("mode", "altitude"),
    [
        ("clampToGround", (None, None)),
        ("absolute", (30, AltFrame.AMSL)),
        ("relativeToGround", (30, AltFrame.TERRAIN)),
    ],
)
def test_kml_lines_and_tracks_are_routes(load, mode, altitude):
    mode = f"<altitudeMode>{mode}</altitudeMode>"
    track = "".join(f"<gx:coord>{lon} {lat} 30</gx:coord>" for lat, lon in SQUARE)
    for shape in (
        f"<LineString>{mode}{coordinates(SQUARE, 30)}</LineString>",
        f"<gx:MultiTrack>{mode}<gx:Track>{track}</gx:Track></gx:MultiTrack>",
    ):
        plan = load(kml(shape, f"<Point>{coordinates(HOLE[:1])}</Point>"))
        assert route_of(plan) == [(*vertex, *altitude) for vertex in SQUARE]
        assert "taken as labels" in plan.notes[0]


def test_kml_data_gives_a_role_and_a_radius(load):
    data = '<Data name="role"><value>exclusion</value></Data><SimpleData name="radius_m">7</SimpleData>'
    plan = load(
        kml(f"<name>mast</name><ExtendedData>{data}</ExtendedData><Point>{coordinates(HOLE[:1])}</Point>")
    )
    assert plan.zones == (CircleZone('line 2 "mast"', Role.EXCLUSION, HOLE[0], 7),)


REFUSED = {
    "the file is empty": " \n",
    "not a text file": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "line 1: the header is missing": ROUTE.partition("\n")[2],
    "line 7: a second header": ROUTE * 2,
    "line 6: it has 10 values, and needs 12": ROUTE[:-5],
    "line 4: '20.5m' is not a number": ROUTE.replace("20.5", "20.5m"),
    "line 4: it mixes decimal points and commas": ROUTE.replace("20.5", "1,200"),
    "line 4: 'inf' is too large": ROUTE.replace("20.5", "inf"),
    "line 3: latitude 120, longitude 8 is not on Earth. They may be swapped": wpl(row(16, at=(120, 8))),
    "line 3: latitude nan": wpl(row(16, at=("NaN", 8))),
    "line 4: it jumps to 9, and no item": wpl(waypoint(0), row(177, 9, 1)),
    "line 3: the polygon declares 5 vertices but has 4": FENCE.replace("5001\t4", "5001\t5"),
    "line 7: the circle's radius is 0 m": FENCE.replace("12.5", "0"),
    "line 2: the polygon crosses itself at 47.0015000, 8.0015000": poly(BOW_TIE),
    "line 2: a polygon needs 3 different vertices, and this has 2": poly(SQUARE[:2] + SQUARE[:1]),
    "line 2: 'x47.001' is not a number": poly(SQUARE).replace("47.001", "x47.001", 1),
    "more than 10000 vertices": poly(SQUARE * 2600),
    "line 1: not valid JSON": PLAN[:-9],
    "not valid JSON: Expecting value": f"// mine\n{PLAN}",
    "Save the file as UTF-8": geojson(name="表").encode("cp932"),
    "item 1: params must have 7 numbers": qgc(simple_item(waypoint(0)[:-1], 1)),
    "fence polygon 1: inclusion must be true or false": qgc(geoFence={"polygons": [{"polygon": SQUARE}]}),
    "gives 'role' two different values": '{"role": "inclusion", "role": "exclusion"}',
    "feature 1 \"barn\": role is 'exclude'": geojson(
        feature("Polygon", [lon_lat(SQUARE)], name="barn", role="exclude")
    ),
    "hole lies outside shell": geojson(feature("Polygon", [lon_lat(HOLE), lon_lat(SQUARE)])),
    "crs: the coordinates are in 'EPSG:4269'": geojson(crs={"properties": {"name": "EPSG:4269"}}),
    "nested more than 64 deep": "[" * 100_000,
    "line 1: it is nested more than 64": "<kml>" * 100,
    "line 1: it declares an XML entity": '<!DOCTYPE kml [<!ENTITY a "aaaa">]><kml>&a;</kml>',
    "line 1: a NetworkLink is not followed": "<kml><NetworkLink/></kml>",
    "'gpx' is not KML": "<gpx/>",
    "more than 16 MB": zipped(doc=" " * (17 << 20)),
    "holds 2 KML files": zipped(doc=FIELD_KML, other=FIELD_KML),
    "not compressed as KMZ is": zipped(zipfile.ZIP_BZIP2, doc=FIELD_KML),
    "the archive is damaged": zipped(doc=FIELD_KML)[:-30],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_is_refused_by_place_and_cause(load, message):
    with pytest.raises(InputError, match=rf"file\.txt.*{re.escape(message)}"):
        load(REFUSED[message])


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([ROUTE, FENCE, poly(SQUARE), PLAN, FIELD_JSON, FIELD_KML]),
    st.randoms(use_true_random=True),
    st.sampled_from(
        ["", "null", "[]", "{}", "true", "NaN", "-1", "0", "1e999", "0.5", '"x"', "[[1]]", "177"]
    ),
)
def test_damage_is_refused_or_read_but_never_a_crash(load, text, random, replacement):
    token = random.choice(list(re.finditer(r'\[[^][]*\]|\{[^{}]*\}|"\w+"|[\w.]+', text)))
    with contextlib.suppress(InputError):
        refusals(load(text[: token.start()] + replacement + text[token.end() :]))


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(1, 89 * 10**7), st.integers(-18 * 10**8, 18 * 10**8)), min_size=1))
def test_any_route_comes_back_from_every_format(load, units):
    route = [(lat / 1e7, lon / 1e7) for lat, lon in units]
    rows = [row(16, at=point, alt=430, frame=0) for point in route]
    for text in (
        waypoints_text(load(wpl(*rows)).items),
        qgc(*(simple_item(cells, number) for number, cells in enumerate(rows))),
        geojson(feature("LineString", lon_lat(route, 430), alt_frame="amsl")),
        zipped(
            doc=kml(
                f"<LineString><altitudeMode>absolute</altitudeMode>{coordinates(route, 430)}</LineString>"
            )
        ),
    ):
        assert route_of(load(text)) == [(*point, 430, AltFrame.AMSL) for point in route]
