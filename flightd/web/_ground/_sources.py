"""Opens what `[[web.ground]]` names. Each reader is loaded only if it is needed."""

from pathlib import Path

from estimation.inputs import InputError
from flightd._tables.web import GroundSettings
from flightd.config import Config
from flightd.web._ground._square import Source

_TIFF = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"


def check_ground(config: Config) -> None:
    """Raises `InputError` for a file that cannot be shown. No server is asked."""
    for number, entry in enumerate(config.web.ground):
        try:
            open_source(entry, config.indoors)
        except InputError as error:
            raise InputError(f"web.ground[{number}].file: {entry.file}: {error}.") from error


def open_source(entry: GroundSettings, indoors: bool) -> Source:
    """It blocks. Its errors name no path, since the page shows them."""
    if entry.file is None:
        from flightd.web._ground._tile_server import open_tile_server

        assert entry.url is not None
        return open_tile_server(entry.url, entry.max_zoom)
    start = _start_of(entry.file)
    if start.startswith(b"SQLite format 3\0"):
        from flightd.web._ground._mbtiles import open_mbtiles

        return open_mbtiles(entry.file)
    if start.startswith(b"PMTiles"):
        from flightd.web._ground._pmtiles import open_pmtiles

        return open_pmtiles(entry.file)
    if start.startswith(_TIFF):
        from flightd.web._ground._geotiff import GeoTiff

        return GeoTiff(entry.file, indoors)
    raise InputError("expected an MBTiles, PMTiles or GeoTIFF file, and it begins as none of them does")


def _start_of(path: Path) -> bytes:
    try:
        if not path.is_file():  # a pipe would never end
            raise InputError("no such file. Check the spelling and the folder")
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from error
