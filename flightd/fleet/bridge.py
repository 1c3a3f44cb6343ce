"""Carries chosen topics between the bus and the network. Nothing that happens here can end a flight."""

import asyncio
import itertools
import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json, to_jsonable_python

from drivers.fleet.network import LARGEST_BYTES, Network, ZenohNetwork
from drivers.ros2._twist import TwistError, TwistReader
from drivers.tasks import together
from drivers.vehicle import CommandError
from estimation.frames import euler_from_quaternion
from estimation.state import Origin
from flightd import topics
from flightd._tables import Tables
from flightd.bus import Bus, Topic
from flightd.fleet._peers import Correspondent, Envelope, Motion, Presence
from flightd.fleet._ros import RosPublisher, node_for, unix_minus_t
from flightd.supervisor._checks import POSITION_AGE_S
from flightd.topics import Fleet, MapPart, PeerMessage, State

__all__ = ["Bridge"]

_log = logging.getLogger(__name__)

_PRESENCE_S = 0.2
_RESTART_S = 1.0
_ORDER = TypeAdapter(dict[str, Any])
_ENVELOPES: dict[str, type[Envelope[Any]]] = {"presence": Envelope[Presence], "map": Envelope[MapPart]}


class Bridge:
    """`command` takes an operator's order, as `Supervisor.command` does."""

    def __init__(self, bus: Bus, config: Tables, network: Network, command: Callable[[Any], None]) -> None:
        assert config.fleet is not None
        self._bus, self._config, self._settings = bus, config, config.fleet
        self._network, self._command = network, command
        self._loop = asyncio.get_running_loop()
        self._began = self._loop.time()
        self._peers = {name: Correspondent(name) for name in self._settings.peers}
        self._maps = bus.subscribe(topics.MAP_SENT, size=2)
        self._node, self._twists = node_for(config), TwistReader(self._settings.name)
        if isinstance(network, ZenohNetwork):  # only ROS reads tokens, and it is on no other network
            network.tokens = self._node.tokens
        ros = self._settings.ros
        self._ros = ros and RosPublisher(bus, config, ros, self._node, network)
        self._refused = 0
        self._warned: set[str] = set()

        name = self._settings.name
        self._handlers: dict[str, Callable[[bytes], None]] = {_key(name, "command"): self._on_command}
        self._handlers |= dict.fromkeys(self._node.keys, self._on_twist)
        for peer, topic in itertools.product(self._peers.values(), ("presence", "map", *config.fleet.topics)):
            self._handlers[_key(peer.name, topic)] = partial(self._on_peer, peer, topic)

    async def run(self) -> None:
        while True:
            jobs = [
                self._network.run(list(self._handlers), self._receive),
                self._announce(),
                self._share_maps(),
            ]
            jobs += [self._export(topics.BY_NAME[name], hz) for name, hz in self._settings.topics.items()]
            jobs += [self._ros.run()] if self._ros else []
            try:
                await together(*jobs)
            except Exception as error:
                self._warn_once(
                    f"The fleet bridge failed, and is started again: {type(error).__name__}", error
                )
            await asyncio.sleep(_RESTART_S)

    async def _announce(self) -> None:
        before = Fleet(self._began, (), None, 0)
        for peer in itertools.cycle(list(self._peers.values()) or [Correspondent("")]):
            await asyncio.sleep(_PRESENCE_S)
            now, said, battery = (
                self._loop.time(),
                self._bus.latest(topics.SUPERVISOR),
                self._bus.latest(topics.BATTERY),
            )
            t, motion = self._motion(now)
            state, remaining = said.state if said else State.STANDBY, battery and battery.remaining
            self._send(
                "presence",
                t,
                {"state": state, "battery": remaining, "motion": motion, "echo": peer.echo(now)},
            )

            frame = self._origin(), self._launch_down_m()
            peers = (other.as_peer(now, self._settings.lost_s, *frame) for other in self._peers.values())
            fleet = Fleet(now, tuple(filter(None, peers)), self._network.problem, self._refused)
            self._bus.publish(topics.FLEET, fleet)
            _log_changes(before, before := fleet)

    async def _share_maps(self) -> None:
        while True:
            part = await self._maps.get()
            self._send("map", part.t, part)

    async def _export(self, topic: Topic[Any], rate_hz: float) -> None:
        sent = None
        while True:
            if (message := self._bus.latest(topic)) is not sent and message is not None:
                self._send(topic.name, message.t, to_jsonable_python(sent := message, bytes_mode="base64"))
            await asyncio.sleep(1 / rate_hz)

    def _send(self, topic: str, t: float, message: object) -> None:
        now = self._loop.time()
        times = {"run": self._began, "sent_s": now - self._began, "age_s": max(now - t, 0.0)}
        envelope = {name: round(seconds, 4) for name, seconds in times.items()} | {"message": message}
        if len(payload := to_json(envelope, inf_nan_mode="null")) > LARGEST_BYTES:
            self._warn_once(f"{topic} is not sent to the fleet: it is over {LARGEST_BYTES} bytes")
        else:
            self._network.put(_key(self._settings.name, topic), payload)

    def _motion(self, now: float) -> tuple[float, Motion | None]:
        position, attitude = self._bus.latest(topics.POSITION), self._bus.latest(topics.ATTITUDE)
        origin = self._origin()
        if (
            not (position and attitude and (origin or self._config.indoors))
            or now - position.t > POSITION_AGE_S
        ):
            return now, None
        north, east, down = position.position_ned
        return position.t, Motion.model_construct(
            origin_deg=origin and (origin.lat_deg, origin.lon_deg),
            position_ne=(round(north, 2), round(east, 2)),
            height_m=round(self._launch_down_m() - down, 2),
            velocity_ned=tuple(round(speed, 2) for speed in position.velocity_ned),
            yaw=round(euler_from_quaternion(attitude.ned_from_body)[2], 2),
        )

    def _origin(self) -> Origin | None:
        return None if self._config.indoors else self._bus.latest(topics.ORIGIN)

    def _launch_down_m(self) -> float:
        place = self._bus.latest(topics.LAUNCH) or self._bus.latest(topics.HOME)
        return place.position_ned[2] if place else 0.0

    def _receive(self, key: str, payload: bytes) -> None:
        try:
            if len(payload) > LARGEST_BYTES:
                raise _RefusedError("it is too large")
            self._handlers[key](payload)
        except (_RefusedError, TwistError, ValidationError) as error:
            self._refused += 1
            reason = "it is malformed" if isinstance(error, ValidationError) else error
            self._warn_once(f"Ignoring what comes on {key}: {reason}")

    def _on_peer(self, peer: Correspondent, topic: str, payload: bytes) -> None:
        now = self._loop.time()
        if not peer.may_send(len(payload), now):
            raise _RefusedError("there is too much of it")
        envelope = _envelope(topic).validate_json(payload)
        t, message = peer.measured_at(envelope, now), envelope.message
        if isinstance(message, Presence):
            peer.hear(t, message)
            if message.echo is not None and message.echo[0] == self._settings.name:
                peer.observe_round_trip(now - self._began - message.echo[1])
        elif isinstance(message, MapPart):
            self._bus.publish(topics.MAP_HEARD, topics.MapHeard(t, peer.name, message))
        else:
            fields = to_json(message | {"t": t}, inf_nan_mode="null").decode()
            self._bus.publish(topics.PEER_MESSAGE, PeerMessage(t, peer.name, topic, fields))

    def _on_command(self, payload: bytes) -> None:
        order = _ORDER.validate_json(payload).get("command")
        if order not in self._settings.commands:
            raise _RefusedError("fleet.commands does not allow that order")
        try:
            self._command(order)
        except CommandError as error:
            raise _RefusedError(f"{order}: {error}") from error
        self._warn_once(f"A peer says {order}")

    def _on_twist(self, payload: bytes) -> None:
        self._bus.publish(topics.CMD_VEL, self._twists.read(payload, self._loop.time(), unix_minus_t()))

    def _warn_once(self, text: str, error: Exception | None = None) -> None:
        """A peer chooses none of the words, so it cannot fill the log."""
        if text not in self._warned:
            self._warned.add(text)
            _log.warning("%s", text, exc_info=error)


class _RefusedError(Exception):
    pass


@cache
def _envelope(topic: str) -> TypeAdapter[Envelope[Any]]:
    return TypeAdapter(_ENVELOPES.get(topic, Envelope[dict[str, Any]]))


def _key(aircraft: str, topic: str) -> str:
    return f"flightd/{aircraft}/{topic}"


def _log_changes(before: Fleet, after: Fleet) -> None:
    if after.problem not in (None, before.problem):
        _log.warning("The fleet cannot be reached: %s", after.problem)
    was_lost = {peer.name: peer.lost for peer in before.peers}
    for peer in after.peers:
        if peer.lost != was_lost.get(peer.name, True):
            _log.info("%s is %s", peer.name, "no longer heard" if peer.lost else "heard")
