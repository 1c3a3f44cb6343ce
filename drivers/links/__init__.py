"""Byte links that reconnect for ever and never queue what they could not send."""

from drivers.links._base import Link, Receive
from drivers.links._url import check_url, make_link

__all__ = ["Link", "Receive", "check_url", "make_link"]
