"""The conversation with one autopilot: what it last said, and requests that wait for an answer."""

import asyncio
import contextlib
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from drivers.health import Echoes, Losses, diagnose
from drivers.links import Link
from drivers.mavlink import _ardupilot
from drivers.mavlink._signing import KeyBlanker, Signer
from drivers.mavlink.codec import Decoder, Encoder, Message, Packet, dialect
from drivers.mavlink.settings import MavlinkSettings
from drivers.mavlink.telemetry import Telemetry
from drivers.tasks import until
from drivers.vehicle import NoAnswerError, Publish, RefusedError
from estimation.state import LinkBytes, LinkHealth, VehicleStatus, VehicleText

_log = logging.getLogger(__name__)

_HEARTBEAT_TIMEOUT_S = 2.5  # two heartbeats, at the rate an autopilot starts with
_PROBE_S = 0.19
_LONGEST_TRIP_S = 2.0  # a stamp any older is from a ground station's clock
_TRIES = 5
_ANSWER_S = 0.5
_REASON_S = 0.3  # the reason for a refusal comes just before it


class Session:
    def __init__(self, link: Link, settings: MavlinkSettings) -> None:
        self.telemetry = Telemetry(settings.system_id, servo_gimbal=settings.gimbal == "servo")
        self.counts: Counter[str] = Counter()  # of the autopilot's messages, by type
        self.latest: dict[str, Message] = {}
        self._link, self._settings = link, settings
        self._decoder, self._heard, self._said = Decoder(), KeyBlanker(), KeyBlanker()
        self._signer = Signer(settings.signing_key) if settings.signing_key else None
        self._encoder = Encoder(settings.system_id or 1, settings.component_id)
        self._publish: Publish = lambda message: None
        self._listeners: list[tuple[tuple[str, ...], asyncio.Queue[Message]]] = []
        self._one_at_a_time: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._texts: list[VehicleText] = []
        self._pings, self._probes, self._losses = Echoes(), Echoes(), Losses()
        self._sequence: int | None = None
        self._other_systems: set[int] = set()
        self._bytes_at = self._packets_at = self._forged_at = self._started = self._probed_at = -math.inf

    @property
    def now(self) -> float:
        return asyncio.get_running_loop().time()

    @property
    def up(self) -> bool:
        """Only a heartbeat brings the link up, so nothing is sent on an old idea of the mode."""
        status = self.telemetry.status
        return status is not None and self.now - status.t < _HEARTBEAT_TIMEOUT_S

    @property
    def status(self) -> VehicleStatus:
        if self.telemetry.status is None or not self.up:
            raise NoAnswerError("the link to the autopilot is down")
        return self.telemetry.status

    @property
    def target(self) -> tuple[int, int]:
        return self.telemetry.autopilot or (0, 0)

    @property
    def address(self) -> tuple[int, int]:
        """Our own system and component."""
        return self._encoder.system, self._encoder.component

    def start(self, publish: Publish) -> None:
        self._publish, self._started = publish, self.now

    def receive(self, data: bytes) -> list[Packet]:
        """Take in bytes from the link. Returns the packets among them, for forwarding."""
        self._bytes_at = now = self.now
        self._publish(LinkBytes(now, outgoing=False, data=self._heard.blanked(data)))
        packets = self._decoder.feed(data)
        for packet in packets:
            if not self._trusts(packet):
                self._forged_at = now
                continue
            self._packets_at = now
            for measurement in self.telemetry.handle(packet, now):
                if isinstance(measurement, VehicleText):
                    self._texts = [*self._texts[-9:], measurement]
                self._publish(measurement)
            if self.telemetry.is_ours(packet):
                self._on_autopilot_packet(packet, now)
            elif packet.type == "HEARTBEAT" and _ardupilot.is_autopilot(packet.message):
                self._on_other_aircraft(packet.system)
        return packets

    def send(self, message: Message) -> None:
        self.send_raw(self._encode(message))

    def send_raw(self, data: bytes) -> None:
        self._publish(LinkBytes(self.now, outgoing=True, data=self._said.blanked(data)))
        self._link.send(data)

    def forward(self, packet: Packet) -> None:
        """A ground station's packet. A beacon may be among them, and the autopilot does not send it back."""
        self.send_raw(packet.raw)
        if packet.type == "FOLLOW_TARGET" and self._trusts(packet):
            for beacon in self.telemetry.handle(packet, self.now):
                self._publish(beacon)

    def send_control(self, message: Message) -> None:
        """A setpoint is never confirmed, so now and then a ping rides in the same write."""
        data = self._encode(message)
        if self.now - self._probed_at >= _PROBE_S:
            self._probed_at = self.now
            data += self._encode(self._new_ping(self._probes))
        self.send_raw(data)

    def ping(self) -> None:
        """Measure the round trip."""
        self.send(self._new_ping(self._pings))

    def health(self) -> LinkHealth:
        return LinkHealth(
            self.now,
            up=self.up,
            problem=None if self.up else self._diagnose(),
            packets=self._decoder.packets,
            noise_bytes=self._decoder.noise_bytes,
            round_trip_s=self.telemetry.clock.round_trip_s,
            vehicle_uptime_s=self.telemetry.uptime_s,
            dropped=self._signer.refused if self._signer else 0,
            smoothed_round_trip_s=self._pings.smoothed_s,
            loss=self._losses.share(self.now) if self.up else 1.0,
            control_loss=self._probes.loss(self.now),
        )

    async def command(
        self, what: str, command: int, *params: float, settled: Callable[[], bool] = lambda: False
    ) -> None:
        """Send a command until it is acknowledged, or until `settled` makes a repeat pointless or unsafe."""
        padded = (*params, *[0.0] * (7 - len(params)))

        def request(attempt: int) -> Message:
            return dialect.MAVLink_command_long_message(*self.target, command, attempt, *padded)

        def is_answer(ack: Message) -> bool:
            # MAVLink 1 names no addressee. In 2, a ground station's acknowledgements pass through us.
            ours = (0, 0), self.address
            return ack.command == command and (ack.target_system, ack.target_component) in ours

        def is_final(ack: Message) -> bool:
            not_yet = dialect.MAV_RESULT_TEMPORARILY_REJECTED, dialect.MAV_RESULT_IN_PROGRESS
            return is_answer(ack) and ack.result not in not_yet

        async with self._one_at_a_time[command]:  # an acknowledgement names only the command
            began = self.now
            ack = await self.request(what, request, "COMMAND_ACK", is_final, settled)
        if ack is not None and ack.result != dialect.MAV_RESULT_ACCEPTED:
            # Texts are queued apart from acknowledgements, and on a busy link they fall behind.
            refused = self.now
            await asyncio.sleep(_REASON_S)
            raise RefusedError(f"the autopilot refused to {what}: {self._reason(ack, began, refused)}")

    async def request(
        self,
        what: str,
        request: Callable[[int], Message],
        answer_type: str,
        is_answer: Callable[[Message], bool],
        settled: Callable[[], bool] = lambda: False,
    ) -> Message | None:
        """Repeat a request until it is answered. Returns None if it was `settled` without an answer."""
        with self.listening(answer_type) as answers:
            for attempt in range(_TRIES):
                if not self.up:
                    raise NoAnswerError(f"cannot {what}: the link to the autopilot is down")
                self.send(request(attempt))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_ANSWER_S + (self.telemetry.clock.round_trip_s or 0.0)):
                        while not is_answer(answer := await answers.get()):
                            pass
                        return answer
                if settled():
                    return None
        raise NoAnswerError(f"the autopilot did not answer {_TRIES} requests to {what}")

    async def until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        """Whether the condition came true in time."""
        return await until(condition, timeout_s, 0.02)

    @contextlib.contextmanager
    def listening(self, *message_types: str) -> Iterator[asyncio.Queue[Message]]:
        """A queue of the autopilot's messages of these types, from now on."""
        listener: tuple[tuple[str, ...], asyncio.Queue[Message]] = (message_types, asyncio.Queue())
        self._listeners.append(listener)
        try:
            yield listener[1]
        finally:
            self._listeners.remove(listener)

    def _encode(self, message: Message) -> bytes:
        signing = (self._signer.key, self._signer.next_stamp()) if self._signer else None
        return self._encoder.encode(message, signing)

    def _trusts(self, packet: Packet) -> bool:
        return self._signer is None or self._signer.accepts(packet)

    def _new_ping(self, echoes: Echoes) -> Message:
        stamp = 2 * int(self.now * 5e8) + (echoes is self._probes)  # nanoseconds, and never the same for both
        echoes.sent(stamp, self.now)
        return dialect.MAVLink_timesync_message(0, stamp)

    def _on_autopilot_packet(self, packet: Packet, now: float) -> None:
        message, sequence = packet.message, packet.raw[2 if packet.version == 1 else 4]
        skipped = 0 if self._sequence is None else (sequence - self._sequence - 1) % 256
        if skipped < 250:  # otherwise it is a repeat, or has been overtaken
            self._sequence = sequence
            self._losses.add(now, lost=skipped, arrived=1)
        self.counts[packet.type] += 1
        self.latest[packet.type] = message
        if packet.type == "HEARTBEAT":
            # A companion shares its aircraft's id. As 255 it would hide the loss of the ground station.
            self._encoder.system, self._encoder.version = packet.system, packet.version
        elif packet.type == "TIMESYNC" and message.tc1:
            self._probes.answered(message.ts1, now)
            self._pings.answered(message.ts1, now)
            # The stamp says when it was sent, so a replay, which sends nothing, measures the same.
            # An odd one rode behind a setpoint, which delayed it one way only.
            if message.ts1 % 2 == 0 and -1e-6 < (trip_s := now - message.ts1 / 1e9) < _LONGEST_TRIP_S:
                self.telemetry.clock.observe_round_trip(max(trip_s, 0.0))
        for message_types, queue in self._listeners:
            if packet.type in message_types:
                queue.put_nowait(message)

    def _on_other_aircraft(self, system: int) -> None:
        if system not in self._other_systems and self._settings.system_id is None:
            _log.warning(
                "Aircraft %d is on this link too. Flying aircraft %d; set vehicle.system_id to choose.",
                system,
                self.target[0],
            )
        self._other_systems.add(system)

    def _reason(self, ack: Message, began: float, refused: float) -> str:
        since = max(began, refused - _REASON_S)
        texts = [text.text for text in self._texts if text.t >= since and text.warning]
        # "PreArm:" lines are periodic reminders, which may have nothing to do with this command.
        direct = [text for text in texts if not text.startswith("PreArm:")]
        if reasons := direct or (texts if ack.command == dialect.MAV_CMD_COMPONENT_ARM_DISARM else []):
            return "; ".join(dict.fromkeys(reasons))
        result = dialect.enums["MAV_RESULT"].get(ack.result)
        return f"{result.name.removeprefix('MAV_RESULT_') if result else ack.result}, with no reason given"

    def _diagnose(self) -> str | None:
        now, wanted = self.now, self.target[0] or self._settings.system_id
        whose = f"an autopilot with system id {wanted}; check vehicle.system_id" if wanted else "an autopilot"
        return diagnose(
            self._link,
            now - self._started,
            (
                now - self._packets_at < _HEARTBEAT_TIMEOUT_S - 1,
                f"carries MAVLink, but no heartbeat from {whose}",
            ),
            (
                now - self._forged_at < _HEARTBEAT_TIMEOUT_S - 1,
                "carries MAVLink that is not signed with vehicle.signing_key_file; give the "
                "autopilot that key",
            ),
            (
                now - self._bytes_at < _HEARTBEAT_TIMEOUT_S - 1,
                "carries noise but no MAVLink; check that vehicle.baud matches the autopilot's "
                "SERIALn_BAUD, and that its SERIALn_PROTOCOL is 2",
            ),
            (True, "is silent; check the power, the wiring (TX to RX) or the address"),
        )
