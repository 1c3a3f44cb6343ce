import asyncio
from typing import Any

from drivers.links._base import MOST_PEERS, Receive, Reconnecting


class UdpLink(Reconnecting, asyncio.DatagramProtocol):
    """Listening, it answers everyone it has heard lately. Otherwise it speaks to one address."""

    def __init__(self, name: str, host: str, port: int, *, listen: bool, forget_s: float = 10.0) -> None:
        super().__init__(name)
        self._address, self._listen, self._forget_s = (host, port), listen, forget_s
        self._transport: asyncio.DatagramTransport | None = None
        self._heard: dict[Any, float] = {}

    def send(self, data: bytes) -> None:
        # Both asyncio's and uvloop's datagram transports have this method; the type stubs do not.
        if self._transport is None or self._transport.get_write_buffer_size():  # type: ignore[attr-defined]
            return
        if not self._listen:
            self._transport.sendto(data)
            return
        self._forget(asyncio.get_running_loop().time())
        for peer in self._heard:
            self._transport.sendto(data, peer)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        now = asyncio.get_running_loop().time()
        if addr not in self._heard:
            self._forget(now)
        if addr in self._heard or len(self._heard) < MOST_PEERS:
            self._heard[addr] = now
        self._receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed.set()

    def _forget(self, now: float) -> None:
        self._heard = {peer: t for peer, t in self._heard.items() if now - t < self._forget_s}

    async def _serve(self, receive: Receive) -> None:
        self._receive, self._closed = receive, asyncio.Event()
        local, remote = (self._address, None) if self._listen else (None, self._address)
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, local, remote, allow_broadcast=not self._listen
        )
        self._transport, self.problem = transport, None
        try:
            await self._closed.wait()
        finally:
            self._transport = None
            transport.close()
