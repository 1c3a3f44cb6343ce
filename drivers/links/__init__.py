"""Byte links that reconnect for ever and never queue what they could not send."""

from drivers.links._base import Link, Receive
from drivers.links._multicast import MulticastLink
from drivers.links._url import OpenLink, check_url, make_link, udp_address

__all__ = ["Link", "MulticastLink", "OpenLink", "Receive", "check_url", "make_link", "udp_address"]
