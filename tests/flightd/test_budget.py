import asyncio
import errno
import itertools
import logging
import os
import shutil

import pytest
from mcap.reader import make_reader

from flightd import topics
from flightd._service.budget import keep_budget
from flightd._service.flights import Flights
from flightd.bus import Bus
from flightd.recorder import Recorder, Recording, RecordingSettings
from flightd.recorder._reading import Reading
from flightd.recorder._thinning import Condition, condition_of
from flightd.topics import Image
from tests.support.runs import FRAME_BYTES, write_run
from tests.support.tools import on_real_io, running, until

NOTHING_MB = 1e-6
OLD, MIDDLE, NEW = "20260101T000000Z", "20260102T000000Z", "20260103T000000Z"


@pytest.fixture
def recording(tmp_path):
    return write_run(tmp_path / OLD) / "flight.mcap"


def keep(root, budget_mb=NOTHING_MB, must_stop=lambda: False, current=None):
    flights = Flights(root)
    flights.current = current
    keep_budget(flights, budget_mb, must_stop)


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def frames_in(path):
    return sum(topic == "camera/image" for topic, _ in Recording(path).raw_messages())


def all_but_frames(path):
    return [message for message in Recording(path).raw_messages() if message[0] != "camera/image"]


def test_by_default_there_is_no_budget():
    assert RecordingSettings().runs_budget_mb is None


def test_the_oldest_frames_go_first_and_no_more_than_must(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    paths = [write_run(tmp_path / name) / "flight.mcap" for name in (NEW, OLD, MIDDLE)]
    before = contents(tmp_path)
    used_mb = sum(map(len, before.values())) / 1e6
    keep(tmp_path, used_mb + 0.001)
    assert contents(tmp_path) == before and not caplog.messages

    keep(tmp_path, used_mb - 5 * FRAME_BYTES / 1e6)
    assert [frames_in(path) for path in paths] == [4, 0, 0]
    assert [run.condition().frames_deleted for run in Flights(tmp_path).past()] == [False, True, True]
    first, second = caplog.messages
    assert f"Deleted the 4 frames of {paths[1]}" in first and MIDDLE in second


def test_all_else_survives_as_another_reader_sees_it(tmp_path, recording):
    def read():
        with recording.open("rb") as file:
            reader = make_reader(file, validate_crcs=True)
            index = reader.get_summary()
            return (
                [message for _, c, message in reader.iter_messages() if c.topic != "camera/image"],
                [record for record in reader.iter_metadata() if record.name == "flightd"],
                list(reader.iter_attachments()),
                (reader.get_header(), index.schemas, index.channels),
            )

    recording.chmod(0o600)
    before = read()
    keep(tmp_path)
    assert read() == before and all(before)
    assert frames_in(recording) == 0 and recording.stat().st_mode & 0o777 == 0o600
    reading = Reading(recording)
    assert list(reading) and reading.whole


def test_with_no_frames_left_it_warns_and_deletes_nothing(tmp_path, recording, caplog):
    write_run(tmp_path / MIDDLE, frames=0)
    write_run(tmp_path / NEW)
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / "other.mcap").write_bytes(recording.read_bytes())
    (tmp_path / MIDDLE / "linked").symlink_to(tmp_path / NEW)
    before = contents(tmp_path)
    keep(tmp_path, current=NEW)
    after = contents(tmp_path)
    assert after == before | {recording: after[recording]} and frames_in(recording) == 0
    caplog.clear()
    keep(tmp_path, current=NEW)
    assert contents(tmp_path) == after
    assert len(caplog.messages) == 1 and "No more frames can be deleted" in caplog.messages[0]


def test_a_standby_and_the_other_aircraft_of_a_fleet_lose_their_frames_too(tmp_path):
    folders = write_run(tmp_path / OLD, standby=True), write_run(tmp_path / OLD / "leader")
    keep(tmp_path)
    assert [frames_in(folder / "flight.mcap") for folder in folders] == [0, 0]


@pytest.mark.parametrize("zeros", [0, 4096])
@pytest.mark.parametrize("lost", [1, 40, 5000, 2 * FRAME_BYTES])
def test_a_recording_that_was_cut_short_keeps_the_rest_and_stays_cut(tmp_path, recording, lost, zeros):
    recording.write_bytes(cut := recording.read_bytes()[:-lost] + bytes(zeros))
    before = all_but_frames(recording)
    keep(tmp_path)
    assert all_but_frames(recording) == before != [] and frames_in(recording) == 0
    assert condition_of(recording) == Condition(cut_short=True, frames_deleted=True)
    if lost == 2 * FRAME_BYTES:  # the torn chunk
        assert recording.read_bytes().endswith(cut[-5000:])


@pytest.mark.parametrize("damage", ["a chunk", "an opcode", "the format"])
def test_what_cannot_be_copied_faithfully_is_left_alone(tmp_path, recording, caplog, damage):
    data = bytearray(recording.read_bytes())
    with recording.open("rb") as file:
        chunk = make_reader(file).get_summary().chunk_indexes[2].chunk_start_offset
    at = {"a chunk": chunk + 1000, "an opcode": chunk, "the format": data.index(b"format_version") + 18}
    data[at[damage]] = (data[at[damage]] + 1) % 256
    recording.write_bytes(data)
    before = contents(tmp_path)
    keep(tmp_path)
    assert contents(tmp_path) == before and "Its frames are kept" in caplog.text


def test_a_stop_or_a_power_cut_at_any_step_leaves_the_recording_as_it_was(tmp_path, recording):
    before, drafts = contents(tmp_path), []
    for allowed in itertools.count():
        steps = itertools.count()

        def must_stop(steps=steps, allowed=allowed):
            assert recording.read_bytes() == before[recording]
            drafts.extend(recording.parent.glob(".*.part"))
            return next(steps) >= allowed

        keep(tmp_path, must_stop=must_stop)
        if next(steps) <= allowed:
            break
        assert contents(tmp_path) == before
    assert drafts and frames_in(recording) == 0


def test_the_copy_is_on_the_disk_before_it_replaces_the_recording(tmp_path, recording, monkeypatch):
    draft, original, synced = recording.with_name(".flight.mcap.part"), recording.read_bytes(), []
    draft.write_bytes(b"left by a power cut")
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(contents(tmp_path)))
    keep(tmp_path)
    assert (synced[0][recording], synced[0][draft]) == (original, recording.read_bytes())
    assert draft not in synced[1]


@pytest.mark.parametrize("foreseen", [True, False])
def test_a_full_disk_costs_nothing(tmp_path, recording, monkeypatch, caplog, foreseen):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before, full = contents(tmp_path), shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(*((shutil, "disk_usage", lambda path: full) if foreseen else (os, "fsync", refuse)))
    keep(tmp_path)
    assert contents(tmp_path) == before and "No space left" in caplog.text


@on_real_io
async def test_a_recording_that_another_daemon_still_writes_is_left_alone(tmp_path, caplog):
    bus, path = Bus(), tmp_path / OLD / "flight.mcap"
    path.parent.mkdir()
    recorder = Recorder(bus, path, {})
    async with running(recorder.run()):
        bus.publish(topics.IMAGE, Image(0, 0, b"jpeg"))
        await until(lambda: path.exists() and frames_in(path))
        await asyncio.to_thread(keep, tmp_path)
        bus.publish(topics.IMAGE, Image(1, 1, b"jpeg"))
    await recorder.close()
    assert frames_in(path) == 2 and "still being written" in caplog.text
