"""How late a control tick is while vision runs."""

import asyncio
import statistics
import sys
import time
from collections.abc import Iterator

import cv2
import numpy as np
import uvloop

from benchmarks._harness import Row, benchmark
from drivers.tasks import beside
from drivers.ticks import SWITCH_S, Metronome
from estimation.state import Frame
from flightd import topics
from flightd._perception import DETECTORS
from flightd.bus import Bus
from flightd.config import CameraConfig, VisionConfig

_PERIOD_S, _TICKS, _ROUNDS = 0.01, 50, 6


async def _by_metronome() -> list[float]:
    lateness = []
    with Metronome(_PERIOD_S) as beat:
        for _ in range(_TICKS):
            await beat.wait()
            lateness.append(time.monotonic() % _PERIOD_S)
    return lateness


async def _by_sleeping() -> list[float]:
    """To each deadline in turn, so that it does not drift. An early tick counts as far off as a late one."""
    lateness, due = [], time.monotonic()
    for _ in range(_TICKS):
        due += _PERIOD_S
        await asyncio.sleep(due - time.monotonic())
        lateness.append(abs(time.monotonic() - due))
    return lateness


async def _watch() -> None:
    """The daemon's own detector, on 30 frames a second."""
    bus, rng = Bus(), np.random.default_rng(0)
    image = rng.integers(30, 90, (360, 640, 3), np.uint8)
    for centre in rng.integers((640, 360), size=(20, 2)).tolist():
        cv2.circle(image, centre, 12, (230, 230, 230), cv2.FILLED)

    async def film() -> None:
        while True:
            bus.publish(topics.FRAME, Frame(time.monotonic(), 0, image))
            await asyncio.sleep(1 / 30)

    await beside(film(), DETECTORS["blobs"](bus, VisionConfig(camera=CameraConfig(source="sim"))).run())


@benchmark
def tick_lateness() -> Iterator[Row]:
    """Ours runs on uvloop, as the daemon does. The peer is timed on both loops, and its better one counts."""
    ours, on_asyncio, on_uvloop, before = [], [], [], sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_S)
    for _ in range(_ROUNDS):
        ours += uvloop.run(beside(_by_metronome(), _watch()))
        on_asyncio += asyncio.run(beside(_by_sleeping(), _watch()))
        on_uvloop += uvloop.run(beside(_by_sleeping(), _watch()))
    sys.setswitchinterval(before)
    peers = {
        "sleep_on_asyncio_ms": statistics.median(on_asyncio),
        "sleep_on_uvloop_ms": statistics.median(on_uvloop),
    }
    figures = {name: 1000 * s for name, s in (peers | {"our_p99_ms": np.quantile(ours, 0.99)}).items()}
    yield Row("tick_lateness", "an asyncio.sleep loop", statistics.median(ours), min(peers.values()), figures)
