"""The conversation with a FlightCtrl, directly or through a NaviCtrl."""

import asyncio
import contextlib
import logging
import math
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import asdict, replace

from drivers.health import Echoes, diagnose
from drivers.links import Link
from drivers.links._limit import Limited
from drivers.mikrokopter import replies, requests
from drivers.mikrokopter._wire import Wire
from drivers.mikrokopter.codec import Message, parse
from drivers.mikrokopter.frames import LEAVE_REDIRECT, Address, Decoder
from drivers.mikrokopter.requests import Request
from drivers.tasks import together, until
from drivers.vehicle import CommandError, NoAnswerError, Publish, RefusedError
from estimation.state import LinkBytes, LinkHealth

_log = logging.getLogger(__name__)

_LIMIT_PER_S = 8000, 100_000  # reads and bytes from a serial server, which may pass on each byte alone
_TRIES, _ANSWER_S = 5, 0.3
_RENEW_S = 1.0  # streams end after 4 s, so three renewals in a row can be lost
_SILENT_S = 1.0
_NEW_LAYOUT = (2, 10)
_MOTORS = slice(12, 16)  # of the FlightCtrl's debug values

Listener = Callable[[Message, float], None]  # a message, and when the board sent it


class Board:
    """Finds the FlightCtrl, keeps `streams` coming from it, and refuses what is unsafe."""

    def __init__(self, link: Link, baud: int = 57600, streams: Sequence[Request] = ()) -> None:
        self.version: replies.Version | None = None  # the FlightCtrl's, while it is reached
        self.has_navi_ctrl = False
        self._link, self._byte_s = Limited(link, *_LIMIT_PER_S), 10 / baud
        self._streams = {type(stream): stream for stream in (requests.StreamDebug(0.1), *streams)}
        self._wire, self._decoder = Wire(self._write, baud), Decoder()
        self._publish: Publish = lambda message: None
        self._listener: Listener = lambda message, t: None
        self._asked: dict[Request, asyncio.Future[Message]] = {}
        self._one_at_a_time: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._routing = asyncio.Lock()
        self._at_navi_ctrl = False
        self._requests, self._controls = Echoes(), Echoes()
        self._numbered_at: dict[int, float] = {}  # so that a frame long counted lost still times the link
        self._steering_since: float | None = None
        self._confirmed: tuple[float, float] | None = None  # when the last was sent, and when answered
        self._frame_number = 0
        self._motors: tuple[float, bool] = (-math.inf, True)  # when it was last told, and whether they run
        self._tested: tuple[float, tuple[int, ...]] = (-math.inf, ())
        self._started = self._bytes_at = self._heard_at = self._steered_at = -math.inf

    @property
    def motors_running(self) -> bool | None:
        """None when that is not known."""
        return self._motors[1] if self._now - self._motors[0] < _SILENT_S else None

    async def run(self, publish: Publish = lambda message: None, listener: Listener | None = None) -> None:
        """For ever. However it ends, the sticks are given back to the pilot first."""
        self._publish, self._listener, self._started = publish, listener or self._listener, self._now
        link = asyncio.ensure_future(self._link.run(self._receive))

        async def read() -> None:
            await asyncio.shield(link)

        try:
            await together(read(), self._keep_up())
        finally:
            for _ in range(3 if self._steered_at > -math.inf and self.version else 0):
                self._write(self._encode_control(None))
            link.cancel()

    async def request(self, request: Request) -> Message | None:
        """The reply, if this request has one. Raises `CommandError`, or `ValueError` for a bad field."""
        if isinstance(request, requests.Reset):
            raise RefusedError(f"a reset is never sent: {request.danger}")
        if isinstance(request, requests.Control | requests.OldControl | requests.Redirect):
            raise RefusedError(
                f"{type(request).__name__} is the board's own business: use steer or navi_ctrl"
            )
        if request.address is Address.NAVI_CTRL and not self._at_navi_ctrl:
            raise RefusedError(f"{type(request).__name__} is for the NaviCtrl: send it within navi_ctrl()")
        return await self._ask(request)

    def steer(self, sticks: tuple[int, int, int, int] | None) -> None:
        """Nose down, left down, turn right, and gas from 0 to 254. None leaves all to the pilot.

        The gas is only a ceiling under the pilot's stick. Nothing is sent until the layout is known.
        """
        if self.version is not None and not self._at_navi_ctrl:
            self._steered_at = self._steered_at if sticks is None else self._now
            self._steering_since = None if sticks is None else self._steering_since or self._now
            self._wire.control(lambda: self._encode_control(sticks))

    @contextlib.asynccontextmanager
    async def navi_ctrl(self) -> AsyncIterator[None]:
        """Talk to the NaviCtrl. Meanwhile nothing comes from the FlightCtrl, so it cannot be steered."""
        async with self._routing:
            if not self.has_navi_ctrl or self._now - self._steered_at < _SILENT_S:
                raise RefusedError(
                    "it is being steered" if self.has_navi_ctrl else "no NaviCtrl has answered"
                )
            self._at_navi_ctrl = True
            try:
                await self._leave_redirect()
                await self._ask(requests.StreamNaviData(0.2))
                yield
            finally:
                self._at_navi_ctrl, self.version = False, None

    async def write_waypoints(self, points: Sequence[replies.Point]) -> None:
        """Replace the NaviCtrl's list.

        If a point is refused, the list is left empty rather than cut short.
        """
        writes = [
            requests.WriteWaypoint(**asdict(replace(point, index=index, status=1)))
            for index, point in enumerate(points, start=1)
        ]
        for write in writes:
            write.frame()  # a value that does not fit is found before the old list is gone
        async with self.navi_ctrl():
            await self._ask(requests.WriteWaypoint())
            for write in writes:
                # A repeat of a point that was stored is refused too, so a refusal is checked by reading.
                if await self._ask(write) != replies.WaypointWritten(write.index):
                    stored = await self._ask(requests.GetWaypoint(write.index))
                    if not isinstance(stored, replies.StoredWaypoint) or stored.point is None:
                        await self._ask(requests.WriteWaypoint())
                        raise RefusedError(
                            f"the NaviCtrl refused waypoint {write.index}; its list is now empty"
                        )

    async def read_waypoints(self) -> list[replies.Point]:
        points: list[replies.Point] = []
        async with self.navi_ctrl():
            while True:
                stored = await self._ask(requests.GetWaypoint(len(points) + 1))
                if not isinstance(stored, replies.StoredWaypoint) or stored.point is None:
                    return points
                points.append(stored.point)

    def health(self) -> LinkHealth:
        now, decoder = self._now, self._decoder
        up = self.version is not None and now - self._heard_at < _SILENT_S
        problem = diagnose(
            self._link,
            now - self._started,
            (now - self._heard_at < 2 * _SILENT_S, "carries frames, but no FlightCtrl answers"),
            (now - self._bytes_at < 2 * _SILENT_S, "carries noise but no frames; check vehicle.baud"),
            (True, "is silent; check the power, the wiring (TX to RX) and the radio modules"),
        )
        return LinkHealth(
            now,
            up,
            None if up else problem,
            decoder.frames,
            decoder.noise_bytes,
            self._controls.shortest_s,
            math.inf if up else None,
            self._link.dropped,
            smoothed_round_trip_s=self._controls.smoothed_s,
            loss=self._requests.loss(now),
            control_loss=self._controls.loss(now),
            last_round_trip_s=self._last_trip_s(now),
        )

    @property
    def _now(self) -> float:
        return asyncio.get_running_loop().time()

    def _last_trip_s(self, now: float) -> float | None:
        """While it is steered, frames go without pause, so a trip lasts until the next is confirmed."""
        if self._confirmed is None:
            return None
        sent_at, answered_at = self._confirmed
        steered = self._steering_since is not None and sent_at >= self._steering_since
        return (now if steered else answered_at) - sent_at

    def _write(self, data: bytes) -> None:
        self._publish(LinkBytes(self._now, outgoing=True, data=data))
        self._link.send(data)

    def _encode_control(self, sticks: tuple[int, int, int, int] | None) -> bytes:
        """The two layouts differ in size, in the sign of yaw and in what a gas of zero means."""
        if self.version is None:
            return b""
        self._frame_number = number = self._frame_number % 255 + 1
        self._controls.sent(number, self._now)
        self._numbered_at[number] = self._now
        (nick, roll, yaw, gas), valid = sticks or (0, 0, 0, 254), int(sticks is not None)
        if (self.version.major, self.version.minor) >= _NEW_LAYOUT:
            return requests.Control(nick, roll, -yaw, gas - 127, number, valid).frame().encode()
        old = requests.OldControl(nick=nick, roll=roll, yaw=yaw, gas=gas, frame_number=number, config=valid)
        return old.frame().encode()

    async def _ask(self, request: Request) -> Message | None:
        name, data = type(request).__name__, request.frame().encode()
        async with self._one_at_a_time[request.command]:
            for _ in range(_TRIES):
                if request.danger is not None and self.motors_running is not False:
                    state = "run" if self.motors_running else "may be running"
                    raise RefusedError(f"{name} is refused while the motors {state}: {request.danger}")
                if isinstance(request, requests.TestMotors):
                    self._tested = self._now, request.motors[:4]
                await self._wire.request(data)
                if request.answer is None or getattr(request, "interval_s", None) == 0:
                    return None
                self._requests.sent(request.command, self._now)
                answer = self._asked[request] = asyncio.Future[Message]()
                try:
                    await asyncio.wait([answer], timeout=_ANSWER_S + getattr(request, "interval_s", 0.0))
                finally:
                    del self._asked[request]
                if answer.done():
                    self._requests.answered(request.command, self._now)
                    return answer.result()
        raise NoAnswerError(f"the MikroKopter did not answer {_TRIES} times {name}")

    def _receive(self, data: bytes) -> None:
        self._bytes_at = now = self._now
        self._publish(LinkBytes(now, outgoing=False, data=data))
        for frame in self._decoder.feed(data):
            if (message := parse(frame)) is None or not frame.command.isupper():
                continue
            self._heard_at, ours = now, frame.address is Address.FLIGHT_CTRL
            if isinstance(message, replies.Version):
                self.version = message if ours else None
                self.has_navi_ctrl |= frame.address is Address.NAVI_CTRL
            elif isinstance(message, replies.Confirmation):
                self._controls.answered(message.frame_number, now)
                if (sent_at := self._numbered_at.pop(message.frame_number, None)) is not None:
                    self._confirmed = sent_at, now
            elif isinstance(message, replies.NaviData | replies.NaviFlags):
                self._motors = now, message.motors_running
            elif isinstance(message, replies.Debug) and ours:
                motors = message.analog[_MOTORS]
                testing = now - self._tested[0] < _SILENT_S and motors == self._tested[1]
                self._motors = now, any(motors) and not testing
            for request, answer in self._asked.items():
                if request.answer == frame.command and request.is_answered_by(message) and not answer.done():
                    answer.set_result(message)
            if ours or message.address is Address.NAVI_CTRL:
                # Half the round trip covers the line's delay and a short frame.
                extra_s = self._byte_s * max(4 * len(frame.payload) // 3 - 10, 0)
                self._listener(message, now - (self._controls.shortest_s or 0.0) / 2 - extra_s)

    async def _keep_up(self) -> None:
        while True:
            if self._at_navi_ctrl:
                await self._wire.request(requests.StreamNaviData(0.2).frame().encode())
            elif self.version is None or self._now - self._heard_at > _SILENT_S:
                async with self._routing:
                    with contextlib.suppress(CommandError):
                        await self._connect()
            for stream in self._streams.values() if self.version and not self._at_navi_ctrl else ():
                await self._wire.request(stream.frame().encode())
            await until(lambda: self.version is None and not self._at_navi_ctrl, _RENEW_S, 0.1)

    async def _connect(self) -> None:
        """A NaviCtrl discards all that the FlightCtrl sends, and answers for it, until it is redirected.

        In flight the redirect is left alone: only the way down may be cut, and the sticks still get through.
        """
        if self._now - self._steered_at > _SILENT_S:
            self.version = None
            await self._leave_redirect()
        await self._ask(requests.GetVersion())
        if self.version is None:
            await self._ask(requests.Redirect(0))
            await asyncio.sleep(0.05)
            await self._ask(requests.GetVersion())
        _log.debug("FlightCtrl %s answers", self.version)

    async def _leave_redirect(self) -> None:
        for _ in range(2):  # it is never acknowledged
            await self._wire.request(LEAVE_REDIRECT)
