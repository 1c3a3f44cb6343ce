"""The routes that list the maps of the ground, and give their tiles."""

import functools
import math
from collections.abc import Awaitable, Callable
from functools import partial
from itertools import islice

from aiohttp import web

from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from flightd._service.flights import Flights
from flightd._tables.web import GroundSettings
from flightd.web._front import Front
from flightd.web._ground._live import LiveMosaic
from flightd.web._ground._sources import open_source
from flightd.web._ground._square import SIDE_PX, Source, Square, encode
from flightd.web._ground._worker import BusyError, Worker
from flightd.web._guard import refusal

_Handler = Callable[[web.Request], Awaitable[web.Response]]

_MOSAIC = "mosaic.tif"
_MOST_MOSAICS = 30
_TILES_KEPT = 512
_ZOOMS = range(-8, 15)
_FARTHEST_M = 500_000
_TILE = r"{zoom:-?[0-9]{1,2}}/{x:-?[0-9]{1,9}}/{y:-?[0-9]{1,9}}"

# A server that does not answer holds up only its own tiles.
_painter, _fetcher = Worker("ground"), Worker("tile server")


def ground_routes(front: Front, flights: Flights) -> list[web.RouteDef]:
    ground = _Ground(front, flights)
    return [
        web.get("/api/ground", _refusing(ground.listing)),
        web.get("/api/ground/live", _refusing(ground.growth)),
        web.get(f"/api/ground/live/{_TILE}", _refusing(ground.live_tile)),
        web.get("/api/ground/maps/{number:[0-9]{1,3}}/" + _TILE, _refusing(ground.map_tile)),
        web.get("/api/ground/flights/{name:[^/]+}/" + _TILE, _refusing(ground.flight_tile)),
    ]


class _RefusedError(Exception):
    """Holds a status and a reason."""


class _Ground:
    def __init__(self, front: Front, flights: Flights) -> None:
        self._front, self._flights = front, flights
        self._indoors = indoors = front.daemon.config.indoors
        self._maps = [entry for entry in front.daemon.config.web.ground if entry.file or not indoors]
        self._source = functools.lru_cache(len(self._maps) + _MOST_MOSAICS)(self._open)
        self._tile = functools.lru_cache(_TILES_KEPT)(self._draw)
        self._mosaic = LiveMosaic(())

    async def listing(self, request: web.Request) -> web.Response:
        return web.json_response(await _painter.do(self._list))

    async def growth(self, request: web.Request) -> web.Response:
        since = request.query.get("since", "0")
        if not (since.isascii() and since.isdecimal() and len(since) < 10):
            raise _RefusedError(400, "since: it must be a number of pictures")
        return web.json_response(await _painter.do(partial(self._live().growth, int(since))))

    async def live_tile(self, request: web.Request) -> web.Response:
        turn = partial(self._live().tile, _square(request))
        while (webp := await _painter.do(turn)) is None:
            if request.transport is None:  # the client has gone
                raise BusyError
        return _picture(webp)

    async def map_tile(self, request: web.Request) -> web.Response:
        if (number := int(request.match_info["number"])) >= len(self._maps):
            raise _RefusedError(404, "the config names no such map")
        entry = self._maps[number]
        job = partial(self._tile, entry, _square(request), _frame(request))
        return _picture(await (_painter if entry.file else _fetcher).do(job))

    async def flight_tile(self, request: web.Request) -> web.Response:
        name, square, frame = request.match_info["name"], _square(request), _frame(request)
        return _picture(await _painter.do(lambda: self._tile(self._mosaic_of(name), square, frame)))

    def _live(self) -> LiveMosaic:
        if (pictures := self._front.daemon._placed_pictures) is not self._mosaic.pictures:
            self._mosaic = LiveMosaic(pictures)
        return self._mosaic

    def _list(self) -> dict[str, object]:
        """No mosaic is opened until it is chosen."""
        maps = [{"name": entry.label, "attribution": self._credit(entry)} for entry in self._maps]
        mosaics = (
            {"name": run.folder.name, "doubted": run.summary.get("trusted") is not True}
            for run in self._flights.past()
            if _MOSAIC in run.files()
        )
        return {"indoors": self._indoors, "maps": maps, "flights": list(islice(mosaics, _MOST_MOSAICS))}

    def _credit(self, entry: GroundSettings) -> str:
        try:
            return entry.attribution or self._source(entry).attribution
        except InputError:  # its tiles will say why
            return ""

    def _mosaic_of(self, name: str) -> GroundSettings:
        if (run := self._flights.find(name)) is None or _MOSAIC not in run.files():
            raise _RefusedError(404, "no past flight of that name has a mosaic")
        return GroundSettings(file=run.folder / _MOSAIC)

    def _open(self, entry: GroundSettings) -> Source:
        return open_source(entry, self._indoors)

    def _draw(self, entry: GroundSettings, square: Square, frame: LocalFrame | None) -> bytes:
        return encode(self._source(entry).draw(square, frame))


def _square(request: web.Request) -> Square:
    square = Square(*(int(request.match_info[key]) for key in ("zoom", "x", "y")))
    if square.zoom not in _ZOOMS or math.hypot(square.x, square.y) * SIDE_PX * square.pixel_m > _FARTHEST_M:
        raise _RefusedError(
            400, f"tiles have zooms of {_ZOOMS[0]} to {_ZOOMS[-1]}, and lie within {_FARTHEST_M // 1000} km"
        )
    return square


def _frame(request: web.Request) -> LocalFrame | None:
    """The client names the origin, so a tile cannot be of one frame while its map is of another."""
    if "origin" not in request.query:
        return None
    try:
        lat_deg, lon_deg = map(float, request.query["origin"].split(","))
    except ValueError:
        lat_deg = lon_deg = math.nan
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 180):
        raise _RefusedError(400, "origin: it must be a latitude and a longitude, as 78.2,15.6")
    return LocalFrame(lat_deg, lon_deg)


def _picture(webp: bytes) -> web.Response:
    return web.Response(body=webp, content_type="image/webp") if webp else web.Response(status=204)


def _refusing(handler: _Handler) -> _Handler:
    async def answer(request: web.Request) -> web.Response:
        try:
            return await handler(request)
        except _RefusedError as error:
            return refusal(*error.args)
        except BusyError:
            return refusal(503, "too many tiles are asked for at once")
        except InputError as error:
            return refusal(422, str(error))
        except OSError as error:
            return refusal(500, f"the disk failed: {error.strerror}")

    return answer
