"""Plan files that the operator sends, and the missions that can be made of them."""

import hashlib
import re
import shutil
from collections.abc import Collection
from pathlib import Path

from drivers.plans import Plan, PolygonZone, Role, load_plan
from estimation.inputs import InputError
from flightd.recorder._files import write_atomically
from flightd.web._answers import Json

LARGEST_BYTES = 1_000_000
_KEPT = 20  # besides those that a mission names
_LONGEST_NAME_BYTES = 100
_MOST_CORNERS = 100  # an area with more, or with holes, stays a file and cannot be dragged


class Uploads:
    """Each lies under its own name, in a folder named for its content. Every method may block."""

    def __init__(self, root: Path) -> None:
        self._root = root.absolute()

    def holds(self, path: object) -> bool:
        return any(str(held) == path for held in self._root.glob("*/*"))

    def add(self, name: str, data: bytes, in_use: Collection[str]) -> Json:
        """The missions that it gives, and the reader's notes. A file that gives none is not kept."""
        name = _plain(name)
        path = self._root / hashlib.sha256(name.encode() + data).hexdigest()[:16] / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, data)
            plan = load_plan(path)
            missions = _missions(plan)
            self._make_room({*in_use, str(path)})
        except OSError as error:
            raise InputError(f"{name} cannot be stored: {error.strerror}") from error
        except InputError as error:
            shutil.rmtree(path.parent, ignore_errors=True)
            raise InputError(self.unplaced(str(error))) from error
        return {"name": name, "missions": missions, "notes": plan.notes}

    def unplaced(self, text: str) -> str:
        """With uploads called by their names alone."""
        return re.sub(rf"{re.escape(str(self._root))}/\w+/", "", text)

    def _make_room(self, in_use: Collection[str]) -> None:
        spare = [path for path in self._root.glob("*/*") if str(path) not in in_use]
        for path in sorted(spare, key=lambda path: path.stat().st_mtime)[:-_KEPT]:
            shutil.rmtree(path.parent)


def _plain(name: str) -> str:
    """A name that can only be a file's. Its end is kept, since that may tell the format."""
    name = "".join(c if c.isprintable() and c not in "/\\" else "_" for c in name)
    return name.encode()[-_LONGEST_NAME_BYTES:].decode(errors="ignore").lstrip(". ") or "plan"


def _missions(plan: Plan) -> list[Json]:
    missions: list[Json] = [{"kind": "waypoints", "file": str(plan.path)}] if plan.items else []
    areas = [zone for zone in plan.zones if zone.role is Role.AREA]
    fenced = len(areas) < len(plan.zones)
    if len(areas) == 1 and isinstance(area := areas[0], PolygonZone) and not fenced:
        simple = not area.holes_deg and len(area.vertices_deg) <= _MOST_CORNERS
        where = {"area_deg": area.vertices_deg} if simple else {"area_file": str(plan.path)}
        missions.append({"kind": "survey", **where})
    if missions:
        return missions
    if fenced:
        raise InputError(
            f"{plan.path}: it holds a fence and no route, and a survey would not keep to that fence. "
            "Name the fence in the config's fence.file, and send the area in a file of its own."
        )
    raise InputError(
        f"{plan.path}: it holds no route, and {len(areas)} areas. A survey needs exactly one polygon."
    )
