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
        if version >= (4, 1):  # each item gives its size, so kinds and fields that we lack do no harm
            (item,) = reader.take(f"{reader.count()}s")
            _read_item(Reader(item), kind, version, models)
        elif not _read_item(reader, kind, version, models):
            if not 0 <= kind < 32:
                raise MisfitError
            return models  # there is no telling where an unknown kind ends
    if reader.left:
        raise MisfitError
    return models


def _read_item(reader: Reader, kind: int, version: Version, models: Models) -> bool:
    """Returns whether the kind is known."""
    if kind == _MARKER_SET:
        name = reader.text()
        models.marker_sets[name] = len(_names(reader))
    elif kind == _RIGID_BODY:
        body_id, name = _rigid_body(reader, version)
        models.rigid_bodies[body_id] = name
    elif kind == _SKELETON:
        name = reader.text()
        models.skeletons[reader.integer()] = name
        for _ in range(reader.count()):
            _rigid_body(reader, version)
    elif kind == _FORCE_PLATE:
        reader.integer(), reader.text(), reader.take("161f2i"), _names(reader)
    elif kind == _DEVICE:
        reader.integer(), reader.text(), reader.text(), reader.take("2i"), _names(reader)
    elif kind == _CAMERA:
        models.cameras.append(reader.text())
        reader.take("7f")
    else:
        return False
    return True


def _rigid_body(reader: Reader, version: Version) -> tuple[int, str]:
    name, body_id = reader.text(), reader.integer()
    reader.take("i7f" if version >= (4, 2) else "i3f")  # its parent, and its offset from it
    if version >= (3, 0):
        markers = reader.count()
        reader.skip(16 * markers)
        for _ in range(markers if version >= (4, 0) else 0):
            reader.text()
    return body_id, name


def _names(reader: Reader) -> list[str]:
    return [reader.text() for _ in range(reader.count())]
