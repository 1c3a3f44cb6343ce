"""Just enough of an RTSP camera: one still picture as H.264, over RTP inside the TCP connection."""

import asyncio
import contextlib
import itertools
import re
import struct

import av

SDP = (
    "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=test\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
)


class RtspServer:
    def __init__(self, bgr):
        encoder = av.CodecContext.create("libx264", "w")
        encoder.height, encoder.width, encoder.pix_fmt = *bgr.shape[:2], "yuv420p"
        encoder.options = {"g": "1", "threads": "1"}
        packets = encoder.encode(av.VideoFrame.from_ndarray(bgr, "bgr24")) + encoder.encode()
        self._units = re.split(b"\0\0\0?\1", bytes(packets[0]))[1:]
        self._tasks = []

    async def serve(self, port):
        server = await asyncio.start_server(lambda *peer: self._spawn(self._talk(*peer)), "127.0.0.1", port)
        try:
            await asyncio.Event().wait()
        finally:
            server.close()
            for task in self._tasks:
                task.cancel()

    def _spawn(self, coroutine):
        self._tasks.append(asyncio.create_task(coroutine))

    async def _talk(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError, OSError):
            while True:
                request = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1")
                status, headers, body = "200 OK", "Session: 1\r\n", ""
                if request.startswith("DESCRIBE"):
                    headers, body = f"Content-Type: application/sdp\r\nContent-Length: {len(SDP)}\r\n", SDP
                elif request.startswith("SETUP") and "TCP" not in request:
                    status, headers = "461 Unsupported Transport", ""
                elif request.startswith("SETUP"):
                    headers += "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n"
                elif request.startswith("PLAY"):
                    self._spawn(self._stream(writer))
                number = re.search(r"CSeq: (\d+)", request)[1]
                writer.write(f"RTSP/1.0 {status}\r\nCSeq: {number}\r\n{headers}\r\n{body}".encode())

    async def _stream(self, writer):
        sequence = itertools.count()
        for frame in itertools.takewhile(lambda _: not writer.is_closing(), itertools.count()):
            for unit in self._units:
                marker = 0x80 * (unit is self._units[-1])
                packet = struct.pack(">BBHII", 0x80, 96 | marker, next(sequence), frame * 4500, 1) + unit
                writer.write(b"$\0" + len(packet).to_bytes(2) + packet)
            await asyncio.sleep(0.05)
