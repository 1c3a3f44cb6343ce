"""The routes that read the flight and give orders."""

import asyncio
import logging
import math
from typing import Literal

from aiohttp import web

from drivers.vehicle import CommandError
from estimation.inputs import Number, Settings
from flightd import topics
from flightd.web._answers import Json, answering, body_of, parsed
from flightd.web._front import Front
from flightd.web._guard import ORDERS

_log = logging.getLogger(__name__)

_LATEST_S = 6.0  # from the status that the operator saw to their order's arrival


class _Order(Settings):
    command: Literal["start", "hold", "resume", "return", "land"]
    seen_at: Number | None = None  # the `t` of the newest status that its sender had


class Api:
    def __init__(self, front: Front) -> None:
        self._front = front
        self._last_seen_at = -math.inf  # of the newest order that was accepted

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/status", answering(self._status)),
            web.get("/api/preflight", answering(self._preflight)),
            web.get("/api/map", self._map),
            web.post(ORDERS, answering(self._command)),
        ]

    async def _status(self, request: web.Request) -> Json:
        return self._front.status()

    async def _preflight(self, request: web.Request) -> Json:
        status = self._front.status()
        return {"ready": status["ready"], "checks": status["preflight"]}

    async def _map(self, request: web.Request) -> web.Response:
        packed = "gzip" in request.headers.get("Accept-Encoding", "")
        headers = {"Content-Encoding": "gzip"} if packed else {}
        body = await self._front.views.map(packed=packed)
        return web.Response(body=body, headers=headers, content_type="application/json")

    async def _command(self, request: web.Request) -> Json:
        order = parsed(_Order, await body_of(request))
        now = asyncio.get_running_loop().time()
        if order.seen_at is not None:
            self._check_timely(order.command, order.seen_at, now)
        self._front.daemon.supervisor.command(order.command)
        self._last_seen_at = max(self._last_seen_at, min(order.seen_at or -math.inf, now))
        _log.info("The operator at %s says %s", request.remote, order.command)
        return {"accepted": order.command}

    def _check_timely(self, command: str, seen_at: float, now: float) -> None:
        """A stalled network delivers in the end, when the operator has long stopped expecting it."""
        if seen_at < self._last_seen_at:
            raise CommandError("the order arrived too late, after a newer one")
        if command != "hold" and not -1.0 < now - seen_at < _LATEST_S:
            raise CommandError("the order arrived too late; give it again if you still mean it")
        chosen = self._front.daemon.bus.latest(topics.MISSION_CHOICE)
        if command == "start" and chosen is not None and chosen.t > seen_at + 0.001:
            raise CommandError("the mission has just been changed; look at it, and start again")
