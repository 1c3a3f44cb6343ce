"""Tells systemd how the daemon is, as sd_notify(3) describes. Outside a service it does nothing."""

import asyncio
import logging
import os
import socket
from collections.abc import Callable, Mapping
from typing import Self

_log = logging.getLogger(__name__)

_PERIOD_S, _STARTING_S = 0.5, 0.02
_LOOKS_PER_WATCHDOG = 4  # so that one bad look, or one lost datagram, does not kill a healthy daemon
_STOP_GRACE_S = 30.0
_STATUS_LENGTH = 200


class Notifier:
    """It never blocks and never raises: a flight does not depend on its service manager."""

    def __init__(self, address: str | None, watchdog_s: float | None = None) -> None:
        """`address` is a socket's path, or `@` and an abstract name."""
        self._address = "\0" + address[1:] if address and address.startswith("@") else address
        self._watchdog_s = watchdog_s
        self._stopping = self._complained = False

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        microseconds = environment.get("WATCHDOG_USEC", "")
        ours = environment.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watchdog_s = int(microseconds) / 1e6 if ours and microseconds.isdecimal() else None
        return cls(environment.get("NOTIFY_SOCKET"), watchdog_s)

    async def run(self, healthy: Callable[[], bool], status: Callable[[], str]) -> None:
        """Until cancelled: be ready once `healthy`, feed the watchdog while it stays so, and show `status`.

        After `stopping`, good health also puts off the stop's time-out, so that a landing is not cut short.
        """
        if not self._address:
            return
        period_s = min(_PERIOD_S, self._watchdog_s / _LOOKS_PER_WATCHDOG) if self._watchdog_s else _PERIOD_S
        ready, shown = False, None
        while True:
            text = "".join(c if c.isprintable() else " " for c in status()[:_STATUS_LENGTH])
            if text != shown and self._send(f"STATUS={text}"):  # a line break in it would start a new field
                shown = text
            if healthy():
                ready = ready or (not self._stopping and self._send("READY=1"))
                if self._watchdog_s:
                    self._send("WATCHDOG=1")
                if self._stopping:
                    self._extend_timeout()
            await asyncio.sleep(period_s if ready else min(period_s, _STARTING_S))

    def stopping(self) -> None:
        """Call it when told to stop, and when the last tick is over. It ends systemd's watch."""
        self._stopping = True
        self._send("STOPPING=1")
        self._extend_timeout()

    def _extend_timeout(self) -> None:
        self._send(f"EXTEND_TIMEOUT_USEC={round(_STOP_GRACE_S * 1e6)}")

    def _send(self, message: str) -> bool:
        if not self._address:
            return False
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
                sender.sendto(message.encode(), self._address)
        except OSError as error:
            _log.log(
                logging.DEBUG if self._complained else logging.WARNING, "Cannot notify systemd: %s", error
            )
            self._complained = True
            return False
        return True
