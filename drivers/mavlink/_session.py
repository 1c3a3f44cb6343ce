"""The conversation with one autopilot: what it last said, and requests that wait for an answer."""

import asyncio
import contextlib
import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

from drivers.health import Echoes, diagnose
from drivers.links import Link
from drivers.links._limit import Limited
from drivers.mavlink._firmware import Firmware
from drivers.mavlink._follower import FOLLOW_TARGET, Follower
from drivers.mavlink._framing import contents
from drivers.mavlink._inbox import Inbox
from drivers.mavlink._quick import quick
from drivers.mavlink._signing import KeyBlanker, Signer
from drivers.mavlink.codec import Encoder, Message, Packet, dialect
from drivers.mavlink.settings import MavlinkSettings
from drivers.tasks import until
from drivers.vehicle import NoAnswerError, Publish, RefusedError
from estimation.state import LinkBytes, LinkHealth, VehicleStatus

_HEARTBEAT_TIMEOUT_S = 2.5  # two heartbeats, at the rate an autopilot starts with
_PROBE_S = 0.19
_LONGEST_TRIP_S = 30.0  # a stamp any older is from a ground station's clock
_LONGEST_TRANSIT_S = 2.0  # a trip any longer has waited in a queue
_TRIES = 5
_ANSWER_S = 0.5
_REASON_S = 0.3  # the reason for a refusal comes just before it
_REASON_TRIES = 3

_link_bytes = quick(LinkBytes)


