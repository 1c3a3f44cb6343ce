"""Small plan files, written as ground stations and map editors write them."""

import io
import json
import zipfile

HOME = (0, 16, 0, 0, 0, 0, 47.0, 8.0, 400)
SQUARE = [(47.001, 8.001), (47.001, 8.002), (47.002, 8.002), (47.002, 8.001)]
HOLE = [(47.0014, 8.0014), (47.0014, 8.0016), (47.0016, 8.0015)]


def row(command, *params, at=(0, 0), alt=0, frame=3):
    return (frame, command, *params, *[0] * (4 - len(params)), *at, alt)


def waypoint(corner, *params, alt=20.5, frame=3):
    return row(16, *params, at=SQUARE[corner], alt=alt, frame=frame)


def wpl(*rows):
    """Row n is on line n + 2."""
    lines = ["\t".join(map(str, (index, 0, *cells, 1))) for index, cells in enumerate([HOME, *rows])]
    return "\n".join(["QGC WPL 110", *lines, ""])


def poly(vertices):
    return "#saved by Mission Planner\n" + "".join(f"{lat} {lon}\n" for lat, lon in vertices)


def lon_lat(vertices, *altitude):
    return [[lon, lat, *altitude] for lat, lon in vertices]


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def geojson(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members}, ensure_ascii=False)


def coordinates(vertices, altitude=0):
    return f"<coordinates>{' '.join(f'{lon},{lat},{altitude}' for lat, lon in vertices)}</coordinates>"


def kml(*placemarks):
    body = "\n".join(f"<Placemark>{content}</Placemark>" for content in placemarks)
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n{body}\n</Document></kml>'


def simple_item(cells, label):
    frame, command, *params = cells
    return {"type": "SimpleItem", "frame": frame, "command": command, "params": params, "doJumpId": label}


def qgc(*items, **sections):
    mission = {"version": 2, "plannedHomePosition": HOME[-3:], "items": items}
    return json.dumps({"fileType": "Plan", "version": 1, "mission": mission, **sections})


def zipped(compression=zipfile.ZIP_DEFLATED, **members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", compression) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.kml", text)
    return data.getvalue()


ROUTE = wpl(row(22, alt=10), waypoint(0), waypoint(1, frame=0, alt=430.25), row(20))
FENCE = wpl(*(row(5001, 4, at=v) for v in SQUARE), row(5004, 12.5, at=HOLE[0]), row(5000, at=HOLE[1]))
RINGS = (
    f"<outerBoundaryIs><LinearRing>{coordinates([*SQUARE, SQUARE[0]])}</LinearRing></outerBoundaryIs>"
    f"<innerBoundaryIs><LinearRing>{coordinates(HOLE)}</LinearRing></innerBoundaryIs>"
)
FIELD_KML = kml(f"<name>Äcker</name><MultiGeometry><Polygon>{RINGS}</Polygon></MultiGeometry>")
FIELD_JSON = geojson(feature("MultiPolygon", [[lon_lat(SQUARE), lon_lat(HOLE)]], name="Äcker"))
SURVEY = {
    "type": "ComplexItem",
    "complexItemType": "survey",
    "polygon": SQUARE,
    "TransectStyleComplexItem": {"Items": [simple_item(waypoint(n), 20 + n) for n in (1, 2)]},
}
PLAN = qgc(
    simple_item(waypoint(0, 0, 0, 0, None), 7),
    SURVEY,
    simple_item(row(177, 21, 1, frame=2), 30),
    geoFence={"circles": [{"inclusion": False, "circle": {"center": HOLE[0], "radius": 5}}]},
    rallyPoints={"points": [[*HOLE[1], 15]]},
)
DRAWING_JSON = geojson(
    feature("LineString", lon_lat(SQUARE, 25), alt_frame="relative"),
    feature("LineString", lon_lat(SQUARE), role="inclusion"),
    feature("Point", lon_lat(HOLE)[0], role="exclusion", radius_m=5),
    crs={"properties": {"name": "EPSG:4326"}},
)
DRAWING_KML = kml(
    f"<LineString><altitudeMode>absolute</altitudeMode>{coordinates(SQUARE, 430)}</LineString>",
    "<gx:MultiTrack><gx:Track><gx:coord>8.001 47.001 30</gx:coord></gx:Track></gx:MultiTrack>",
    '<ExtendedData><Data name="role"><value>exclusion</value></Data>'
    f'<SimpleData name="radius_m">7</SimpleData></ExtendedData><Point>{coordinates(HOLE[:1])}</Point>',
)
