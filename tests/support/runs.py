"""Run folders, with real recordings, that cost no flight."""

import asyncio
import json
import random

from estimation.state import Battery
from flightd import topics
from flightd.bus import Bus
from flightd.recorder import Recorder
from flightd.sim import virtual_time
from flightd.topics import Image, Phase

FRAME_BYTES = 50_000


def write_run(folder, frames=4, **summary):
    """Each frame, and a message beside it, has a chunk of its own."""

    async def record():
        bus, config = Bus(), {"mission": {"kind": "survey"}, "vehicle": {"driver": "mavlink"}}
        recorder = Recorder(bus, folder / "flight.mcap", config, files={"map.notes": folder / "flightd.log"})
        running = asyncio.create_task(recorder.run())
        for step in range(max(frames, 1)):
            if frames:
                bus.publish(topics.IMAGE, Image(step, step, random.Random(step).randbytes(FRAME_BYTES)))
            bus.publish(topics.PHASE, Phase(step, f"Step {step}"))
            bus.publish(topics.BATTERY, Battery(step, 12.6 - step / 10, 0.9))
            await asyncio.sleep(0.9)
        running.cancel()
        await recorder.close()

    folder.mkdir(parents=True)
    (folder / "flightd.log").write_text("Launching\n")
    summary = {"outcome": "completed", "mission": "survey", "duration_s": 61.5} | summary
    (folder / "summary.json").write_text(json.dumps(summary))
    virtual_time.run(record())
    return folder
