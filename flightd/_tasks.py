"""Doing a job while the devices that it needs are running."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

_T = TypeVar("_T")


async def beside(job: Coroutine[Any, Any, _T], *devices: Coroutine[Any, Any, None]) -> _T:
    """The job's result. The devices are stopped when it ends, and the failure of one ends it."""
    try:
        async with asyncio.TaskGroup() as group:
            running = [group.create_task(device) for device in devices]
            result = await job
            for task in running:
                task.cancel()
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return result
