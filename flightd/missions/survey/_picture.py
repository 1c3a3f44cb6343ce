"""The map as a picture, north up."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
import shapely
from shapely import Polygon

from estimation.frames import Vec2
from estimation.object_map import MapSnapshot, SizeClass
from flightd._sheet import MARGIN, Sheet

_TRACK = (200, 160, 110)
_SEEN, _GAP, _AREA, _CUT = (112, 68, 24), (90, 90, 225), (50, 200, 250), (40, 130, 255)
_FILLS = {
    SizeClass.FLOE: (255, 255, 255),
    SizeClass.ICEBERG: (250, 225, 160),
    SizeClass.SOLID_ICE: (190, 235, 190),
}


def draw_map(snapshot: MapSnapshot, area: Polygon | None, track: Sequence[Vec2]) -> bytes:
    """A PNG of the ground seen, the gaps, the track and the numbered objects."""
    shown = [shape for shape in (snapshot.seen, area) if shape is not None and not shape.is_empty]
    sheet = Sheet(shapely.total_bounds(shown or [shapely.box(-10, -10, 10, 10)]))
    if area is not None:
        sheet.fill(area, _GAP)
    sheet.fill(snapshot.seen, _SEEN)
    if track:
        sheet.line(np.array(track), _TRACK)
    for found in snapshot.objects:
        sheet.fill(found.outline, _FILLS[found.size_class])
        if not found.whole:
            sheet.line(shapely.get_coordinates(found.outline.exterior), _CUT, 2)
    if area is not None:
        sheet.line(shapely.get_coordinates(area.exterior), _AREA)
    for found in snapshot.objects:
        sheet.label(str(found.id), found.position_ne, math.sqrt(found.area_m2))

    seen = f"{snapshot.seen.area:.0f} m2" if area is None else f"{snapshot.coverage(area):.1%} of the area"
    sheet.text(f"{len(snapshot.objects)} objects, {seen} seen. North is up.", MARGIN, 32, 0.65)
    key = {kind.value: colour for kind, colour in _FILLS.items()} | {
        "seen in part": _CUT,
        "ground seen": _SEEN,
    }
    sheet.footer(key | ({} if area is None else {"not seen": _GAP, "survey area": _AREA}) | {"track": _TRACK})
    return cv2.imencode(".png", sheet.image)[1].tobytes()
