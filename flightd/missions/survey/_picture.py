"""The map as a picture, north up."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
import shapely
from shapely import Polygon

from estimation.frames import Vec2
from estimation.object_map import MapSettings, MapSnapshot
from flightd.missions.survey._mosaic import Mosaic
from flightd.recorder._sheet import MARGIN, Colour, Sheet

_TRACK, _ALARM, _RIM = (200, 160, 110), (30, 30, 200), (220, 40, 230)
_SEEN, _GAP, _AREA, _CUT = (112, 68, 24), (90, 90, 225), (50, 200, 250), (40, 130, 255)
_FILLS = (255, 255, 255), (250, 225, 160), (190, 235, 190), (235, 190, 245), (160, 240, 250), (200, 200, 200)
_LONGEST_NAME = 14


def draw_map(
    snapshot: MapSnapshot,
    area: Polygon | None,
    track: Sequence[Vec2],
    settings: MapSettings,
    mosaic: Mosaic | None = None,
    doubted: bool = False,
) -> bytes:
    """A PNG of the ground seen or the mosaic, the gaps, the track and the numbered objects."""
    pictured = None if mosaic is None else _extent(mosaic)
    shown = [shape for shape in (snapshot.seen, area, pictured) if shape is not None and not shape.is_empty]
    sheet = Sheet(shapely.total_bounds(shown or [shapely.box(-10, -10, 10, 10)]))
    by_model = settings.detector == "objects"
    names = dict.fromkeys([*(() if by_model else settings.class_names()), *(counts := snapshot.counts())])
    fills = {
        name: _FILLS[min(number, len(_FILLS) - 1) if by_model else number % len(_FILLS)]
        for number, name in enumerate(names)
    }
    objects = [(found.outline, fills[found.size_class]) for found in snapshot.objects]
    if area is not None:
        sheet.fill(area, _GAP)
    sheet.fill(snapshot.seen, _SEEN)
    if mosaic is not None:
        sheet.lay(mosaic.preview, mosaic.ne_from_preview)
        sheet.tint([*objects, (Polygon() if area is None else area.difference(snapshot.seen), _GAP)])
    if track:
        sheet.line(np.array(track), _TRACK)
    for found, (outline, fill) in zip(snapshot.objects, objects, strict=True):
        if mosaic is None:
            sheet.fill(outline, fill)
        if mosaic is not None or not found.whole:
            sheet.line(shapely.get_coordinates(outline.exterior), _RIM if found.whole else _CUT, 2)
    if area is not None:
        sheet.line(shapely.get_coordinates(area.exterior), _AREA)
    for found in snapshot.objects:
        sheet.label(str(found.id), found.position_ne, math.sqrt(found.area_m2))

    seen = f"{snapshot.seen.area:.0f} m2" if area is None else f"{snapshot.coverage(area):.1%} of the area"
    sheet.text(f"{len(snapshot.objects)} objects, {seen} seen. North is up.", MARGIN, 32, 0.65)
    if doubted:
        sheet.text("Untrustworthy: see summary.json", 720, 32, 0.65, _ALARM)
    key = (
        (_counted(fills, counts) if by_model else fills)
        | {"seen in part": _CUT}
        | ({"ground seen": _SEEN} if mosaic is None else {"seen whole": _RIM})
    )
    sheet.footer(key | ({} if area is None else {"not seen": _GAP, "survey area": _AREA}) | {"track": _TRACK})
    return cv2.imencode(".png", sheet.image)[1].tobytes()


def _counted(fills: dict[str, Colour], counts: dict[str, int]) -> dict[str, Colour]:
    """The key to a model's classes. The rarest share the last colour."""
    key = [(f"{counts[name]} {name[:_LONGEST_NAME]}", fill) for name, fill in fills.items()]
    return dict(key if len(key) <= len(_FILLS) else [*key[: len(_FILLS) - 1], ("others", _FILLS[-1])])


def _extent(mosaic: Mosaic) -> shapely.MultiPoint:
    left, top, width, height = cv2.boundingRect(mosaic.preview[..., 3].copy())
    corners = [(x, y, 1) for x in (left, left + width) for y in (top, top + height)]
    return shapely.MultiPoint(corners @ mosaic.ne_from_preview.T)
