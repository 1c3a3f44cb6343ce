"""KML, and KMZ, which is KML in a zip archive. No link in either is followed."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from drivers.plans._checks import MAX_MB, MAX_VERTICES, PlanError, check_position_count, number, shown
from drivers.plans._drawing import Coordinates, Drawing, Properties, meaningful, named
from drivers.plans._model import AltFrame, Plan
from estimation.inputs._syntax import MAX_NESTING

_ALTITUDE_MODES = {"absolute": AltFrame.AMSL, "relativeToGround": AltFrame.TERRAIN}
_GEOMETRIES = ("Polygon", "LinearRing", "LineString", "Track", "Point")
_MAX_ELEMENTS = 500_000
_MAX_WORDS = 6 * MAX_VERTICES  # a position is at most five, with spaces around its commas


def unzip(data: bytes) -> bytes:
    """The one KML document in an archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [
                member
                for member in archive.infolist()
                if member.filename.lower().endswith(".kml") and not member.filename.startswith("__MACOSX/")
            ]
            if len(members) != 1:
                raise PlanError("", f"the archive holds {len(members)} KML files. Unpack it and name one.")
            # zipfile bounds what it unpacks only for these, the two that KMZ allows.
            if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise PlanError("", "the archive is not compressed as KMZ is. Unpack it.")
            with archive.open(members[0]) as member:
                document = member.read((MAX_MB << 20) + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise PlanError("", f"the archive is damaged or locked ({error}).") from None
    if len(document) > MAX_MB << 20:
        raise PlanError("", f"unpacked, it holds more than {MAX_MB} MB. Export only the shapes you need.")
    return document


def read_kml(path: Path, text: str) -> Plan:
    root, drawing = _parse(text), Drawing()
    if root.tag not in ("kml", "Document", "Folder", "Placemark"):
        raise PlanError(root.attrib["place"], f"this is XML, but {shown(root.tag)} is not KML.")
    for link in root.iter("NetworkLink"):
        raise PlanError(link.attrib["place"], "a NetworkLink is not followed. Save its content in the file.")
    for placemark in root.iter("Placemark"):
        properties = {data.get("name", ""): data.findtext("value") for data in placemark.iter("Data")}
        properties |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
        name, meaning = placemark.findtext("name"), meaningful(properties)
        for geometry, mode in _geometries(placemark):
            _add(drawing, named(geometry.attrib["place"], name), meaning, geometry, mode)
    return drawing.plan(path, "kml")


def _geometries(parent: Element, tracks_mode: str = "") -> Iterator[tuple[Element, str]]:
    """Each with its altitude mode, which a track can take from its parent."""
    for child in parent:
        if child.tag in _GEOMETRIES:
            yield child, child.findtext("altitudeMode", tracks_mode if child.tag == "Track" else "")
        elif child.tag in ("MultiGeometry", "MultiTrack", "GeometryCollection"):
            yield from _geometries(child, child.findtext("altitudeMode", "").strip())


def _add(drawing: Drawing, place: str, properties: Properties, geometry: Element, mode: str) -> None:
    if geometry.tag == "Polygon":
        outlines = geometry.findall("outerBoundaryIs/LinearRing")
        if len(outlines) != 1:
            raise PlanError(place, f"a polygon needs one outer boundary, and this has {len(outlines)}.")
        rings = [*outlines, *geometry.findall("innerBoundaryIs/LinearRing")]
        drawing.add_polygon(place, properties, [_coordinates(place, ring) for ring in rings])
        return
    # Every other mode lays the shape on the ground or the sea floor, whatever its altitudes are.
    alt_frame = _ALTITUDE_MODES.get(mode.strip())
    keeps_altitude = alt_frame or "alt_frame" in properties
    points = [point if keeps_altitude else point[:2] for point in _coordinates(place, geometry)]
    if geometry.tag == "LinearRing":
        drawing.add_polygon(place, properties, [points])
    elif geometry.tag != "Point":
        drawing.add_line(place, properties, points, alt_frame)
    elif len(points) == 1:
        drawing.add_point(place, properties, points[0], alt_frame)
    else:
        raise PlanError(place, f"a point needs one position, and this has {len(points)}.")


def _coordinates(place: str, geometry: Element) -> list[Coordinates]:
    if geometry.tag == "Track":
        entries = [(coord.text or "").replace(",", " ") for coord in geometry.findall("coord")]
        tuples = [entry.split(maxsplit=4) for entry in entries]
    else:  # the standard allows no space beside a comma, but Google Earth does
        words = geometry.findtext("coordinates", "").split(maxsplit=_MAX_WORDS)
        check_position_count(place, len(words) // 5)
        entries = " ".join(words).replace(" ,", ",").replace(", ", ",").strip(",").split()
        tuples = [entry.split(",", 4) for entry in entries]
    check_position_count(place, len(tuples))
    for cells in tuples:
        if len(cells) not in (2, 3):
            raise PlanError(place, f"{shown(','.join(cells))} is not longitude,latitude,altitude.")
    return [[number(place, cell) for cell in cells] for cells in tuples]


def _parse(text: str) -> Element:
    """A tree without namespaces, which writers often fail to declare. Each element has a `place`."""
    parser, builder = expat.ParserCreate(), TreeBuilder()
    document = text.lstrip()  # XML allows nothing before its declaration
    lines_before = text.count("\n", 0, len(text) - len(document))
    depth = elements = 0

    def place() -> str:
        return f"line {lines_before + parser.CurrentLineNumber}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        depth, elements = depth + 1, elements + 1
        if depth > MAX_NESTING:
            raise PlanError(place(), f"it is nested more than {MAX_NESTING} deep.")
        if elements > _MAX_ELEMENTS:
            raise PlanError(place(), f"more than {_MAX_ELEMENTS} elements. Export only the shapes you need.")
        builder.start(tag.rpartition(":")[2], attributes | {"place": place()})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse(*_: object) -> NoReturn:
        cause = "it declares an XML entity or attribute, which KML has no use for. Remove the DOCTYPE."
        raise PlanError(place(), cause)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse  # either can multiply the document
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        raise PlanError(place(), f"not valid XML: {expat.ErrorString(error.code)}.") from None
    return builder.close()
