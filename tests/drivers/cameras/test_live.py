"""Live video that is lost, damaged or decoded too slowly."""

import asyncio
import contextlib
import queue
import socket
import threading
import time
from fractions import Fraction
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pytest

from drivers.ardrone.camera import ArdroneCamera
from drivers.ardrone.pave import Decoder
from drivers.cameras._stamps import FallenBehindError, driver_stamper, stream_stamper
from flightd.sim._ardrone.video import PaveEncoder
from flightd.sim._radio import DirectLink
from flightd.sim.virtual_time import block
from tests.drivers.cameras.test_cameras import grey, jpeg, shows, watching
from tests.support.rtsp import Clip, MpegtsSender, RtspServer
from tests.support.tools import free_port, in_virtual_time, now, on_real_io, running, until


class FourBuffers(contextlib.AbstractContextManager):
    """A V4L2 device, as FFmpeg shows it: oldest buffer first. Its decoder can be held up."""

    format = SimpleNamespace(flags=0)

    def __init__(self, monkeypatch, codec):
        self.name, self.options, self.free = codec, {}, threading.Event()
        self.streams = SimpleNamespace(video=[SimpleNamespace(codec_context=self)])
        self._filled, self._decoder = queue.Queue(4), av.CodecContext.create(codec, "r")
        self.flush_buffers, self.decoded = self._decoder.flush_buffers, 0
        self.free.set()
        monkeypatch.setattr(av, "open", lambda *args, **kwargs: self)

    async def capture(self, coded, key=True, age_s=0.03):
        packet = av.Packet(coded)
        packet.pts, packet.time_base = int(1e6 * (time.monotonic() - age_s)), Fraction(1, 10**6)
        packet.is_keyframe = key
        self._filled.put_nowait(packet)
        await until(lambda: not self._filled.unfinished_tasks)
        return packet.pts / 1e6

    def demux(self, stream):
        while (packet := self._filled.get()) is not None:
            yield packet
            self._filled.task_done()

    @contextlib.asynccontextmanager
    async def watched(self, **settings):
        async with watching("/dev/video0", **settings) as (_, frames):
            try:
                yield frames
            finally:
                self.free.set()
                self._filled.put(None)

    def decode(self, packet):
        self.decoded += 1
        self.free.wait(60)
        if not self._decoder.is_open:
            self._decoder.options = self.options
        return self._decoder.decode(packet)

    def __exit__(self, *error):
        pass


@on_real_io
async def test_a_device_is_read_while_its_decoder_is_busy_and_the_newest_frame_keeps_its_time(monkeypatch):
    device = FourBuffers(monkeypatch, "mjpeg")
    device.free.clear()
    async with device.watched(latency_s=0.01) as frames:
        for level in range(0, 240, 20):
            taken = await device.capture(jpeg(level))
        device.free.set()
        await until(lambda: shows(frames, level))
    assert device.decoded <= 2 and frames[-1].t == pytest.approx(taken - 0.01, abs=2e-6)


@on_real_io
async def test_a_decoder_that_falls_behind_skips_to_a_key_frame_and_says_so(monkeypatch, caplog):
    device, clip = FourBuffers(monkeypatch, "h264"), Clip()
    device.free.clear()
    async with device.watched() as frames:
        for place, coded in enumerate(clip.coded):
            await device.capture(coded, key=place == 0)
            await until(lambda: device.decoded)
        await asyncio.sleep(0.25)
        taken = await device.capture(clip.coded[0])
        device.free.set()
        await until(lambda: frames and frames[-1].t == pytest.approx(taken, abs=2e-6))
    assert device.decoded == 2 and clip.place_of(frames[-1].bgr) == 0
    assert "/dev/video0: decoding cannot keep up" in caplog.text


@on_real_io
async def test_time_never_runs_back(monkeypatch):
    device = FourBuffers(monkeypatch, "mjpeg")
    async with device.watched() as frames:
        for count, age_s in enumerate((0.03, 4.0, 0.03), start=1):
            await device.capture(jpeg(60 * count), age_s=age_s)
            await until(lambda count=count: device.decoded == count)
        await until(lambda: shows(frames, 180))
    assert [frame.t for frame in frames] == sorted(frame.t for frame in frames)


def holed_jpeg():
    whole = cv2.imencode(".jpg", np.random.default_rng(0).integers(0, 60, (96, 128, 3), np.uint8))[
        1
    ].tobytes()
    return whole[:1400] + whole[2800:]


@pytest.mark.parametrize("damaged", [holed_jpeg(), b""], ids=["a part missing", "marked by the driver"])
@on_real_io
async def test_a_device_s_damaged_jpeg_is_skipped(monkeypatch, caplog, damaged):
    device = FourBuffers(monkeypatch, "mjpeg")
    async with device.watched() as frames:
        await device.capture(damaged)
        await until(lambda: frames or "lost or damaged" in caplog.text)
        for _ in range(2):
            await device.capture(jpeg(200))
        await until(lambda: shows(frames, 200))
    assert all(shows([frame], 200) for frame in frames)


@on_real_io
async def test_a_jpeg_that_lost_a_datagram_is_skipped():
    port = free_port(socket.SOCK_DGRAM)
    async with watching(f"mjpeg:udpin:127.0.0.1:{port}") as (camera, frames):

        async def send(data, until_true):
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                await until(lambda: sender.sendto(data, ("127.0.0.1", port)) and until_true())

        await send(holed_jpeg(), lambda: frames or "damaged" in (camera.problem or ""))
        assert not frames
        await send(jpeg(200), lambda: shows(frames, 200))


