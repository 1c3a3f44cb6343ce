"""MBTiles: tiles in SQLite, with their rows counted from the south."""

import contextlib
import sqlite3
from functools import partial
from pathlib import Path
from typing import Any

from estimation.inputs import InputError
from flightd.web._ground._pyramid import MOST_TILE_BYTES, VECTOR, ZOOMS, Pyramid, credit, decode

_MOST_STEPS = 1_000_000  # of SQLite's, in one query. With an index it takes a few dozen
_TILES = "SELECT CAST(tile_data AS BLOB) FROM tiles WHERE zoom_level = ?"
_METADATA = "SELECT value FROM metadata WHERE name = ?"


def open_mbtiles(path: Path) -> Pyramid:
    if _ask(path, _METADATA, "format") in ("pbf", "mvt"):
        raise InputError(VECTOR)
    if (crs := _ask(path, _METADATA, "crs")) not in (None, "EPSG:3857", "EPSG:900913"):
        raise InputError(f"its tiles are in {crs!r:.40}. Expected Web Mercator, EPSG:3857")
    sides_px = {zoom: len(decode(tile)) for zoom in ZOOMS if (tile := _ask(path, _TILES, zoom))}
    if not sides_px:
        raise InputError("it holds no tiles")
    zooms, attribution = range(min(sides_px), max(sides_px) + 1), _ask(path, _METADATA, "attribution")
    return Pyramid(partial(_tile, path), zooms, sides_px[zooms[-1]], credit(attribution))


def _tile(path: Path, zoom: int, x: int, y: int) -> bytes | None:
    tile: bytes | None = _ask(
        path, f"{_TILES} AND tile_column = ? AND tile_row = ?", zoom, x, 2**zoom - 1 - y
    )
    return tile


def _ask(path: Path, query: str, *values: object) -> Any:
    """The first value of the answer, or None. Nothing is written, not even a lock."""
    address = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            database.text_factory = partial(bytes.decode, errors="replace")
            database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MOST_TILE_BYTES)
            database.set_progress_handler(lambda: True, _MOST_STEPS)
            return (database.execute(f"{query} LIMIT 1", values).fetchone() or [None])[0]
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_INTERRUPT:
            raise InputError("expected an index of tiles on zoom_level, tile_column and tile_row") from error
        raise InputError(f"it is damaged, or a database other than MBTiles ({error})") from error
