import asyncio
import contextlib
import socket

from drivers.links._base import MOST_PEERS, Receive, Reconnecting

_TIMEOUT_S = 2.0
_READ_BYTES = 1 << 16


class _Tcp(Reconnecting):
    def __init__(self, name: str, host: str, port: int) -> None:
        super().__init__(name)
        self._host, self._port = host, port
        self._peers: set[asyncio.StreamWriter] = set()

    def send(self, data: bytes) -> None:
        for peer in self._peers:
            if not peer.is_closing() and not peer.transport.get_write_buffer_size():
                peer.write(data)

    async def _talk(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, receive: Receive
    ) -> None:
        self._peers.add(writer)
        try:
            # Without this the kernel would deliver old setpoints when a stalled network returns.
            connection = writer.get_extra_info("socket")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(_TIMEOUT_S * 1000))
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, int(_TIMEOUT_S))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 1)
            while data := await reader.read(_READ_BYTES):
                receive(data)
                await asyncio.sleep(0)  # a read from a backlog does not yield
        finally:
            self._peers.discard(writer)
            writer.close()


class TcpClient(_Tcp):
    async def _serve(self, receive: Receive) -> None:
        async with asyncio.timeout(_TIMEOUT_S):
            reader, writer = await asyncio.open_connection(self._host, self._port)
        self.problem = None
        await self._talk(reader, writer, receive)


class TcpServer(_Tcp):
    async def _serve(self, receive: Receive) -> None:
        arrivals: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()

        async def talk(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            if len(self._peers) >= MOST_PEERS:
                writer.close()
                return
            with contextlib.suppress(OSError):
                await self._talk(reader, writer, receive)

        server = await asyncio.start_server(lambda *peer: arrivals.put_nowait(peer), self._host, self._port)
        self.problem = None
        with contextlib.closing(server):
            async with asyncio.TaskGroup() as peers:
                while True:
                    peers.create_task(talk(*await arrivals.get()))
