"""The HTTP server."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from aiohttp import web

from drivers.tasks import until
from flightd._service.flights import Flights
from flightd._service.lenses import Lenses
from flightd.web._api import Api
from flightd.web._calibration import calibration_routes
from flightd.web._flights import flight_routes
from flightd.web._front import Front
from flightd.web._ground._routes import ground_routes
from flightd.web._guard import add_headers, guard
from flightd.web._planning import Planning
from flightd.web._pointing import Pointing
from flightd.web._static import static_routes
from flightd.web._stream import Stream

_log = logging.getLogger(__name__)

_LARGEST_BODY = 16_000  # which also bounds the time that checking a mission can take
_MOST_CONNECTIONS = 128  # besides the streams; a process may have only 1024 files open
_FAREWELL_S = 1.0


@contextlib.asynccontextmanager
async def showing(
    front: Front,
    listener: socket.socket,
    past: Flights,
    make_report: Callable[[Path, Path], None] | None = None,
    lenses: Lenses | None = None,
) -> AsyncIterator[str]:
    """Yields the page's address. At the end, whoever is watching is told how the flight ended."""
    stream = Stream(front)
    app = web.Application(middlewares=[guard(front.daemon.config.web)], client_max_size=_LARGEST_BODY)
    app.on_response_prepare.append(add_headers)
    app.add_routes([*Api(front).routes(), web.get("/api/stream", stream.serve)])
    app.add_routes([*Planning(front, past).routes(), *Pointing(front).routes()])
    app.add_routes(calibration_routes(lambda: front.daemon, lenses))
    app.add_routes([*flight_routes(past, make_report), *ground_routes(front, past), *static_routes()])
    # aiohttp quotes the requests that it cannot parse or agree to, and a token may be in them.
    logging.getLogger("aiohttp.websocket").disabled = True
    logging.getLogger("aiohttp.server").addFilter(_without_request)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_FAREWELL_S)
    await runner.setup()
    server = await asyncio.get_running_loop().create_server(lambda: _connect(runner, stream), sock=listener)
    watching = asyncio.create_task(_keep_up(front))
    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    _log.info("Watch and steer at http://%s:%d/", host, port)
    try:
        yield f"http://{host}:{port}/"
    finally:
        watching.cancel()
        stream.ending = True
        await until(lambda: not stream.clients, _FAREWELL_S, 0.02)
        server.close()
        await runner.cleanup()


def _connect(runner: web.AppRunner, stream: Stream) -> web.RequestHandler:
    """The oldest connection makes way, so that idle ones cannot keep the operator out."""
    assert runner.server is not None
    transports = (connection.transport for connection in runner.server.connections)
    others = [each for each in transports if each and not each.is_closing() and each not in stream.clients]
    for transport in others[: 1 - _MOST_CONNECTIONS]:
        transport.abort()
    return runner.server()


async def _keep_up(front: Front) -> None:
    while True:
        front.views.catch_up()
        await asyncio.sleep(0.25)


def _without_request(record: logging.LogRecord) -> bool:
    error = record.exc_info[1] if record.exc_info else None
    return not type(error).__module__.startswith("aiohttp.http_exceptions")
