"""Who may ask. Any site that the operator visits can make their browser call a loopback address."""

import hmac
import socket
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Middleware

from flightd.web._pace import Pace
from flightd.web.settings import WebSettings

PROTOCOL = "flightd"
ORDERS = "/api/commands"
_TOKEN_PROTOCOL = "bearer."  # and the token in hex: a browser cannot give a WebSocket any other header
_LOOPBACK = {"localhost", "127.0.0.1", "::1"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def refusal(status: int, text: str) -> web.Response:
    return web.json_response({"error": text}, status=status)


def guard(settings: WebSettings) -> Middleware:
    name = socket.gethostname().lower()
    names = _LOOPBACK | {name, f"{name}.local", *(host.lower() for host in settings.hosts)}
    orders, others = Pace(), Pace()  # an order waits behind no picture, and behind no stranger

    def objection(request: web.Request) -> web.Response | None:
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        own_address = (request.get_extra_info("sockname") or ("",))[0]
        if _name_in(host) not in {*names, own_address}:
            return refusal(403, "this is not a name of the daemon's machine; add it to web.hosts")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return refusal(403, "another site's page may not use this")
        public = request.path == "/" or request.path.startswith("/static/")  # they hold nothing of a flight
        if settings.token and not public and not _has_token(request, settings.token):
            unknown = refusal(401, "send the token of web.token_file as Authorization: Bearer")
            unknown.headers["WWW-Authenticate"] = "Bearer"
            return unknown
        return None

    @web.middleware
    async def check(request: web.Request, handler: _Handler) -> web.StreamResponse:
        refused = objection(request)
        if not await (orders if refused is None and request.path == ORDERS else others).turn():
            return refusal(503, "too many requests are waiting")
        if refused is not None:
            return refused
        try:
            return await handler(request)
        except web.HTTPRequestEntityTooLarge:
            return refusal(413, f"a request may hold {request.client_max_size} bytes")

    return check


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    """A response may bring a policy of its own."""
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _name_in(host: str) -> str | None:
    try:
        return None if "@" in host else urlsplit(f"//{host}").hostname
    except ValueError:
        return None


def _has_token(request: web.Request, token: str) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    pairs = [(given, token)] if scheme.lower() == "bearer" else []
    protocols = request.headers.get("Sec-WebSocket-Protocol", "").split(",")
    pairs += [(protocol, _TOKEN_PROTOCOL + token.encode().hex()) for protocol in protocols]
    return any(hmac.compare_digest(a.strip().encode(errors="replace"), b.encode()) for a, b in pairs)
