"""Links by pymavlink's spellings."""

import re
from collections.abc import Callable

from drivers.links._base import Link
from drivers.links._pool import pooled
from drivers.links._serial import SerialLink
from drivers.links._tcp import TcpClient, TcpServer
from drivers.links._udp import UdpLink

OpenLink = Callable[[str], Link]  # from a URL to a link; the simulator brings its own

_NETWORK = re.compile(
    r"(tcp|tcpin|udp|udpin|udpout):(\[[0-9a-fA-F:.]+\]|[\w-]{1,63}(?:\.[\w-]{1,63})*):(\d+)"
)
_SERIAL = re.compile(r"(/[^,]+)(?:,([1-9]\d*))?")


def make_link(url: str, baud: int = 57600) -> Link:
    """The link that `url` names, not yet open. A serial device may carry its rate: `/dev/ttyUSB0,115200`."""
    return pooled(url, _new_link(url, baud))


def _new_link(url: str, baud: int) -> Link:
    if serial := _SERIAL.fullmatch(url):
        return SerialLink(serial[1], int(serial[2] or baud))
    network = _NETWORK.fullmatch(url)
    if network is None:
        raise ValueError(
            f"{url!r} is not a link. Write /dev/serial0, tcp:HOST:PORT, udpin:HOST:PORT or udpout:HOST:PORT"
        )
    scheme, host, port = network[1], network[2].strip("[]"), int(network[3])
    if not 0 < port < 65536:
        raise ValueError(f"port {port} does not exist; ports run from 1 to 65535")
    if scheme.startswith("tcp"):
        return (TcpServer if scheme == "tcpin" else TcpClient)(url, host, port)
    return UdpLink(url, host, port, listen=scheme != "udpout")


def check_url(url: str) -> str:
    """A validator for settings: `url` itself, or a `ValueError`."""
    _new_link(url, 1)
    return url


def udp_address(url: str, default_port: int) -> tuple[str, int]:
    """The host and port of a device that is named `HOST`, `HOST:PORT` or `udpout:HOST:PORT`."""
    place = url.removeprefix("udpout:")
    network = _NETWORK.fullmatch(f"udpout:{place}") or _NETWORK.fullmatch(f"udpout:{place}:{default_port}")
    if network is None:
        raise ValueError(f"{url!r} is not an address. Write HOST, or udpout:HOST:PORT")
    check_url(network[0])
    return network[2], int(network[3])
