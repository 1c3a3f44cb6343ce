"""Picks the nearest object that the user's detector finds, as an operator would."""

import asyncio
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from estimation.frames import Vec2
from estimation.state import Frame
from flightd import topics
from flightd._perception import compress
from flightd.bus import Bus
from flightd.topics import Pick
from vision._objects import Found, ObjectFinder

_SETTLE_S = 2.0  # for a pick to become a track, before another is tried


async def pick_nearest(
    bus: Bus, finder: ObjectFinder, off_m: Callable[[float, Vec2], float], wanted: Callable[[], bool]
) -> None:
    """Until no pick is `wanted`. `off_m` is how far a frame's pixel is from the hint; infinite if too far.

    The model has a thread of its own, so a slow one delays only this.
    """
    loop, frames, worker = (
        asyncio.get_running_loop(),
        bus.subscribe(topics.FRAME, size=1),
        ThreadPoolExecutor(1),
    )
    try:
        while wanted():
            frame = await frames.get()
            assert isinstance(frame, Frame)
            found = await loop.run_in_executor(worker, finder.find, frame.bgr)
            off = [off_m(frame.t, _centre(each)) for each in found]
            if wanted() and (least_m := min(off, default=math.inf)) < math.inf:
                nearest = found[off.index(least_m)]
                bus.publish(topics.PICK, Pick(frame.t, _centre(nearest), nearest.box, compress(frame.bgr)))
                await asyncio.sleep(_SETTLE_S)
    finally:
        worker.shutdown(wait=False)


def _centre(found: Found) -> Vec2:
    left, top, width, height = found.box
    return left + width / 2, top + height / 2
