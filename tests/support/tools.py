"""Small things that many tests need."""

import asyncio
import contextlib
import functools
import json
import socket
import subprocess
import sys
from pathlib import Path

import uvloop

from flightd.sim import virtual_time

ROOT = Path(__file__).parents[2]
FLIGHTD = [sys.executable, "-m", "flightd"]


def _runs_with(runner):
    def decorate(test):
        @functools.wraps(test)
        def run(*args, **kwargs):
            return runner(test(*args, **kwargs))

        return run

    return decorate


in_virtual_time = _runs_with(virtual_time.run)
on_real_io = _runs_with(uvloop.run)  # for sockets, terminals and threads


def now():
    return asyncio.get_running_loop().time()


async def until(condition, timeout_s=60.0):
    """Wait for a condition. The time-out only turns a hang into a failure."""
    async with asyncio.timeout(timeout_s):
        while not condition():  # noqa: ASYNC110 - any state at all can be waited for
            await asyncio.sleep(0.01)


@contextlib.asynccontextmanager
async def running(*coroutines):
    """Run coroutines beside the block. One that fails, fails the test."""
    tasks = [asyncio.ensure_future(coroutine) for coroutine in coroutines]
    try:
        await asyncio.sleep(0)
        yield
    finally:
        for task in tasks:
            task.cancel()
        for task in tasks:
            with contextlib.suppress(asyncio.CancelledError):
                await task


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def flightd(*arguments, cwd=ROOT, **options):
    return subprocess.run(
        [*FLIGHTD, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, **options
    )


def json_lines(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in text.splitlines()]


def read_json(path):
    return json.loads(Path(path).read_text())
