"""Learns the autopilot's version, and the parameters that a flight depends on. It only reads."""

import asyncio
import math
from collections.abc import Iterator
from dataclasses import replace

from drivers.mavlink._firmware import other_owner
from drivers.mavlink._parameters import read_request, value_of
from drivers.mavlink._session import Session
from drivers.mavlink.codec import Message, dialect
from drivers.mavlink.settings import MavlinkSettings
from drivers.tasks import together
from drivers.vehicle import Publish
from estimation.state import Airframe, Parameter, Regime, Setup

_TRIES, _TRIES_IF_LOSSY, _LOSSY = 8, 24, 0.05  # silence will be taken to mean that there is no such name
_GAP_S = 0.02  # ArduPilot queues only 20 requests, and gives their answers a third of the line
_AGAIN_S = 10.0
_VERSION = "version"  # it is asked for among the parameters
_BITS = {dialect.MAV_PARAM_TYPE_INT8: 8, dialect.MAV_PARAM_TYPE_INT16: 16, dialect.MAV_PARAM_TYPE_INT32: 32}


class SetupReader:
    """Publishes a `Setup` whenever it changes.

    An unknown name gets no reply, and so looks like a lost one. All are therefore asked for again now and
    then while disarmed, and the missing ones whenever we are not flying it.
    """

    def __init__(self, session: Session, settings: MavlinkSettings) -> None:
        self.setup = Setup(0.0)
        self._session, self._settings = session, settings
        self._publish: Publish = lambda message: None
        self._boots = session.boots
        self._forget()

    async def run(self, publish: Publish) -> None:
        self._publish = publish
        with self._session.inbox.listening("PARAM_VALUE", "AUTOPILOT_VERSION") as answers:
            await together(self._listen(answers), self._keep_asking())

    def stored(self, name: str) -> float | None:
        """As last heard."""
        return self._parameters[name].value if name in self._parameters else None

    def _forget(self) -> None:
        self._version: tuple[int, int, int] | None = None
        self._parameters: dict[str, Parameter] = {}
        self._spellings: set[str] = set()  # of all that is wanted
        self._unanswered: set[str] = set()
        self._asked_at = -math.inf  # when the last round ended

    async def _listen(self, answers: asyncio.Queue[Message]) -> None:
        """The autopilot also tells every port of a change that a ground station makes."""
        while True:
            answer = await answers.get()
            if answer.get_type() == "AUTOPILOT_VERSION":
                major, minor, patch, _ = answer.flight_sw_version.to_bytes(4)
                self._version, name = (major, minor, patch), _VERSION
            elif (name := answer.param_id) in self._spellings:
                if not math.isfinite(value := value_of(self._session, answer)):
                    continue
                self._parameters[name] = Parameter(name, value, _BITS.get(answer.param_type))
            else:
                continue
            self._unanswered -= {name, self._session.firmware.other_name.get(name)}
            self._tell()

    async def _keep_asking(self) -> None:
        session = self._session
        while True:
            if session.boots != self._boots:
                self._boots = session.boots
                self._forget()
                self._tell()
            if session.up and self._due():
                await self._ask_round()
            await asyncio.sleep(0.1)

    def _due(self) -> bool:
        status, age_s = self._session.status, self._session.now - self._asked_at
        ours = status.armed and status.regime is Regime.OFFBOARD
        flown = status.airframe is not Airframe.UNSUPPORTED
        return flown and (age_s == math.inf or (age_s > _AGAIN_S and not ours))

    async def _ask_round(self) -> None:
        session, status, settings = self._session, self._session.status, self._settings
        firmware, other_name = session.firmware, session.firmware.other_name
        names = {name for name in settings.parameters if not other_owner(name, firmware.name)}
        names |= {*firmware.parameters(gimbal=settings.gimbal is not None)}
        self._spellings = names | {other_name[name] for name in names & other_name.keys()}
        known = {*self._parameters, *[_VERSION] * (self._version is not None)}
        missing = {name for name in (_VERSION, *self._spellings) if not {name, other_name.get(name)} & known}
        self._unanswered = missing if status.armed else missing | known
        for attempt in range(_TRIES_IF_LOSSY):
            if attempt >= _TRIES and (session.inbox.loss(session.now) or 0.0) < _LOSSY:
                break
            for request in self._requests(attempt):
                session.send(request)
                await asyncio.sleep(_GAP_S)
            await session.until(lambda: not self._unanswered, session.patience_s)
            if not session.up or session.boots != self._boots:
                return
        self._asked_at = session.now
        self._tell()

    def _requests(self, attempt: int) -> Iterator[Message]:
        target = self._session.target
        for name in sorted(self._unanswered):
            if name == _VERSION:  # firmware before 4.0 knows only the second way, and the newest the first
                ways = dialect.MAV_CMD_REQUEST_MESSAGE, dialect.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES
                what = (dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION, 1)[attempt % 2]
                yield dialect.MAVLink_command_long_message(*target, ways[attempt % 2], 0, what, *[0] * 6)
            elif name in self._unanswered:
                yield read_request(self._session, name)

    def _tell(self) -> None:
        session, setup = self._session, Setup(self.setup.t)
        if self._asked_at > -math.inf:
            parameters = tuple(self._parameters[name] for name in sorted(self._parameters))
            setup = Setup(
                self.setup.t, True, self._version, session.version, parameters, session.firmware.name
            )
        if setup != self.setup:
            self.setup = replace(setup, t=session.now)
            self._publish(self.setup)
