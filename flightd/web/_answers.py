"""What the routes share: reading a body, and giving an answer or a refusal."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from typing import Any, TypeVar

from aiohttp import web
from pydantic import ValidationError
from pydantic_core import from_json, to_json

from drivers.vehicle import CommandError
from estimation.inputs import InputError, Settings
from flightd.web._guard import refusal

Json = dict[str, Any]

_S = TypeVar("_S", bound=Settings)
_T = TypeVar("_T")


def as_json(content: Any) -> bytes:
    """Bytes are JSON already. It has no infinity, so that becomes null."""
    return content if isinstance(content, bytes) else to_json(content, inf_nan_mode="null")


def answering(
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


async def body_of(request: web.Request) -> Json:
    try:
        body = from_json(await request.read(), allow_inf_nan=False)
    except ValueError as error:
        raise InputError(f"the body is not JSON: {error}") from error
    if not isinstance(body, dict):
        raise InputError("the body must be a JSON object")
    return body


def parsed(model: type[_S], body: Json) -> _S:
    try:
        return model.model_validate(body)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, problem['loc'])) or 'the body'}: {problem['msg']}") from error


def on_thread(thread: Executor, job: Callable[..., _T], *arguments: object) -> Awaitable[_T]:
    """The flight needs the loop's own threads, so no number of requests may take them."""
    return asyncio.get_running_loop().run_in_executor(thread, job, *arguments)
