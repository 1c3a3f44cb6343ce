"""Publishing and subscribing by key. Neither ever waits for a peer."""

import asyncio
import base64
import importlib.util
import json
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol

from drivers.fleet.settings import NetworkSettings
from drivers.tasks import together
from estimation.inputs import InputError, read_text

__all__ = ["LARGEST_BYTES", "Network", "Receive", "ZenohNetwork"]

Receive = Callable[[str, bytes], None]  # the key and the payload
_Batch = dict[str, tuple[bytes, bytes | None]]  # a payload and its attachment, by key

LARGEST_BYTES = 1_000_000
_POLL_S = 0.02
_KEPT = 4  # of each key between two polls; a flood overwrites itself inside Zenoh, and costs us nothing
_LEASE_MS = 3000  # a link that stalls for longer is closed, with all that waited in it
_RETRY_S = 2.0


class Network(Protocol):
    @property
    def problem(self) -> str | None:
        """Why it is not open."""

    async def run(self, keys: Sequence[str], receive: Receive) -> None:
        """Hand on what others publish under these keys, for ever."""

    def put(self, key: str, payload: bytes) -> None:
        """Send soon, or drop. It replaces any payload of the same key that is still waiting."""


class ZenohNetwork:
    """Making one opens nothing, and raises `InputError` if it could never open."""

    def __init__(self, settings: NetworkSettings) -> None:
        if importlib.util.find_spec("zenoh") is None:
            raise InputError("fleet: it needs Zenoh. Install flightd with its extra: pipx install '.[fleet]'")
        self.problem: str | None = "it has not been opened"
        self._config = _zenoh_config(settings)
        self.tokens: Sequence[str] = ()  # others see these for as long as it is open
        self._waiting: _Batch = {}
        self._news = asyncio.Event()

    async def run(self, keys: Sequence[str], receive: Receive) -> None:
        import zenoh

        loop, worker, session = asyncio.get_running_loop(), ThreadPoolExecutor(1, "zenoh"), _Session()
        try:
            while True:
                try:
                    await loop.run_in_executor(worker, session.open, self._config, keys, self.tokens)
                    self.problem = None
                    await together(self._keep_sending(worker, session), self._keep_polling(session, receive))
                except zenoh.ZError as error:
                    self.problem = re.sub(r" at /\S+", "", str(error))  # less its place in Zenoh's source
                await asyncio.sleep(_RETRY_S)
        finally:
            self.problem = "it is closed"
            worker.submit(session.close)
            worker.shutdown(wait=False)

    def put(self, key: str, payload: bytes, attachment: bytes | None = None) -> None:
        if self.problem is None:
            self._waiting[key] = payload, attachment
            self._news.set()

    async def _keep_sending(self, worker: ThreadPoolExecutor, session: "_Session") -> None:
        self._waiting.clear()
        while True:
            await self._news.wait()
            self._news.clear()
            batch, self._waiting = self._waiting, {}
            await asyncio.get_running_loop().run_in_executor(worker, session.put, batch)

    async def _keep_polling(self, session: "_Session", receive: Receive) -> None:
        while True:
            for key, subscriber in session.subscribers.items():
                for _ in range(_KEPT):
                    if (sample := subscriber.try_recv()) is None:
                        break
                    receive(key, sample.payload.to_bytes())
            await asyncio.sleep(_POLL_S)


class _Session:
    """The calls that can block."""

    def __init__(self) -> None:
        self.subscribers: dict[str, Any] = {}
        self._session: Any = None
        self._publishers: dict[str, Any] = {}
        self._tokens: list[Any] = []  # each is withdrawn when nothing refers to it

    def open(self, config: dict[str, Any], keys: Sequence[str], tokens: Sequence[str]) -> None:
        import zenoh

        self.close()
        self._session = session = zenoh.open(zenoh.Config.from_json5(json.dumps(config)))
        self.subscribers = {
            key: session.declare_subscriber(key, zenoh.handlers.RingChannel(_KEPT)) for key in keys
        }
        self._publishers = {}
        self._tokens = [session.liveliness().declare_token(token) for token in tokens]

    def put(self, batch: _Batch) -> None:
        """Only a declared publisher learns who listens. Without one, a router is sent what nobody wants."""
        import zenoh

        for key, (payload, attachment) in batch.items():
            if key not in self._publishers:
                drop = zenoh.CongestionControl.DROP
                self._publishers[key] = self._session.declare_publisher(key, congestion_control=drop)
            self._publishers[key].put(payload, attachment=attachment)

    def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            session.close()


def _zenoh_config(settings: NetworkSettings) -> dict[str, Any]:
    """Left to itself Zenoh would listen on every interface, and call out by multicast."""
    link: dict[str, Any] = {"tx": {"lease": _LEASE_MS}, "rx": {"max_message_size": 2 * LARGEST_BYTES}}
    if settings.tls_files:
        authority, certificate, key = map(_pem_in_base64, settings.tls_files)
        link["protocols"] = ["tls", "quic"]
        link["tls"] = {"enable_mtls": True, "root_ca_certificate_base64": authority}
        for side in ("listen", "connect"):
            link["tls"] |= {f"{side}_certificate_base64": certificate, f"{side}_private_key_base64": key}
    retry = {"period_init_ms": 500, "period_max_ms": 2000}
    return {
        "mode": settings.mode,
        "listen": {"endpoints": settings.listen},
        "connect": {"endpoints": settings.connect, "retry": retry},
        "scouting": {"multicast": {"enabled": settings.scouting}, "gossip": {"enabled": settings.scouting}},
        "open": {"return_conditions": {"connect_scouted": False, "declares": False}},
        "transport": {"link": link, "shared_memory": {"enabled": False}},
    }


def _pem_in_base64(path: Path) -> str:
    """Read here, since Zenoh would pass over a file with a byte-order mark."""
    if "-----BEGIN" not in (text := read_text(path, max_mb=4)):
        raise InputError(f"fleet: {path} is not in PEM, which begins with -----BEGIN.")
    return base64.b64encode(text.encode()).decode()
