"""The routes that read the flight and give orders."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, Literal, TypeVar

from aiohttp import web
from pydantic import ValidationError
from pydantic_core import from_json, to_json

from drivers.vehicle import CommandError
from estimation.inputs import InputError, Number, Settings
from flightd import topics
from flightd.missions import MISSIONS
from flightd.topics import Colour, Pick
from flightd.web._front import Front
from flightd.web._guard import refusal
from flightd.web._views import Json
from vision.blobs import BlobSettings

_log = logging.getLogger(__name__)

_S = TypeVar("_S", bound=Settings)


class _Order(Settings):
    command: Literal["start", "hold", "resume", "return", "land"]


class _Tap(Settings):
    t: Number
    pixel: tuple[Number, Number]


def as_json(content: Any) -> bytes:
    """Bytes are JSON already. It has no infinity, so that becomes null."""
    return content if isinstance(content, bytes) else to_json(content, inf_nan_mode="null")


class Api:
    def __init__(self, front: Front) -> None:
        self._front = front

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/status", _answering(self._status)),
            web.get("/api/preflight", _answering(self._preflight)),
            web.get("/api/map", _answering(lambda request: self._front.views.map())),
            web.get("/api/camera", _answering(self._camera)),
            web.get("/api/mission", _answering(self._mission)),
            web.get("/api/colour", _answering(self._colour)),
            web.post("/api/commands", _answering(self._command)),
            web.post("/api/mission", _answering(self._choose_mission)),
            web.post("/api/colour", _answering(self._tune)),
            web.post("/api/subject", _answering(self._pick)),
        ]

    async def _status(self, request: web.Request) -> Json:
        return self._front.status()

    async def _preflight(self, request: web.Request) -> Json:
        status = self._front.status()
        return {"ready": status["ready"], "checks": status["preflight"]}

    async def _camera(self, request: web.Request) -> Json:
        if (picture := await self._front.pictures.newest(masked="mask" in request.query)) is None:
            raise CommandError("no frame has come from the camera")
        return picture

    async def _mission(self, request: web.Request) -> Json:
        config = self._front.daemon.config
        airframe = MISSIONS[config.mission.kind].airframe
        kinds = [kind for kind in _choices() if MISSIONS[kind].airframe is airframe]
        return {"mission": config.mission.model_dump(mode="json"), "kinds": kinds}

    async def _colour(self, request: web.Request) -> Json:
        return self._front.pictures.colour.model_dump()

    async def _command(self, request: web.Request) -> Json:
        order = _parsed(_Order, await _body(request)).command
        self._front.daemon.supervisor.command(order)
        _log.info("The operator at %s says %s", request.remote, order)
        return {"accepted": order}

    async def _choose_mission(self, request: web.Request) -> Json:
        """Whoever can reach the page may fly, but not read this machine's files or run its code."""
        table = await _body(request)
        if table.get("kind") not in _choices():
            raise InputError(f"kind: it must be one of {', '.join(_choices())}")
        fields = MISSIONS[table["kind"]].settings.model_fields
        present = self._front.daemon.config.mission.model_dump(mode="json")
        for key in table.keys() & fields.keys():
            if table[key] not in (None, present.get(key)) and fields[key].annotation in (Path, Path | None):
                raise InputError(f"{key}: a file can be named only in the config")
        self._front.daemon.choose_mission(table)
        return await self._mission(request)

    async def _tune(self, request: web.Request) -> Json:
        body = await _body(request)
        if "pixel" in body:
            tap = _parsed(_Tap, body)
            colour = self._front.pictures.colour_at(tap.t, tap.pixel)
        else:
            colour = _parsed(BlobSettings, self._front.pictures.colour.model_dump() | body)
        self._front.daemon.bus.publish(topics.COLOUR, Colour(asyncio.get_running_loop().time(), colour))
        return colour.model_dump()

    async def _pick(self, request: web.Request) -> Json:
        tap = _parsed(_Tap, await _body(request))
        if self._front.daemon.bus.latest(topics.TRACKS) is None:
            raise CommandError("nothing is tracked until a chase has begun")
        frame = self._front.pictures.frame_at(tap.t).bgr
        if not (0 <= tap.pixel[0] <= frame.shape[1] and 0 <= tap.pixel[1] <= frame.shape[0]):
            raise InputError("pixel: it lies outside the picture")
        self._front.daemon.bus.publish(topics.PICK, Pick(tap.t, tap.pixel))
        return {"accepted": "subject"}


def _choices() -> list[str]:
    return [kind for kind, mission in MISSIONS.items() if mission.on_page]


def _answering(
    handler: Callable[[web.Request], Awaitable[Json | bytes]],
) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def answer(request: web.Request) -> web.Response:
        try:
            return web.Response(body=as_json(await handler(request)), content_type="application/json")
        except InputError as error:
            return refusal(400, str(error))
        except CommandError as error:
            return refusal(409, str(error))

    return answer


async def _body(request: web.Request) -> Json:
    try:
        body = from_json(await request.read(), allow_inf_nan=False)
    except ValueError as error:
        raise InputError(f"the body is not JSON: {error}") from error
    if not isinstance(body, dict):
        raise InputError("the body must be a JSON object")
    return body


def _parsed(model: type[_S], body: Json) -> _S:
    try:
        return model.model_validate(body)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, problem['loc'])) or 'the body'}: {problem['msg']}") from error
