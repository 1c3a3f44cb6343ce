"""Just enough of a network camera: H.264 that pans over a texture, by RTSP or as MPEG-TS over UDP."""

import asyncio
import contextlib
import io
import itertools
import re
import socket
import struct
from fractions import Fraction

import av
import cv2
import numpy as np

SDP = (
    "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=test\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
)
RATE_HZ = 100
_FRAGMENT = 100  # bytes; small, as the pictures are
_FU_A = 28


class Clip:
    """One key frame and those that build on it, to be sent over and over."""

    def __init__(self, level=128, frames=12):
        noise = np.random.default_rng(level).normal(0, 80, (96, 128 + 3 * frames, 3))
        ground = np.clip(level + cv2.GaussianBlur(noise, None, 1.5), 0, 255).astype(np.uint8)
        encoder = av.CodecContext.create("libx264", "w")
        encoder.height, encoder.width, encoder.pix_fmt, encoder.thread_count = 96, 128, "yuv420p", 1
        encoder.time_base = Fraction(1, RATE_HZ)
        encoder.options = {"g": str(frames), "tune": "zerolatency", "qp": "20", "sc_threshold": "0"}
        views = (np.ascontiguousarray(ground[:, 3 * n : 3 * n + 128]) for n in range(frames))
        pictures = (av.VideoFrame.from_ndarray(view, "bgr24") for view in views)
        self.coded = [bytes(packet) for picture in pictures for packet in encoder.encode(picture)]
        decoder = av.CodecContext.create("h264", "r")
        decoded = (picture for coded in self.coded for picture in decoder.decode(av.Packet(coded)))
        self._places = {p.to_ndarray(format="bgr24").tobytes(): place for place, p in enumerate(decoded)}

    def place_of(self, bgr):
        """Which frame this is, or None if it is not exactly any."""
        return self._places.get(bgr.tobytes())


class _Sender:
    def __init__(self, clip):
        self.clip, self.sent = clip, 0
        self._loss = None

    async def lose(self, place, packets):
        """Drops a slice of the packets of the next frame with this place in the clip."""
        self._loss = place, packets, asyncio.Event()
        await self._loss[2].wait()

    async def _stream(self, packets_of, send):
        loop = asyncio.get_running_loop()
        began = loop.time()
        for number in itertools.count():
            await asyncio.sleep(began + number / RATE_HZ - loop.time())
            place = number % len(self.clip.coded)
            packets = packets_of(number, self.clip.coded[place])
            if self._loss and self._loss[0] == place and not self._loss[2].is_set():
                del packets[self._loss[1]]
                self._loss[2].set()
            for packet in packets:
                send(packet)
            self.sent += 1

    async def _stream_udp(self, packets_of, port):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            await self._stream(packets_of, lambda packet: udp.sendto(packet, ("127.0.0.1", port)))


class MpegtsSender(_Sender):
    async def serve(self, port):
        def packets_of(number, coded):
            packet = av.Packet(coded)
            packet.stream, packet.time_base = stream, Fraction(1, RATE_HZ)
            packet.pts = packet.dts = number
            container.mux(packet)
            data = out.getvalue()
            out.seek(0), out.truncate()
            return [data[at : at + 188] for at in range(0, len(data), 188)]

        with av.open(out := io.BytesIO(), "w", format="mpegts", options={"flush_packets": "1"}) as container:
            stream = container.add_mux_stream("h264", RATE_HZ, width=128, height=96)
            await self._stream_udp(packets_of, port)


class RtspServer(_Sender):
    """Like most cameras it offers both transports. A firewall may swallow what it sends by UDP."""

    def __init__(self, clip, tcp=True, udp_blocked=False):
        super().__init__(clip)
        self._tcp, self._udp_blocked = tcp, udp_blocked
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
        return self._tasks[-1]

    async def _talk(self, reader, writer):
        def interleave(packet):
            if not writer.is_closing():
                writer.write(b"$\0" + len(packet).to_bytes(2) + packet)

        udp = None
        with contextlib.ExitStack() as ending, contextlib.suppress(asyncio.IncompleteReadError, OSError):
            ending.callback(writer.close)
            while True:
                request = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1")
                status, headers, body = "200 OK", "Session: 1\r\n", ""
                if request.startswith("DESCRIBE"):
                    headers, body = f"Content-Type: application/sdp\r\nContent-Length: {len(SDP)}\r\n", SDP
                elif request.startswith("SETUP") and (udp := re.search(r"client_port=(\d+)-\d+", request)):
                    headers += f"Transport: RTP/AVP;unicast;{udp[0]}\r\n"
                elif request.startswith("SETUP") and self._tcp:
                    headers += "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n"
                elif request.startswith("SETUP"):
                    status, headers = "461 Unsupported Transport", ""
                elif request.startswith("PLAY") and not udp:
                    ending.callback(self._spawn(self._stream(_rtp(), interleave)).cancel)
                elif request.startswith("PLAY") and not self._udp_blocked:
                    ending.callback(self._spawn(self._stream_udp(_rtp(), int(udp[1]))).cancel)
                number = re.search(r"CSeq: (\d+)", request)[1]
                writer.write(f"RTSP/1.0 {status}\r\nCSeq: {number}\r\n{headers}\r\n{body}".encode())


def _rtp():
    sequence = itertools.count(1)

    def packets_of(number, coded):
        payloads = [part for unit in re.split(b"\0\0\0?\1", coded)[1:] for part in _fragments(unit)]
        markers = [0] * (len(payloads) - 1) + [0x80]
        return [
            struct.pack(">BBHII", 0x80, 96 | marker, next(sequence) % 2**16, number * 90000 // RATE_HZ, 1)
            + payload
            for marker, payload in zip(markers, payloads, strict=True)
        ]

    return packets_of


def _fragments(unit):
    if len(unit) <= _FRAGMENT + 1:
        return [unit]
    starts = range(1, len(unit), _FRAGMENT)
    return [
        bytes([unit[0] & 0xE0 | _FU_A, unit[0] & 0x1F | 0x80 * (at == 1) | 0x40 * (at == starts[-1])])
        + unit[at : at + _FRAGMENT]
        for at in starts
    ]
