"""The WebSocket. Each client is sent what is newest when it is ready for more, so nothing queues."""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator, Sequence
from typing import Any

from aiohttp import web

from flightd import topics
from flightd.web._answers import Json, as_json
from flightd.web._front import Front
from flightd.web._guard import PROTOCOL, refusal

_PERIOD_S, _SCENE_EVERY = 0.1, 5
_MOST_CLIENTS = 16
_PATIENCE_S = 10.0
_UNANSWERED = 4  # the statuses that may be on their way to a lean client
_SHORT = 3  # a list of no more items, such as a vector, is sent whole
_BULKY = topics.FRAME, topics.IMAGE, topics.LINK_BYTES, topics.MOCAP_BYTES
_TOPICS = {topic.name: topic for topic in topics.ALL if topic not in _BULKY}
_VIEWS = "status", "scene", "map"


class _Lean:
    """For a slow link. The client answers each status, so that no buffer on the way can fill with old ones.

    The status and the scene carry only the keys that have changed, and only the changed items of a list.
    """

    def __init__(self) -> None:
        self.credit = asyncio.Semaphore(_UNANSWERED)
        self._had: dict[str, Json] = {"status": {}, "scene": {}}

    def packed(self, name: str, message: Any) -> Json:
        if name not in self._had:
            return {"message": message}
        had, self._had[name] = self._had[name], message
        changed = {key: value for key, value in message.items() if key not in had or had[key] != value}
        lists = {key: _patch(had[key], new) for key, new in changed.items() if _long(had.get(key), new)}
        return {"message": {key: changed[key] for key in changed.keys() - lists.keys()}, "lists": lists}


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
        lean = _Lean() if "lean" in request.query else None
        socket = web.WebSocketResponse(protocols=[PROTOCOL], compress=False, max_msg_size=1024, timeout=1.0)
        self.clients.add(client := request.transport)
        try:
            await socket.prepare(request)
            sending = asyncio.create_task(self._send(request, socket, wanted, lean))
            try:
                async for _ in socket:  # reading is also what notices a close
                    if lean is not None:
                        lean.credit.release()
                    await asyncio.sleep(_PERIOD_S / 10)  # however fast it sends
            finally:
                sending.cancel()
        finally:
            self.clients.discard(client)
        return socket

    async def _send(
        self, request: web.Request, socket: web.WebSocketResponse, wanted: set[str], lean: _Lean | None
    ) -> None:
        sent: dict[str, Any] = {}
        with contextlib.suppress(OSError):  # it has gone, or has stopped reading
            for tick in itertools.count():
                async with asyncio.timeout(_PATIENCE_S):
                    if lean is not None and "status" in wanted:
                        await lean.credit.acquire()
                    last = self.ending
                    held_back = set() if last else _not_due(tick, lean is not None)
                    async for name, message in self._news(wanted - held_back, sent):
                        await socket.send_str(_text(name, message, lean))
                    if last:
                        await socket.close()
                        return
                await asyncio.sleep(_PERIOD_S)
        if request.transport is not None:
            request.transport.abort()

    async def _news(self, wanted: set[str], sent: dict[str, Any]) -> AsyncIterator[tuple[str, Any]]:
        def is_new(name: str, message: object) -> bool:
            if new := name in wanted and message is not sent.get(name):
                sent[name] = message
            return new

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
        if "scene" in wanted:
            yield "scene", self._front.views.scene.view()
        if "status" in wanted:
            yield "status", self._front.status()


def _not_due(tick: int, lean: bool) -> set[str]:
    """A large map would hold up a lean client's statuses, so it gets only the last and fetches the rest."""
    return {name for name, later in (("scene", tick % _SCENE_EVERY), ("map", lean)) if later}


def _long(*values: object) -> bool:
    return all(isinstance(value, list | tuple) and len(value) > _SHORT for value in values)


def _patch(before: Sequence[Any], after: Sequence[Any]) -> Json:
    items = {index: item for index, item in enumerate(after) if index >= len(before) or before[index] != item}
    return {"length": len(after), "items": items}


def _text(name: str, message: Any, lean: _Lean | None) -> str:
    parts = lean.packed(name, message) if lean else {"message": message}
    fields = "".join(f', "{key}": {as_json(part).decode()}' for key, part in parts.items())
    return f'{{"topic": "{name}"{fields}}}'