@pytest.mark.parametrize(
    ("url", "make"),
    [
        ("rtsp://127.0.0.1:{}/live", RtspServer),
        ("rtsp://127.0.0.1:{}/live", lambda clip: RtspServer(clip, tcp=False)),
        ("udp://127.0.0.1:{}", MpegtsSender),
    ],
    ids=["RTP over TCP", "RTP over UDP", "MPEG-TS"],
)
@on_real_io
async def test_after_a_lost_packet_no_damaged_frame_is_delivered(caplog, url, make):
    sender, port = make(clip := Clip()), free_port(socket.SOCK_DGRAM if "udp" in url else socket.SOCK_STREAM)
    async with running(sender.serve(port)), watching(url.format(port)) as (_, frames):
        await until(lambda: frames)
        # A part of a key frame, a part of another, and a whole frame, which a decoder does not miss.
        for place, packets in ((0, slice(20, 21)), (2, slice(1, 2)), (3, slice(None)), (3, slice(None))):
            await sender.lose(place, packets)
            after = now() + 0.15
            await until(lambda after=after: frames[-1].t > after)
    assert [frame.sequence for frame in frames if clip.place_of(frame.bgr) is None] == []
    assert "lost or damaged" in caplog.text
    assert not any(record.name.startswith("libav") for record in caplog.records)


@on_real_io
async def test_rtsp_works_with_udp_blocked():
    port = free_port()
    async with (
        running(RtspServer(Clip(), udp_blocked=True).serve(port)),
        watching(f"rtsp://127.0.0.1:{port}/live") as (_, frames),
    ):
        await until(lambda: frames)


@on_real_io
async def test_a_stream_that_never_comes_is_explained(monkeypatch):
    monkeypatch.setattr("drivers.cameras._live._TIMEOUT_S", 0.2)
    port = free_port()
    async with (
        running(RtspServer(Clip(), tcp=False, udp_blocked=True).serve(port)),
        watching(f"rtsp://127.0.0.1:{port}/live") as (camera, _),
    ):
        await until(lambda: camera.problem and "refused" not in camera.problem)
        assert "no video came for 0.2 s" in camera.problem and "firewall" in camera.problem


def test_a_driver_s_timestamp_is_used_only_if_it_is_on_our_clock():
    assert driver_stamper()(99.95, 100.0) == 99.95
    assert driver_stamper()(time.time(), 100.0) == pytest.approx(100.0)


def test_a_stream_s_timestamps_remove_jitter_and_give_a_burst_its_true_age():
    stamp, taken = stream_stamper(), np.arange(0, 20, 0.1)
    arrivals = [10.0, 10.19, *np.maximum(10 + taken[2:], 14.5)]
    assert list(map(stamp, taken, arrivals)) == pytest.approx(10 + taken)


def test_a_stream_on_too_slow_a_link_keeps_its_true_age_until_it_is_given_up():
    stamp = stream_stamper()
    taken = np.arange(0, 12, 0.1)
    assert [stamp(t, 10 + 1.1 * t) for t in taken] == pytest.approx(10 + taken)
    with pytest.raises(FallenBehindError):
        stamp(14, 10 + 1.1 * 14)


@pytest.mark.parametrize("key_frames", [True, False])
@in_virtual_time
async def test_the_drone_s_video_skips_ahead_of_a_slow_decoder(monkeypatch, caplog, key_frames):
    decode, busy_until, ages = Decoder.decode, 0.0, []

    def at_half_speed(decoder, packet):
        nonlocal busy_until
        busy_until = max(busy_until, now()) + 2 / 30
        block(asyncio.get_running_loop(), busy_until - now())
        return decode(decoder, packet)

    monkeypatch.setattr(Decoder, "decode", at_half_speed)
    link, encoder, began = DirectLink(print), PaveEncoder(64, 48, 30), now()
    camera = ArdroneCamera(link, latency_s=0)

    def publish(frame):
        assert frame.t == pytest.approx(began + frame.sequence / 30, abs=0.002)
        ages.append(now() - frame.t)

    async with running(camera.run(publish)):
        for number in range(300):
            await asyncio.sleep(began + number / 30 - now())
            packet = bytearray(encoder.packet(grey(100), number, number * 1000 // 30))
            if number and not key_frames:
                packet[30] = 3  # marked as predicted
            link.deliver(bytes(packet))
        assert "cannot keep up" in camera.problem
    assert len(ages) > (40 if key_frames else 5) and max(ages) < (0.6 if key_frames else 1.2)
    assert caplog.text.count("cannot keep up") == 1


@in_virtual_time
async def test_the_drone_s_damaged_frame_is_the_problem_for_a_while():
    link, encoder, frames = DirectLink(print), PaveEncoder(64, 48, 30), []
    camera, problems = ArdroneCamera(link, latency_s=0), []
    async with running(camera.run(frames.append)):
        for number in range(120):
            packet = encoder.packet(grey(100), number, 50 * number)
            await asyncio.sleep(0.05)
            problems.append(camera.problem)
            link.deliver(b"" if number == 5 else packet)
        await asyncio.sleep(0.05)
    assert [frame.sequence for frame in frames] == [*range(5), *range(15, 120)]
    assert problems[4] is None and "lost or damaged" in problems[30] and problems[-1] is None
