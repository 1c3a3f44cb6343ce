import asyncio
import contextlib
import io
import os
import socket
import sys

import av
import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.cameras import CameraSettings, JpegSplitter, MjpegCamera, VideoFile, make_camera
from estimation.inputs import InputError
from flightd.sim._radio import DirectLink
from tests.support.rtsp import Clip, RtspServer
from tests.support.tools import free_port, in_virtual_time, now, on_real_io, running, until


def grey(level):
    return np.full((48, 64, 3), level, np.uint8)


def jpeg(level, *options):
    speckle = np.random.default_rng(level).integers(0, 8, (48, 64, 3), np.uint8)
    return cv2.imencode(".jpg", grey(level) + speckle, options)[1].tobytes()


def with_thumbnail(picture):
    exif = b"Exif\0\0" + jpeg(5)
    return picture[:2] + b"\xff\xe1" + (len(exif) + 2).to_bytes(2) + exif + picture[2:]


def write_video(target, levels, container_format=None, **options):
    with av.open(target, "w", format=container_format, options=options) as container:
        stream = container.add_stream("libx264", rate=20, options={"g": "5", "tune": "zerolatency"})
        stream.width, stream.height = 64, 48
        for level in levels:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(grey(level), "bgr24")))
        container.mux(stream.encode())


def shows(frames, level):
    return bool(frames) and abs(frames[-1].bgr.mean() - level) < 8


@contextlib.asynccontextmanager
async def watching(source, **settings):
    camera, frames = make_camera(CameraSettings(source=str(source), **settings)), []
    async with running(camera.run(frames.append)):
        yield camera, frames


