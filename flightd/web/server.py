"""Serves the page and the API beside a daemon."""

import contextlib
import os
import socket
from collections.abc import AsyncIterator
from pathlib import Path

from estimation.inputs import InputError
from flightd._service.flights import Flights
from flightd.daemon import Daemon
from flightd.recorder._files import RUNS
from flightd.web._app import showing
from flightd.web._front import Front
from flightd.web.settings import WebSettings

__all__ = ["listen", "serving"]


def listen(settings: WebSettings) -> socket.socket | None:
    """The bound socket, or None if the page is off. If the default port is taken, any will do."""
    if settings.address is None:
        return None
    host, port = settings.address
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if "bind" not in settings.model_fields_set:
            return listen(settings.model_copy(update={"bind": f"{host}:0"}))
        reason = os.strerror(error.errno or 0).lower()
        raise InputError(f"web.bind: cannot serve on {settings.bind}: {reason}. Choose another.") from error


@contextlib.asynccontextmanager
async def serving(daemon: Daemon, folder: Path, listener: socket.socket) -> AsyncIterator[str]:
    """Yields the page's address. At the end, whoever is watching is told how the flight ended."""
    past = Flights(
        folder.parent, only=None if folder.parent == RUNS else folder.name
    )  # or they may be anyone's
    past.current = folder.name
    async with showing(Front(daemon, folder), listener, past) as address:
        yield address