class Session:
    """`overhear` is given every packet from the link, for forwarding."""

    def __init__(
        self, link: Link, settings: MavlinkSettings, overhear: Callable[[bytes], None] | None = None
    ) -> None:
        self.boots = 0  # goes up whenever the autopilot has, or may have, rebooted
        self.limited: list[Limited] = []  # links whose losses to a flood count as dropped
        self._link, self._settings = link, settings
        self._publish: Publish = lambda message: None
        # What is heard needs one even with no station forwarded: the autopilot relays its other ports.
        self._heard, self._forwarded = KeyBlanker(), KeyBlanker()
        self._signer = Signer(settings.signing_key) if settings.signing_key else None
        self.telemetry = Follower(
            self._publish, settings.system_id, servo_gimbal=settings.gimbal == "servo", forgot=self._on_reboot
        )
        self.inbox = Inbox(self.telemetry, self._signer, self._on_heartbeat, self._on_timesync, overhear)
        self._encoder = Encoder(settings.system_id or 1, settings.component_id)
        self._one_at_a_time: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._pings, self._probes = Echoes(), Echoes()
        self._trusted_packets = 0
        self._last_trip_s: float | None = None
        self._bytes_at = self._packets_at = self._started = self._probed_at = -math.inf

    @cached_property
    def _loop(self) -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()  # a system call each time

    @property
    def now(self) -> float:
        return self._loop.time()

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
    def firmware(self) -> Firmware:
        return self.telemetry.firmware

    @property
    def target(self) -> tuple[int, int]:
        return self.telemetry.autopilot or (0, 0)

    @property
    def address(self) -> tuple[int, int]:
        """Our own system and component."""
        return self._encoder.system, self._encoder.component

    @property
    def version(self) -> int:
        """Of MAVLink, as the autopilot speaks it."""
        return self._encoder.version

    @property
    def round_trip_s(self) -> float:
        """The newest, but for any wait in a queue."""
        return min(self._last_trip_s or self.telemetry.clock.round_trip_s or 0.0, _LONGEST_TRANSIT_S)

    @property
    def patience_s(self) -> float:
        """How long an answer is waited for."""
        return _ANSWER_S + self.round_trip_s

    def start(self, publish: Publish) -> None:
        self._publish = self.telemetry.publish = publish
        self._started = self.now

    def receive(self, data: bytes) -> None:
        """Take in bytes from the link."""
        self._bytes_at = now = self._loop.time()
        self._publish(_link_bytes(now, False, self._heard.blanked(data)))
        self.inbox.feed(data, now)

    def send(self, message: Message) -> None:
        self._write(self._encode(message))

    def forward(self, packet: Packet) -> None:
        """A ground station's packet. A beacon may be among them, and the autopilot does not send it back."""
        self._write(packet.raw, recorded=self._forwarded.blanked(packet.raw))
        message, payload = contents(packet.raw)
        if message == FOLLOW_TARGET and (self._signer is None or self._signer.accepts(packet)):
            self.telemetry.take(message, (packet.system, packet.component), payload, self.now)

    def send_control(self, message: Message) -> None:
        """A setpoint is never confirmed, so now and then a ping rides in the same write."""
        data = self._encode(message)
        if self.now - self._probed_at >= _PROBE_S:
            self._probed_at = self.now
            data += self._encode(self._new_ping(self._probes))
        self._write(data)

    def ping(self) -> None:
        """Measure the round trip."""
        self.send(self._new_ping(self._pings))

    def health(self) -> LinkHealth:
        if self.inbox.trusted_packets != self._trusted_packets:
            self._trusted_packets, self._packets_at = self.inbox.trusted_packets, self._bytes_at
        loss = self.inbox.loss(self.now)
        return LinkHealth(
            self.now,
            up=self.up,
            problem=None if self.up else self._diagnose(),
            packets=self.inbox.framer.packets,
            noise_bytes=self.inbox.framer.noise_bytes,
            round_trip_s=self.telemetry.clock.round_trip_s,
            vehicle_uptime_s=self.telemetry.uptime_at(self.now),
            dropped=(self._signer.refused if self._signer else 0)
            + sum(link.dropped for link in self.limited),
            smoothed_round_trip_s=self._pings.smoothed_s,
            loss=loss if self.up else 1.0,
            control_loss=self._probes.loss(self.now),
            last_round_trip_s=self._last_trip_s,
        )

    async def command(
        self,
        what: str,
        command: int,
        *params: float,
        settled: Callable[[], bool] = lambda: False,
        copies: Callable[[], int] = lambda: 1,
    ) -> bool:
        """Send a command until it is acknowledged, or until `settled` makes a repeat pointless or unsafe.

        Returns whether it was acknowledged. `copies` says how many to send at each try, which may be none.
        """
        padded = (*params, *[0.0] * (7 - len(params)))

        def request(attempt: int) -> Message:
            return dialect.MAVLink_command_long_message(*self.target, command, attempt, *padded)

        def is_answer(ack: Message) -> bool:
            # MAVLink 1 names no addressee. In 2, a ground station's acknowledgements pass through us.
            ours = (0, 0), self.address
            return ack.command == command and (ack.target_system, ack.target_component) in ours

        def is_final(ack: Message) -> bool:
            return is_answer(ack) and ack.result not in self.firmware.not_yet

        async with self._one_at_a_time[command]:  # an acknowledgement names only the command
            began = self.now
            ack = await self.request(what, request, "COMMAND_ACK", is_final, settled, copies)
        if ack is not None and ack.result != dialect.MAV_RESULT_ACCEPTED:
            # Texts are queued apart from acknowledgements, and on a busy link they fall behind.
            refused = self.now
            await self._await_reason(command)
            raise RefusedError(f"the autopilot refused to {what}: {self._reason(ack, began, refused)}")
        return ack is not None

    async def request(
        self,
        what: str,
        request: Callable[[int], Message],
        answer_type: str,
        is_answer: Callable[[Message], bool],
        settled: Callable[[], bool] = lambda: False,
        copies: Callable[[], int] = lambda: 1,
    ) -> Message | None:
        """Repeat a request until it is answered. Returns None if it was `settled` without an answer."""
        with self.inbox.listening(answer_type) as answers:
            for attempt in range(_TRIES):
                if not self.up:
                    raise NoAnswerError(f"cannot {what}: the link to the autopilot is down")
                for _ in range(copies()):
                    self.send(request(attempt))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self.patience_s):
                        while not is_answer(answer := await answers.get()):
                            pass
                        return answer
                if settled():
                    return None
        raise NoAnswerError(f"the autopilot did not answer {_TRIES} requests to {what}")

    async def until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        """Whether the condition came true in time."""
        return await until(condition, timeout_s, 0.02)

    def _write(self, data: bytes, recorded: bytes | None = None) -> None:
        """Our own messages never hold a key, so they are recorded as they are."""
        self._publish(LinkBytes(self.now, outgoing=True, data=recorded or data))
        self._link.send(data)

    def _encode(self, message: Message) -> bytes:
        signing = (self._signer.key, self._signer.next_stamp()) if self._signer else None
        return self._encoder.encode(message, signing)

    def _new_ping(self, echoes: Echoes) -> Message:
        stamp = 2 * int(self.now * 5e8) + (echoes is self._probes)  # nanoseconds, and never the same for both
        echoes.sent(stamp, self.now)
        return dialect.MAVLink_timesync_message(0, stamp)

    def _on_reboot(self) -> None:
        self.boots += 1
        self._publish(self.health())

    def _on_heartbeat(self, version: int) -> None:
        # A companion shares its aircraft's id. As 255 it would hide the loss of the ground station.
        self._encoder.system, self._encoder.version = self.target[0], version

    def _on_timesync(self, theirs: int, ours: int, now: float) -> None:
        if not theirs:  # a question, not an answer
            return
        self._probes.answered(ours, now)
        self._pings.answered(ours, now)
        # The stamp says when it was sent, so a replay, which sends nothing, measures the same.
        if not -1e-6 < (trip_s := now - ours / 1e9) < _LONGEST_TRIP_S:
            return
        self._last_trip_s = max(trip_s, 0.0)
        # An odd one rode behind a setpoint, which delayed it one way only.
        if ours % 2 == 0 and trip_s < _LONGEST_TRANSIT_S:
            self.telemetry.clock.observe_round_trip(max(trip_s, 0.0))

    async def _await_reason(self, refused: int) -> None:
        ask, began = self.firmware.explains_on, self.now
        if ask is None or refused != dialect.MAV_CMD_COMPONENT_ARM_DISARM:
            await asyncio.sleep(_REASON_S)
            return
        for _ in range(_REASON_TRIES):  # one lost packet spoils a whole report
            self.send(dialect.MAVLink_command_long_message(*self.target, ask, 0, *[0.0] * 7))
            await asyncio.sleep(self.patience_s)
            if self.telemetry.checks.since(began):
                return

    def _reason(self, ack: Message, began: float, refused: float) -> str:
        since = max(began, refused - _REASON_S)
        texts = [text.text for text in self.telemetry.texts if text.t >= since and text.warning]
        # "PreArm:" lines are periodic reminders, which may have nothing to do with this command.
        direct = [text for text in texts if not text.startswith("PreArm:")]
        arming = ack.command == dialect.MAV_CMD_COMPONENT_ARM_DISARM
        if reasons := (self.telemetry.checks.since(refused) or direct or texts) if arming else direct:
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
                now - self.inbox.forged_at < _HEARTBEAT_TIMEOUT_S - 1,
                "carries MAVLink that is not signed with vehicle.signing_key_file; give the "
                "autopilot that key",
            ),
            (
                now - self._bytes_at < _HEARTBEAT_TIMEOUT_S - 1,
                "carries noise but no MAVLink; check that vehicle.baud matches the autopilot's "
                "SERIALn_BAUD, and that its SERIALn_PROTOCOL is 2; on PX4, SER_TELn_BAUD and MAV_n_CONFIG",
            ),
            (True, "is silent; check the power, the wiring (TX to RX) or the address"),
        )