@pytest.mark.parametrize("chunk", [1, 100, 1 << 20])
def test_jpegs_are_found_however_they_are_split(chunk):
    pictures = [
        jpeg(10),
        with_thumbnail(jpeg(20)),
        jpeg(30, cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
        jpeg(40, cv2.IMWRITE_JPEG_RST_INTERVAL, 2),
    ]
    data, splitter = b"junk\xff" + jpeg(50)[:-30] + b"--frame\r\n".join(pictures), JpegSplitter()
    assert [
        found for at in range(0, len(data), chunk) for found in splitter.feed(data[at : at + chunk])
    ] == pictures


@given(st.integers(0, 2000), st.binary(max_size=8), st.integers(1, 3000))
def test_jpegs_are_found_again_after_any_damage_in_any_pieces(at, junk, piece):
    """A damaged length can step over 64 kB."""
    hit, good, splitter = jpeg(10), jpeg(20), JpegSplitter()
    at %= len(hit)
    data = hit[:at] + junk + hit[at + 2 :] + good * (2 + 65536 // len(good))
    assert [found for at in range(0, len(data), piece) for found in splitter.feed(data[at : at + piece])][
        -1
    ] == good


@pytest.mark.parametrize("side", [8000, 65000])
@in_virtual_time
async def test_a_jpeg_that_claims_a_huge_size_is_named_and_skipped(side):
    link, frames, (before, start, after) = DirectLink(print), [], jpeg(10).partition(b"\xff\xc0\0\x11\x08")
    camera = MjpegCamera(link, latency_s=0)
    async with running(camera.run(frames.append)):
        await asyncio.sleep(1)
        link.deliver(before + start + 2 * side.to_bytes(2) + after[4:])
        await asyncio.sleep(1)
        assert not frames and "33 megapixels" in camera.problem
        link.deliver(jpeg(100))
        await asyncio.sleep(1)
    assert shows(frames, 100) and camera.problem is None


@in_virtual_time
async def test_only_the_newest_jpeg_is_decoded_and_it_is_stamped_at_capture():
    link, frames = DirectLink(print), []
    camera = MjpegCamera(link, latency_s=0.1)
    async with running(camera.run(frames.append)):
        await asyncio.sleep(5)
        link.deliver(b"\0\0\0\1 this is H.264")
        assert "--codec mjpeg" in camera.problem
        for level in (10, 100, 200):
            link.deliver(jpeg(level))
        await asyncio.sleep(1)
    assert [frame.t for frame in frames] == [pytest.approx(4.9)] and shows(frames, 200)
    assert camera.problem is None


@on_real_io
async def test_a_named_pipe_outlives_its_writer(tmp_path):
    os.mkfifo(pipe := tmp_path / "camera")
    async with watching(f"mjpeg:{pipe}") as (camera, frames):
        for level in (50, 150):
            await until(lambda: camera.problem is None)
            await asyncio.to_thread(pipe.write_bytes, jpeg(level))
            await until(lambda level=level: shows(frames, level) and camera.problem)


@on_real_io
async def test_a_command_is_started_again_and_its_last_words_are_kept(tmp_path):
    (tmp_path / "one.jpg").write_bytes(jpeg(90))
    script = (
        f"import sys; sys.stdout.buffer.write(open('{tmp_path}/one.jpg', 'rb').read()); sys.exit('no camera')"
    )
    async with watching(f'exec:{sys.executable} -c "{script}"') as (camera, frames):
        await until(lambda: len(frames) >= 2 and camera.problem)
        assert camera.problem.endswith("ended with status 1: no camera") and shows(frames, 90)


@on_real_io
async def test_a_file_is_played_once_with_its_own_frame_times(tmp_path):
    write_video(str(tmp_path / "clip.mp4"), range(0, 200, 20))
    async with watching(tmp_path / "clip.mp4") as (camera, frames):
        await until(lambda: camera.problem and shows(frames, 180))
    assert "has ended" in camera.problem
    assert frames[-1].t - frames[0].t == pytest.approx(
        (frames[-1].sequence - frames[0].sequence) / 20, abs=1e-6
    )


@on_real_io
async def test_a_udp_stream_may_stop_and_start():
    port = free_port(socket.SOCK_DGRAM)
    async with watching(f"udp://127.0.0.1:{port}") as (_, frames):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            for level in (60, 180):
                write_video(clip := io.BytesIO(), [level] * 40, "mpegts")
                data = clip.getvalue()
                async with asyncio.timeout(60):
                    while not shows(frames, level):
                        for at in range(0, len(data), 1316):
                            sender.sendto(data[at : at + 1316], ("127.0.0.1", port))
                        await asyncio.sleep(0.1)
    assert all(frame.t <= now() + 0.01 for frame in frames)


@on_real_io
async def test_an_rtsp_camera_is_reconnected_and_its_password_is_not_shown():
    port = free_port()
    async with watching(f"rtsp://admin:hunter2@127.0.0.1:{port}/live") as (camera, frames):
        await until(lambda: camera.problem)
        assert "refused" in camera.problem and "hunter2" not in camera.problem
        for level in (60, 180):
            async with running(RtspServer(Clip(level)).serve(port)):
                await until(lambda level=level: shows(frames, level))


@on_real_io
async def test_a_missing_device_is_waited_for():
    async with watching("/dev/video-none", size_px=(640, 360), rate_hz=15) as (camera, _):
        await until(lambda: camera.problem)
    assert camera.problem == "/dev/video-none: No such file or directory"


def test_a_recording_gives_every_frame(tmp_path):
    write_video(str(tmp_path / "clip.mkv"), range(10))
    assert [frame.t for frame in VideoFile(tmp_path / "clip.mkv")] == pytest.approx(np.arange(10) / 20)


@pytest.mark.parametrize("name", ["clip.mkv", "clip.mp4", "clip.avi"])
def test_a_recording_cut_short_gives_what_it_holds_and_a_warning(tmp_path, caplog, name):
    path, levels = tmp_path / name, range(0, 240, 2)
    write_video(str(path), levels, **({"movflags": "faststart"} if name == "clip.mp4" else {}))
    assert len(list(VideoFile(path))) == 120 and not caplog.records
    with av.open(str(path)) as container:
        middle = [packet.pos for packet in container.demux()][60]
    path.write_bytes(path.read_bytes()[: middle + 12])
    frames = list(VideoFile(path))
    assert len(frames) in (60, 61) and shows(frames[:60], 118)
    assert caplog.text.count(f"{name} is cut short") == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("0", "/dev/video0"),
        ("nowhere.mp4", "no such file"),
        (__file__, "not a video"),
        ("ftp://127.0.0.1/a", "cannot read ftp"),
        ("exec:no-such-program -t 0", "no program named"),
        ("mjpeg:", "name a pipe"),
    ],
)
def test_a_bad_source_is_refused(source, message):
    with pytest.raises(InputError, match=f"camera.source.*{message}"):
        make_camera(CameraSettings(source=source))
