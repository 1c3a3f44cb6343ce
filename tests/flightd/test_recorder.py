import asyncio
import errno
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader

from estimation.inputs import InputError
from estimation.state import Frame, LinkBytes
from flightd import topics
from flightd.bus import Bus
from flightd.recorder import Recorder, Recording, _recorder
from flightd.sim import virtual_time
from flightd.topics import Phase
from tests.support.tools import ROOT, in_virtual_time, on_real_io, running, until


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


def test_a_recording_cut_off_at_any_byte_gives_what_came_before_and_a_warning(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(topics, "ALL", (topics.LINK_BYTES, topics.FRAME, topics.PHASE))  # a short index
    data, cut = record(tmp_path / "flight.mcap").read_bytes(), tmp_path / "cut.mcap"
    everything, counts = list(Recording(tmp_path / "flight.mcap").messages()), set()
    assert not caplog.messages
    header = data.index(b'"survey"}}') + 10
    for size in range(len(data)):
        cut.unlink(missing_ok=True)
        cut.write_bytes(data[:size] + bytes(4096 * (size % 3 == 0)))  # a file system may leave zeros
        if size < header:
            with pytest.raises(InputError, match=r"cut short at its start|damaged"):
                Recording(cut)
            continue
        caplog.clear()
        messages = list(Recording(cut).messages())
        assert messages == everything[: len(messages)] and "cut short" in caplog.text
        counts.add(len(messages))
    assert len(everything) == 7 and len(counts) >= 5


@pytest.mark.parametrize("command_name", ["replay", "identify"])
def test_every_command_warns_once_of_a_cut(command, tmp_path, command_name):
    data = Path(__file__).with_name("format-1.mcap").read_bytes()
    (tmp_path / "cut.mcap").write_bytes(data[: len(data) // 4])
    done = command(command_name, tmp_path / "cut.mcap", "--out", tmp_path / "out")
    assert done.stderr.count("cut short") == 1


def test_a_newer_format_and_a_foreign_file_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(_recorder, "FORMAT_VERSION", 2)
        record(tmp_path / "flight.mcap")
    with pytest.raises(InputError, match="Upgrade"):
        Recording(tmp_path / "flight.mcap")
    with pytest.raises(InputError, match="not a flightd recording"):
        Recording(Path(__file__))


def test_a_recording_in_format_1_still_opens_whole(caplog):
    recording = Recording(Path(__file__).with_name("format-1.mcap"))
    assert (recording.format_version, recording.config["mission"]["height_m"]) == (1, 12)
    statuses = [fields for topic, fields in recording.messages() if topic == "vehicle/status"]
    assert [(status["mode"], status["armed"]) for status in (statuses[0], statuses[-1])] == [
        ("STABILIZE", False),
        ("RTL", False),
    ]
    assert not caplog.messages


@pytest.mark.parametrize("limit", [{"budget_mb": 0.2}, {"min_free_mb": 1e12}])
def test_at_a_limit_the_recording_is_closed_whole(tmp_path, limit):
    async def run():
        bus, rng = Bus(), np.random.default_rng(0)
        writer = Recorder(bus, tmp_path / "flight.mcap", {}, _recorder.RecordingSettings(**limit))
        async with running(writer.run()):
            for second in range(100):
                bus.publish(topics.LINK_BYTES, LinkBytes(second, False, rng.bytes(10_000)))
                await asyncio.sleep(1)
        await writer.close()
        return writer.problem

    assert next(iter(limit)) in virtual_time.run(run())
    with (tmp_path / "flight.mcap").open("rb") as file:
        assert 0 < make_reader(file).get_summary().statistics.message_count < 25


@in_virtual_time
async def test_a_recording_opens_from_its_first_moment_and_a_bad_message_costs_only_itself(tmp_path):
    bus = Bus()
    writer = Recorder(bus, tmp_path / "flight.mcap", {"a": 1})
    assert Recording(tmp_path / "flight.mcap").config == {"a": 1}
    for text in ("before", "\udc80", "after"):
        bus.publish(topics.PHASE, Phase(0, text))
    await writer.close()
    assert [fields["text"] for _, fields in Recording(tmp_path / "flight.mcap").messages()] == [
        "before",
        "after",
    ]
    assert writer.dropped == 1


@pytest.mark.parametrize("syncs", [0, 4])
def test_a_full_disk_ends_only_the_recording(tmp_path, monkeypatch, caplog, syncs):
    allowed = iter(range(syncs))

    def fsync(_):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    path = record(tmp_path / "flight.mcap")
    assert caplog.text.count("recording stopped: No space") == 1
    assert 2 < len(list(Recording(path).messages())) < 7 if syncs else not path.exists()


@on_real_io
async def test_a_stalled_disk_holds_up_nothing_and_fills_no_memory(tmp_path, monkeypatch):
    for name, value in {"_FLUSH_S": 0.01, "_STALL_S": 0.05, "_QUEUE": 100}.items():
        monkeypatch.setattr(_recorder, name, value)
    bus, disk = Bus(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: disk.wait(60))
    writer = Recorder(bus, tmp_path / "flight.mcap", {})
    async with running(writer.run()):
        await until(lambda: writer.problem)
        for t in range(1000):
            bus.publish(topics.PHASE, Phase(t, ""))
            await asyncio.sleep(0.02 * (t % 200 == 0))
    await writer.close()
    assert "stalled" in writer.problem and writer.dropped == 900 and not (tmp_path / "flight.mcap").exists()

    disk.set()
    await until(lambda: not any(thread.name == "recorder" for thread in threading.enumerate()))
    assert [fields["t"] for _, fields in Recording(tmp_path / "flight.mcap").messages()] == list(
        range(900, 1000)
    )


def test_a_stalled_disk_lets_the_program_end():
    code = "import time, flightd.recorder._files as f\n"
    code += "f.DiskThread('').submit(time.sleep, 600); time.sleep(0.01)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True, timeout=60)
