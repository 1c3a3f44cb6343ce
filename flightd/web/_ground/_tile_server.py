"""A tile server. Its address may hold a key, so no message quotes that, nor any error that might."""

import functools
import http.client
import time
import urllib.error
import urllib.request

from estimation.inputs import InputError
from flightd import __version__
from flightd.web._ground._pyramid import Pyramid, decode

_PATIENCE_S = 5.0
_RETRY_S = 10.0  # with no internet, every tile would otherwise wait its turn to fail
_MOST_BYTES = 1 << 20
_TILES_KEPT = 64


def open_tile_server(url: str, max_zoom: int) -> Pyramid:
    """Nothing is asked of it until a tile is drawn."""
    return Pyramid(functools.lru_cache(_TILES_KEPT)(_Server(url).tile), range(max_zoom + 1))


class _Server:
    def __init__(self, url: str) -> None:
        self._url = url
        self._problem, self._retry_at = "", 0.0

    def tile(self, zoom: int, x: int, y: int) -> bytes | None:
        if time.monotonic() < self._retry_at:
            raise InputError(self._problem)
        try:
            return _download(self._url.format_map({"z": zoom, "x": x, "y": y, "-y": 2**zoom - 1 - y}))
        except InputError as error:
            self._problem = str(error)
        except urllib.error.HTTPError as error:
            error.close()
            if error.code == 404:
                return None
            self._problem = f"the tile server answers with status {error.code}"
        except (OSError, ValueError, http.client.HTTPException):
            self._problem = "the tile server cannot be reached"
        self._retry_at = time.monotonic() + _RETRY_S
        raise InputError(self._problem)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Only the server that the config names is ever asked."""

    def redirect_request(self, *arguments: object, **options: object) -> None:
        return None


def _download(url: str) -> bytes:
    """By urllib, since aiohttp would look the name up on the threads that the flight needs."""
    request = urllib.request.Request(url, headers={"User-Agent": f"flightd/{__version__}"})
    data, deadline = b"", time.monotonic() + 2 * _PATIENCE_S
    with urllib.request.build_opener(_NoRedirects).open(request, timeout=_PATIENCE_S) as response:
        while block := response.read1(1 << 16):
            data += block
            if len(data) > _MOST_BYTES or time.monotonic() > deadline:
                raise InputError("the tile server's answer is too large, or too slow")
    if data:
        decode(data)  # so that a hotspot's log-in page is not kept as a tile
    return data
