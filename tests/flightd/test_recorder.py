import asyncio
import json
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader

from estimation.inputs import InputError
from estimation.state import Frame, LinkBytes
from flightd import recorder, topics
from flightd.bus import Bus
from flightd.recorder import Recorder, Recording
from flightd.sim import virtual_time
from flightd.topics import Phase
from tests.support.tools import running


def record(path):
    async def run():
        bus = Bus()
        writer = Recorder(bus, path, {"mission": {"kind": "survey"}})
        async with running(writer.run()):
            bus.publish(topics.LINK_BYTES, LinkBytes(0, True, bytes(range(256))))
            bus.publish(topics.FRAME, Frame(0, 7, np.zeros((3, 4, 3), np.uint8)))
            for second in range(5):
                bus.publish(topics.PHASE, Phase(second, f"Ø {second}"))
                await asyncio.sleep(0.9)
        await writer.close()

    virtual_time.run(run())
    return path


def test_a_recording_is_standard_mcap_with_every_topic(tmp_path):
    with record(tmp_path / "flight.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert {channel.topic for channel in reader.get_summary().channels.values()} == {
            t.name for t in topics.ALL
        }
        found = {channel.topic: json.loads(message.data) for _, channel, message in reader.iter_messages()}
    assert bytes.fromhex(found["vehicle/bytes"]["data"]) == bytes(range(256))
    assert found["camera/frame"] == {"t": 0, "sequence": 7, "width": 4, "height": 3}
    assert found["mission/phase"]["text"] == "Ø 4"


def test_a_recording_cut_off_anywhere_gives_what_came_before(tmp_path):
    data, cut = record(tmp_path / "flight.mcap").read_bytes(), tmp_path / "cut.mcap"
    everything, counts = list(Recording(tmp_path / "flight.mcap").messages()), set()
    for size in range(400, len(data), 37):
        for tail in (b"", bytes(4096)):  # a file system may leave zeros
            cut.write_bytes(data[:size] + tail)
            messages = list(Recording(cut).messages())
            assert messages == everything[: len(messages)]
            counts.add(len(messages))
    assert len(everything) == 7 and len(counts) >= 5


def test_a_newer_format_and_a_foreign_file_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(recorder, "FORMAT_VERSION", 2)
        record(tmp_path / "flight.mcap")
    with pytest.raises(InputError, match="Upgrade"):
        Recording(tmp_path / "flight.mcap")
    with pytest.raises(InputError, match="not a flightd recording"):
        Recording(Path(__file__))


def test_a_recording_in_format_1_still_opens():
    recording = Recording(Path(__file__).with_name("format-1.mcap"))
    assert (recording.format_version, recording.config["mission"]["height_m"]) == (1, 12)
    statuses = [fields for topic, fields in recording.messages() if topic == "vehicle/status"]
    assert [(status["mode"], status["armed"]) for status in (statuses[0], statuses[-1])] == [
        ("STABILIZE", False),
        ("RTL", False),
    ]


@pytest.mark.parametrize("limit", [{"budget_mb": 0.2}, {"min_free_mb": 1e12}])
def test_at_a_limit_the_recording_is_closed_whole(tmp_path, limit):
    async def run():
        bus, rng = Bus(), np.random.default_rng(0)
        writer = Recorder(bus, tmp_path / "flight.mcap", {}, recorder.RecordingSettings(**limit))
        async with running(writer.run()):
            for second in range(100):
                bus.publish(topics.LINK_BYTES, LinkBytes(second, False, rng.bytes(10_000)))
                await asyncio.sleep(1)
        await writer.close()
        return writer.problem

    assert next(iter(limit)) in virtual_time.run(run())
    with (tmp_path / "flight.mcap").open("rb") as file:
        assert 0 < make_reader(file).get_summary().statistics.message_count < 25
