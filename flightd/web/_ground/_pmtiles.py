"""PMTiles, version 3. The library's own reader keeps no directory, and unpacks without a limit."""

import contextlib
import functools
import gzip
import io
import json
import zlib
from collections.abc import Iterator
from pathlib import Path

from pmtiles.tile import (
    Compression,
    Entry,
    TileType,
    deserialize_directory,
    deserialize_header,
    find_tile,
    tileid_to_zxy,
    zxy_to_tileid,
)

from estimation.inputs import InputError
from flightd.web._ground._pyramid import MOST_TILE_BYTES, VECTOR, ZOOMS, Pyramid, credit, decode

_HEADER_BYTES = 127
_MOST_INDEX_BYTES = 512 << 10  # of one directory, or the metadata, unpacked
_DEEPEST = 4  # directories


def open_pmtiles(path: Path) -> Pyramid:
    with _reading():
        archive = _Archive(path)
        first = archive.first_tile()
        return Pyramid(archive.tile, archive.zooms, len(decode(first)), archive.attribution())


class _Archive:
    def __init__(self, path: Path) -> None:
        self._path = path
        if (start := self._read(0, _HEADER_BYTES))[7] != 3:
            raise InputError(f"it is PMTiles of version {start[7]}. Expected version 3")
        self._header = header = deserialize_header(start)
        if header["tile_type"] in (TileType.MVT, TileType.MLT):
            raise InputError(VECTOR)
        if {header["internal_compression"], header["tile_compression"]} & {
            Compression.BROTLI,
            Compression.ZSTD,
        }:
            raise InputError("it is packed with Brotli or Zstandard. Expected gzip, or no packing")
        if header["tile_data_offset"] + header["tile_data_length"] > path.stat().st_size:
            raise InputError("it is cut short. Copy it again")
        self.zooms = ZOOMS[header["min_zoom"] : header["max_zoom"] + 1]
        self._directory = functools.lru_cache(4)(self._read_directory)

    def attribution(self) -> str:
        packed = self._read(self._header["metadata_offset"], self._header["metadata_length"])
        metadata = json.loads(_unpacked(packed, _MOST_INDEX_BYTES) or "{}")
        return credit(metadata.get("attribution") if isinstance(metadata, dict) else None)

    def first_tile(self) -> bytes:
        root = self._directory(self._header["root_offset"], self._header["root_length"])
        if not (self.zooms and root and (tile := self.tile(*tileid_to_zxy(root[0].tile_id)))):
            raise InputError("it holds no tiles")
        return tile

    def tile(self, zoom: int, x: int, y: int) -> bytes | None:
        header = self._header
        place = header["root_offset"], header["root_length"]
        with _reading():
            for _ in range(_DEEPEST):
                if (entry := find_tile(self._directory(*place), zxy_to_tileid(zoom, x, y))) is None:
                    return None
                if entry.run_length:
                    packed = self._read(header["tile_data_offset"] + entry.offset, entry.length)
                    return _unpacked(packed, MOST_TILE_BYTES)
                place = header["leaf_directory_offset"] + entry.offset, entry.length
            raise ValueError("its directories never end")

    def _read_directory(self, offset: int, length: int) -> list[Entry]:
        plain = _unpacked(self._read(offset, length), _MOST_INDEX_BYTES)
        return deserialize_directory(gzip.compress(plain, 0))  # it takes only gzip

    def _read(self, offset: int, length: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(offset)
            if len(data := file.read(min(length, MOST_TILE_BYTES))) < length:
                raise ValueError("a part is cut short, or too large")
        return data


def _unpacked(data: bytes, most_bytes: int) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most_bytes + 1)
    if len(data) > most_bytes:
        raise ValueError(f"a part is larger than {most_bytes >> 10} kB")
    return data


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, OverflowError, RecursionError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"it is damaged ({reason}). Expected PMTiles of version 3") from error
