"""Keeps the autopilot sending what we need.

Copter sends nothing until asked, forgets when it reboots, and lets a ground station's REQUEST_DATA_STREAM
overwrite our rates without a word. So the rates are measured, and asked for again when they sag.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from dataclasses import dataclass

from drivers.mavlink._firmware import Firmware
from drivers.mavlink._follower import HEARTBEAT, message_id
from drivers.mavlink._session import Session
from drivers.mavlink.codec import Packet, dialect
from drivers.mavlink.settings import MavlinkSettings
from drivers.tasks import together
from drivers.vehicle import CommandError
from estimation.state import Airframe, VehicleStatus

_log = logging.getLogger(__name__)

_SAGGED = 0.6
_MIN_SAMPLE = 8  # messages due before a rate is judged
_LOOK_S, _SOONEST_S = 0.5, 0.1
_POLL_S = 0.2


@dataclass
class _Stream:
    name: str
    rate_hz: float
    due: Callable[[VehicleStatus], bool] = lambda status: True
    suits: Callable[[Firmware], bool] = lambda firmware: True
    since: tuple[float, int] = (0.0, 0)  # time and count at which the measurement began
    asked: bool = False  # and, as far as we know, neither forgotten nor overwritten
    complained: bool = False


def _winged(firmware: Firmware) -> bool:
    return firmware.airframe is Airframe.FIXED_WING


def _filter_report(name: str) -> _Stream:
    return _Stream(name, 2, suits=lambda firmware: firmware.filter_report == name)


def _needed(settings: MavlinkSettings) -> list[_Stream]:
    streams = [
        _Stream("GPS_RAW_INT", 1),  # first, so that the fence's margin is known before a flight can begin
        _Stream("ATTITUDE", settings.attitude_hz),
        _Stream("LOCAL_POSITION_NED", settings.position_hz, lambda status: status.navigating),
        # A lost one then hides a pilot's takeover for 0.25 s, not 1 s.
        _Stream("HEARTBEAT", 4, suits=lambda firmware: not firmware.heartbeat_is_fixed),
        _Stream("EXTENDED_SYS_STATE", 4),
        _filter_report("EKF_STATUS_REPORT"),
        _filter_report("ESTIMATOR_STATUS"),
        _Stream("SYS_STATUS", 2),
        _Stream("GLOBAL_POSITION_INT", 2, suits=lambda firmware: not _winged(firmware)),
        _Stream("GLOBAL_POSITION_INT", settings.position_hz, suits=_winged),  # a follower places us by it
        _Stream("VFR_HUD", settings.position_hz, suits=_winged),
        _Stream("NAV_CONTROLLER_OUTPUT", 5, suits=_winged),  # so a ground station's log can be identified
    ]
    if settings.gimbal is not None:
        streams.append(_Stream("GIMBAL_DEVICE_ATTITUDE_STATUS", settings.attitude_hz))
    return streams


class Streams:
    def __init__(self, session: Session, settings: MavlinkSettings) -> None:
        self._session, self._streams = session, _needed(settings)
        self._overwritten = asyncio.Event()

    async def run(self) -> None:
        await together(self._keep_rates(), self._poll_heartbeat())

    async def _poll_heartbeat(self) -> None:
        """PX4 sends one a second, and none on a change of mode. It does send one whenever it is asked."""
        session, request = self._session, (dialect.MAV_CMD_REQUEST_MESSAGE, 0, HEARTBEAT, *[0] * 6)
        while True:
            await asyncio.sleep(_POLL_S)
            if session.up and session.firmware.heartbeat_is_fixed:
                session.send(dialect.MAVLink_command_long_message(*session.target, *request))

    async def _keep_rates(self) -> None:
        session, boots = self._session, None
        while True:
            if not session.up or session.boots != boots:
                boots = session.boots
                for stream in self._streams:
                    stream.asked = False
            self._overwritten.clear()
            for stream in self._streams:
                if session.up and _needs_asking(session, stream):
                    await _ask(session, stream)
            await _ask_for_landmarks(session)
            was_up = session.up
            await asyncio.sleep(_SOONEST_S)
            if was_up:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_S - _SOONEST_S):
                        await self._overwritten.wait()

    def overhear(self, packet: Packet) -> None:
        """A rate that a ground station lowers through us is put right before it can be measured."""
        if packet.type in ("REQUEST_DATA_STREAM", "COMMAND_LONG"):
            for stream in self._streams:
                if _lowers(packet, stream):
                    stream.asked = False
                    self._overwritten.set()


def _lowers(packet: Packet, stream: _Stream) -> bool:
    request = packet.message
    if packet.type == "REQUEST_DATA_STREAM":  # which messages are in which group is the firmware's business
        return bool(not request.start_stop or request.req_message_rate < stream.rate_hz)
    return bool(
        request.command == dialect.MAV_CMD_SET_MESSAGE_INTERVAL
        and request.param1 == message_id(stream.name)
        and not 0 < request.param2 <= 1e6 / stream.rate_hz
    )


def _needs_asking(session: Session, stream: _Stream) -> bool:
    if not stream.suits(session.firmware):
        return False
    if not stream.asked:
        return True
    now, count = session.now, session.inbox.count(stream.name)
    expected = (now - stream.since[0]) * stream.rate_hz
    due = stream.due(session.status)
    if due and expected < max(_MIN_SAMPLE, stream.rate_hz):
        return False
    received, stream.since = count - stream.since[1], (now, count)
    return due and received < _SAGGED * expected


async def _ask(session: Session, stream: _Stream) -> None:
    what = f"send {stream.name} at {stream.rate_hz:g} Hz"
    _log.debug("Asking the autopilot to %s", what)
    stream.asked = True
    try:
        await session.command(
            what, dialect.MAV_CMD_SET_MESSAGE_INTERVAL, message_id(stream.name), 1e6 / stream.rate_hz
        )
    except CommandError as error:
        _log.log(logging.DEBUG if stream.complained or not session.up else logging.WARNING, "%s", error)
        stream.complained = True
    stream.since = session.now, session.inbox.count(stream.name)


async def _ask_for_landmarks(session: Session) -> None:
    """The request is accepted even while there is no origin or home, so only the message itself counts."""
    telemetry = session.telemetry
    for name, known in (("GPS_GLOBAL_ORIGIN", telemetry.origin), ("HOME_POSITION", telemetry.home)):
        if known is None and session.up and session.status.navigating:
            try:
                await session.command(f"send {name}", dialect.MAV_CMD_REQUEST_MESSAGE, message_id(name))
            except CommandError as error:
                _log.debug("%s", error)
