"""The layout of the model definitions, which is where bodies get their names."""

from dataclasses import dataclass, field

from drivers.optitrack._frames import Version
from drivers.optitrack._reader import MisfitError, Reader

_MARKER_SET, _RIGID_BODY, _SKELETON, _FORCE_PLATE, _DEVICE, _CAMERA = range(6)


@dataclass(frozen=True, slots=True)
class Models:
    """Names by id, and marker counts by name."""

    rigid_bodies: dict[int, str] = field(default_factory=dict)
    skeletons: dict[int, str] = field(default_factory=dict)
    marker_sets: dict[str, int] = field(default_factory=dict)
    cameras: list[str] = field(default_factory=list)


def read_models(payload: bytes, version: Version) -> Models:
    reader, models = Reader(payload), Models()
    for _ in range(reader.count()):
        kind = reader.integer()
        if version >= (4, 1):  # each item gives its size, so new kinds and new fields do no harm
            (item,) = reader.take(f"{reader.count()}s")
            _read_name(Reader(item), kind, models)
        elif _MARKER_SET <= kind <= _CAMERA:
            _read_name(reader, kind, models)
            _skip_rest(reader, kind, version)
        elif 0 <= kind < 32:
            return models  # there is no telling where an unknown kind ends
        else:
            raise MisfitError
    if reader.left:
        raise MisfitError
    return models


def _read_name(reader: Reader, kind: int, models: Models) -> None:
    """The start of an item, which is all that we need, and which no version has changed."""
    if kind == _MARKER_SET:
        name = reader.text()
        models.marker_sets[name] = len(_names(reader))
    elif kind in (_RIGID_BODY, _SKELETON):
        name, by_id = reader.text(), models.rigid_bodies if kind == _RIGID_BODY else models.skeletons
        by_id[reader.integer()] = name
    elif kind == _CAMERA:
        models.cameras.append(reader.text())


def _skip_rest(reader: Reader, kind: int, version: Version) -> None:
    """Before 4.1, an item's end is found only by walking it."""
    if kind == _RIGID_BODY:
        reader.take("i3f")  # its parent, and its offset from it
        markers = reader.count() if version >= (3, 0) else 0
        reader.skip(16 * markers)
        for _ in range(markers if version >= (4, 0) else 0):
            reader.text()
    elif kind == _SKELETON:
        for _ in range(reader.count()):
            reader.text(), reader.integer()
            _skip_rest(reader, _RIGID_BODY, version)
    elif kind == _FORCE_PLATE:
        reader.integer(), reader.text(), reader.take("161f2i"), _names(reader)
    elif kind == _DEVICE:
        reader.integer(), reader.text(), reader.text(), reader.take("2i"), _names(reader)
    elif kind == _CAMERA:
        reader.take("7f")


def _names(reader: Reader) -> list[str]:
    return [reader.text() for _ in range(reader.count())]
