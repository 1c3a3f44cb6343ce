"""Follows one rigid body in Motive's NatNet stream."""

import asyncio
import math
from collections.abc import Callable
from typing import Self

from drivers.links import Link, MulticastLink, OpenLink, make_link, udp_address
from drivers.optitrack import natnet
from drivers.optitrack._source import Source
from drivers.optitrack.natnet import Echo, MocapFrame, Models, RigidBody, ServerInfo
from drivers.optitrack.settings import COMMAND_PORT, NatNetSettings
from drivers.tasks import together
from drivers.vehicle import Publish
from estimation.clock import ClockMap

_GROUP, _DATA_PORT = "239.255.42.99", 1511
_SILENCE_S = 1.0
_STALE_S = 0.5
_EXPLAIN_S = 0.25

JoinGroup = Callable[[str, int], Link]


class NatNetMocap(Source):
    """A `Mocap`. Unicast frames come on the command link, and multicast ones on the link from `join`."""

    def __init__(self, commands: Link, join: JoinGroup, settings: NatNetSettings) -> None:
        super().__init__(commands, settings)
        self._join, self._settings = join, settings
        self._given_version = (
            natnet.parse_version(settings.natnet_version) if settings.natnet_version else None
        )
        self._server: ServerInfo | None = None
        self._names: dict[int, str] = {}
        self._models_stale = True
        self._clock = ClockMap()
        self._frame_at = -math.inf
        self._misfit = -math.inf, ""  # when a wrong version was last looked into, and what that showed
        self._last_number: int | None = None
        self._last_pose: object = None
        self._data_link: Link | None = None

    @classmethod
    def from_settings(cls, settings: NatNetSettings, open_link: OpenLink | None = None) -> Self:
        host, port = udp_address(settings.url, COMMAND_PORT)
        return cls(
            (open_link or make_link)(f"udpout:{host}:{port}"),
            lambda group, at: MulticastLink(group, at, host),
            settings,
        )

    async def run(self, publish: Publish) -> None:
        self._publish = publish
        await together(
            self._link.run(self._receive), self._converse(), self._listen(), self._keep_reporting()
        )

    async def _converse(self) -> None:
        while True:
            await asyncio.sleep(0.25)
            # Motive may have restarted, as another version and with no memory of us.
            if self._server is None or self._now - self._frame_at > _SILENCE_S:
                self._send(natnet.connect())
            if self._server is None:
                continue
            if self._models_stale and isinstance(self._settings.body, str):
                self._send(natnet.REQUEST_MODELS)
            if self._server.version >= (3, 0):
                self._send(natnet.echo(round(self._now * 1e6)))
            if self._group() is None:
                self._send(natnet.KEEP_ALIVE)

    async def _listen(self) -> None:
        """Stay in whichever multicast group the settings and the server name."""
        while True:
            group = self._group()
            self._data_link = None if group is None else self._join(*group)
            listening = (
                asyncio.create_task(self._link.share(self._data_link, self._receive))
                if self._data_link
                else None
            )
            try:
                while self._group() == group:
                    await asyncio.sleep(0.25)
                    if listening is not None and listening.done():
                        listening.result()
            finally:
                if listening is not None:
                    listening.cancel()

    def _group(self) -> tuple[str, int] | None:
        settings, server = self._settings, self._server
        if server is None and self._given_version is None:
            return None
        said_unicast = server is not None and server.multicast is False
        if (settings.transport or ("unicast" if said_unicast else "multicast")) == "unicast":
            return None
        group, port = (server.group, server.data_port) if server and server.multicast else (None, None)
        return str(settings.group or group or _GROUP), settings.data_port or port or _DATA_PORT

    async def _keep_reporting(self) -> None:
        while True:
            silence = (
                f"Motive does not answer on {self._link.name}; check the address, and that streaming is on"
            )
            if self._data_link is not None and self._data_link.problem is not None:
                silence = f"cannot join {self._data_link.name}: {self._data_link.problem}"
            elif self._server is not None:
                way = self._data_link.name if self._data_link else "unicast"
                silence = (
                    f"Motive answers, but no frames come by {way}; check mocap.transport and the firewall"
                )
            await self._report(silence, self._clock.round_trip_s)

    def _send(self, data: bytes) -> None:
        self._record(data, outgoing=True)
        self._link.send(data)

    def _receive(self, data: bytes) -> None:
        self._record(data)
        version = self._given_version or (self._server and self._server.version) or None
        explained = self._now - self._misfit[0] < _EXPLAIN_S
        try:
            message = natnet.decode(data, version, try_others=not explained)
        except natnet.VersionError as error:
            self._misfit = self._misfit if explained else (self._now, f"motion capture: {error}")
            self._drop(data, self._misfit[1])
            return
        except natnet.NatNetError as error:
            self._drop(data, f"motion capture: {error}")
            return
        self._packets += 1
        match message:
            case ServerInfo():
                self._server, self._models_stale = message, True
            case Models(rigid_bodies=names):
                self._names, self._models_stale = names, False
            case Echo(our_stamp=stamp) if abs(self._now - stamp / 1e6) < _SILENCE_S:
                self._clock.observe_round_trip(max(self._now - stamp / 1e6, 0.0))
            case MocapFrame():
                self._on_frame(message)

    def _on_frame(self, frame: MocapFrame) -> None:
        self._frame_at = now = self._now
        self._models_stale |= frame.models_changed
        repeated, self._last_number = frame.frame_number == self._last_number, frame.frame_number
        t, body = self._measured_at(frame, now), self._find(frame)
        if body is None:
            return
        x, y, z, w = body.quaternion_xyzw
        usable = math.isclose(math.hypot(x, y, z, w), 1, abs_tol=0.01) and all(
            map(math.isfinite, body.position_m)
        )
        # With no flag, a body that is lost shows only by keeping its pose to the last bit.
        pose = body.position_m, body.quaternion_xyzw
        frozen, self._last_pose = body.tracking_valid is None and pose == self._last_pose, pose
        if repeated or now - t > _STALE_S:
            self._complain("Motive's frames stand still; it may be playing back a take")
        elif body.tracking_valid is False or frozen or not usable:
            self._complain(f"Motive is not tracking body {self._settings.body!r}")
        else:
            norm = math.hypot(x, y, z, w)
            self._deliver(
                t, self._to_ned(body.position_m), (w / norm, *self._to_ned((x / norm, y / norm, z / norm)))
            )

    def _find(self, frame: MocapFrame) -> RigidBody | None:
        wanted = self._settings.body
        found = [body for body in frame.rigid_bodies if wanted in (body.id, self._names.get(body.id))]
        if len(found) == 1:
            return found[0]
        self._models_stale = True
        there = ", ".join(f"{body.id} {self._names.get(body.id, '')}".strip() for body in frame.rigid_bodies)
        self._complain(
            f"mocap.body is {wanted!r}, which must match one of Motive's bodies: {there or 'it has none'}"
        )
        return None

    def _measured_at(self, frame: MocapFrame, arrival: float) -> float:
        hz = self._server.clock_hz if self._server else None
        if hz and frame.transmit_ticks and frame.mid_exposure_ticks:
            system_latency_s = max(frame.transmit_ticks - frame.mid_exposure_ticks, 0) / hz
            return self._clock.to_local(frame.transmit_ticks / hz, arrival) - system_latency_s
        return self._clock.to_local(frame.timestamp_s, arrival) if frame.timestamp_s else arrival
