"""Small plan files, written as ground stations and map editors write them."""

import json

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
