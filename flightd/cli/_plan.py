"""`plan`: what flightd understands of a route, area or fence file."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from estimation.errors import InputError

if TYPE_CHECKING:
    from drivers.plans import Item, Plan, Point

_ABOVE = {"relative": "above home", "amsl": "above sea level", "terrain": "above the terrain"}


def plan(
    file: Annotated[Path, typer.Argument(help="A .waypoints, .poly, .fen, .plan, KML, KMZ or GeoJSON file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    draw: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw it, north up.")] = None,
) -> None:
    """Show the route and zones in a file, and what flightd would refuse to fly."""
    from drivers.plans import load_plan, refusals
    from flightd.missions._zones import outside_own_fence
    from flightd.recorder._files import write_new

    if draw is not None and draw.suffix.lower() != ".png":
        raise InputError(f"--draw {draw}: the picture is a PNG, so end its name with .png.")
    loaded = load_plan(file)
    refused = [*refusals(loaded), *outside_own_fence(loaded)]
    if draw is not None:
        from flightd.cli._plan_picture import draw_plan

        write_new(draw, draw_plan(loaded))
    print(json.dumps(_record(loaded, refused), allow_nan=False) if as_json else "\n".join(_lines(loaded)))
    for note in loaded.notes:
        print(f"Note: {file}, {note}", file=sys.stderr)
    for refusal in refused:
        print(f"Cannot be flown: {file}, {refusal}", file=sys.stderr)


def _record(loaded: Plan, refused: list[str]) -> dict[str, Any]:
    from drivers.plans import CircleZone, PolygonZone

    def point(p: Point) -> dict[str, Any]:
        return {
            "place": p.place,
            "lat": p.lat_deg,
            "lon": p.lon_deg,
            "alt_m": p.alt_m,
            "alt_frame": p.alt_frame,
        }

    def item(i: Item) -> dict[str, Any]:
        params = [
            None if math.isnan(value) else value for value in (*i.params, i.lat_deg, i.lon_deg, i.alt_m)
        ]
        return {"place": i.place, "command": i.command, "name": i.name, "frame": i.frame, "params": params}

    return {
        "file": str(loaded.path),
        "format": loaded.format,
        "home": loaded.home and point(loaded.home),
        "items": [item(i) for i in loaded.items],
        "waypoints": [point(p) for p in loaded.waypoints],
        "polygons": [
            {"place": z.place, "role": z.role, "vertices": z.vertices_deg, "holes": z.holes_deg}
            for z in loaded.zones
            if isinstance(z, PolygonZone)
        ],
        "circles": [
            {"place": z.place, "role": z.role, "centre": z.centre_deg, "radius_m": z.radius_m}
            for z in loaded.zones
            if isinstance(z, CircleZone)
        ],
        "fence_return": loaded.fence_return and point(loaded.fence_return),
        "rally_points": [point(p) for p in loaded.rally_points],
        "notes": loaded.notes,
        "refusals": refused,
    }


def _lines(loaded: Plan) -> Iterator[str]:
    from drivers.plans import CircleZone
    from flightd.missions._zones import frame_of, outline

    rows = [(item.place, item.name, _details(item)) for item in loaded.items]
    frame = frame_of(loaded)
    for zone in loaded.zones:
        if isinstance(zone, CircleZone):
            size = "{:.7f}, {:.7f}, radius {:.1f} m".format(*zone.centre_deg, zone.radius_m)
            rows.append((zone.place, f"{zone.role} circle", size))
        else:
            holes = f", holes: {len(zone.holes_deg)}" if zone.holes_deg else ""
            size = f"{len(zone.vertices_deg)} vertices{holes}, {outline(zone, frame).area:.0f} m2"
            rows.append((zone.place, f"{zone.role} polygon", size))
    points = [("fence return", loaded.fence_return), *(("rally point", p) for p in loaded.rally_points)]
    rows += [(point.place, name, _where(point)) for name, point in points if point]
    if loaded.home:
        rows.insert(0, (loaded.home.place, "home", _where(loaded.home)))

    counts = {"items": loaded.items, "waypoints": loaded.waypoints, "zones": loaded.zones}
    yield f"{loaded.path} ({', '.join(f'{name}: {len(parts)}' for name, parts in counts.items())})"
    widths = [max((len(row[column]) for row in rows), default=0) for column in (0, 1)]
    for place, name, details in rows:
        yield f"  {place:{widths[0]}}  {name:{widths[1]}}  {details}".rstrip()


def _details(item: Item) -> str:
    parts = []
    values = list(item.params)
    if item.takes_location:
        parts.append("{:.7f}, {:.7f}".format(*item.position_deg) if item.position_deg else "no position")
        parts.append(_altitude(item.alt_m, item.alt_frame))
    else:
        values += [item.lat_deg, item.lon_deg, item.alt_m]
    parts += [f"p{n} {value:g}" for n, value in enumerate(values, start=1) if value and not math.isnan(value)]
    return ", ".join(parts)


def _where(point: Point) -> str:
    return f"{point.lat_deg:.7f}, {point.lon_deg:.7f}, {_altitude(point.alt_m, point.alt_frame)}"


def _altitude(alt_m: float | None, alt_frame: str | None) -> str:
    if alt_m is None or math.isnan(alt_m):
        return "no altitude"
    return f"{alt_m:g} m {_ABOVE.get(alt_frame or '', 'with no reference')}"
