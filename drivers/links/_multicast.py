import asyncio
import socket

from drivers.links._base import Receive, Reconnecting


class MulticastLink(Reconnecting):
    """Receives one sender's datagrams to a group, on the interface that faces that sender."""

    def __init__(self, group: str, port: int, sender: str) -> None:
        super().__init__(f"multicast {group}:{port}")
        self._group, self._port, self._sender = group, port, sender

    def send(self, data: bytes) -> None:
        raise OSError(f"{self.name} can only be read")

    async def _serve(self, receive: Receive) -> None:
        loop = asyncio.get_running_loop()
        (*_, address), *_ = await loop.getaddrinfo(self._sender, self._port, family=socket.AF_INET)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(address)  # this only looks up the route
            sender, interface = probe.getpeername()[0], probe.getsockname()[0]

        class Listener(asyncio.DatagramProtocol):
            def datagram_received(self, data: bytes, addr: tuple[str, int]) -> None:
                if addr[0] == sender:  # another server may stream to the same group
                    receive(data)

        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as member:
            member.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other clients may share the port
            member.bind((self._group, self._port))
            membership = socket.inet_aton(self._group) + socket.inet_aton(interface)
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            transport, _ = await loop.create_datagram_endpoint(Listener, sock=member.dup())
        self.problem = None
        try:
            await asyncio.Event().wait()
        finally:
            transport.close()
