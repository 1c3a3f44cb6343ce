"""Running coroutines side by side, and waiting on state."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from typing import Any, TypeVar

_T = TypeVar("_T")


async def together(*coroutines: Coroutine[Any, Any, None]) -> None:
    """Run all of them. The first failure cancels the rest and is raised as itself, not in a group."""
    async with _group() as group:
        for coroutine in coroutines:
            group.create_task(coroutine)


async def beside(job: Awaitable[_T], *devices: Coroutine[Any, Any, None]) -> _T:
    """The job's result. The devices are stopped when it ends, and the failure of one ends it."""
    async with _group() as group:
        running = [group.create_task(device) for device in devices]
        result = await job
        for task in running:
            task.cancel()
    return result


async def until(
    condition: Callable[[], bool],
    timeout_s: float,
    period_s: float,
    meanwhile: Callable[[], None] = lambda: None,
) -> bool:
    """Whether the condition came true in time. `meanwhile` is called after each look that finds it false."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + timeout_s
    while not condition():
        if loop.time() >= deadline:
            return False
        meanwhile()
        await asyncio.sleep(period_s)
    return True


@contextlib.asynccontextmanager
async def _group() -> AsyncIterator[asyncio.TaskGroup]:
    try:
        async with asyncio.TaskGroup() as group:
            yield group
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
