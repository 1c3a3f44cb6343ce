"""The WebSocket. Each client is sent what is newest when it is ready for more, so nothing queues."""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator
from typing import Any

from aiohttp import web

from flightd import topics
from flightd.web._api import as_json
from flightd.web._front import Front
from flightd.web._guard import PROTOCOL, refusal

_PERIOD_S, _SCENE_EVERY = 0.1, 5
_MOST_CLIENTS = 16
_PATIENCE_S = 10.0
_BULKY = topics.FRAME, topics.IMAGE, topics.LINK_BYTES, topics.MOCAP_BYTES
_TOPICS = {topic.name: topic for topic in topics.ALL if topic not in _BULKY}
_VIEWS = "status", "scene", "map"


class Stream:
    def __init__(self, front: Front) -> None:
        self.clients: set[asyncio.Transport | None] = set()
        self.ending = False  # each client then gets one last round
        self._front = front

    async def serve(self, request: web.Request) -> web.StreamResponse:
        wanted = set(filter(None, request.query.get("topics", "").split(","))) or {*_TOPICS, "status"}
        if unknown := wanted - {*_TOPICS, *_VIEWS}:
            return refusal(400, f"no topic {min(unknown)!r}; there are {', '.join([*_VIEWS, *_TOPICS])}")
        if len(self.clients) >= _MOST_CLIENTS:
            return refusal(503, f"{_MOST_CLIENTS} clients are connected already")
        socket = web.WebSocketResponse(protocols=[PROTOCOL], compress=False, max_msg_size=1024, timeout=1.0)
        self.clients.add(client := request.transport)
        try:
            await socket.prepare(request)
            sending = asyncio.create_task(self._send(request, socket, wanted))
            try:
                async for _ in socket:  # reading is what notices a close
                    pass
            finally:
                sending.cancel()
        finally:
            self.clients.discard(client)
        return socket

    async def _send(self, request: web.Request, socket: web.WebSocketResponse, wanted: set[str]) -> None:
        sent: dict[str, Any] = {}
        with contextlib.suppress(OSError):  # it has gone, or has stopped reading
            for tick in itertools.count():
                last = self.ending
                async with asyncio.timeout(_PATIENCE_S):
                    async for name, message in self._news(wanted, sent, last or tick % _SCENE_EVERY == 0):
                        await socket.send_str(
                            f'{{"topic": "{name}", "message": {as_json(message).decode()}}}'
                        )
                    if last:
                        await socket.close()
                        return
                await asyncio.sleep(_PERIOD_S)
        if request.transport is not None:
            request.transport.abort()

    async def _news(
        self, wanted: set[str], sent: dict[str, Any], scene: bool
    ) -> AsyncIterator[tuple[str, Any]]:
        def is_new(name: str, message: object) -> bool:
            before, sent[name] = sent.get(name), message
            return name in wanted and message is not before

        self._front.views.catch_up()
        if topics.EVENT.name in wanted:  # these are the one kind of message that is never skipped
            events, told = list(self._front.views.events), sent.get("events", ())
            sent["events"] = set(events)
            for event in (event for event in events if event not in told):
                yield topics.EVENT.name, event
        for name, topic in _TOPICS.items():
            if topic is not topics.EVENT and is_new(name, message := self._front.daemon.bus.latest(topic)):
                yield name, message
        if is_new("map", self._front.daemon.bus.latest(topics.MAP_PROGRESS)):
            yield "map", await self._front.views.map()
        if "scene" in wanted and scene:
            yield "scene", self._front.views.scene()
        if "status" in wanted:
            yield "status", self._front.status()
