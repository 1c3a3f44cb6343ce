import asyncio
import time
from pathlib import Path

import pytest
import uvloop

from drivers.ticks import Metronome
from tests.support.tools import in_virtual_time, now


@in_virtual_time
async def test_beats_fall_on_multiples_and_missed_ones_are_dropped():
    beats = []
    with Metronome(0.02) as metronome:
        for work_s in (0.003, 0.0, 0.05, 0.0):
            await asyncio.sleep(work_s)
            await metronome.wait()
            beats.append(now())
    assert beats == pytest.approx([0.02, 0.04, 0.1, 0.12])


@pytest.mark.parametrize("run", [uvloop.run, asyncio.run])
def test_by_the_clock_no_beat_comes_early_and_the_timer_is_closed(run):
    def timers():
        return sum("timerfd" in path.resolve().name for path in Path("/proc/self/fd").iterdir())

    async def beat():
        before, first = timers(), time.monotonic_ns() // 5_000_000
        with Metronome(0.005) as metronome:
            assert timers() == before + 1
            for count in range(1, 21):
                await metronome.wait()
                assert time.monotonic_ns() // 5_000_000 >= first + count
        assert timers() == before

    run(beat())
