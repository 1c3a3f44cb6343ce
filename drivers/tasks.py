"""Running coroutines side by side, and waiting on state."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any


async def together(*coroutines: Coroutine[Any, Any, None]) -> None:
    """Run all of them. The first failure cancels the rest and is raised as itself, not in a group."""
    try:
        async with asyncio.TaskGroup() as group:
            for coroutine in coroutines:
                group.create_task(coroutine)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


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
