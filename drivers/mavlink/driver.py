"""Flies an ArduPilot or PX4 aircraft over MAVLink."""

import asyncio
from collections.abc import Sequence
from typing import Self

from drivers.links import Link, OpenLink, make_link
from drivers.links._limit import Limited
from drivers.mavlink import _guidance, _missions, _parameters, _plane
from drivers.mavlink._aims import aim_message
from drivers.mavlink._external_navigation import ExternalNavigation
from drivers.mavlink._firmware import other_owner
from drivers.mavlink._framing import LIMIT_PER_S
from drivers.mavlink._guided import Guided
from drivers.mavlink._offboard import Offboard
from drivers.mavlink._session import Session
from drivers.mavlink._setup import SetupReader
from drivers.mavlink._stations import GroundStation
from drivers.mavlink._streams import Streams
from drivers.mavlink.codec import dialect
from drivers.mavlink.settings import MavlinkSettings
from drivers.plans import Item, Kind, Point
from drivers.tasks import together
from drivers.vehicle import CommandError, HinderedError, NoAnswerError, Publish, RefusedError, hands_on
from estimation.frames import Vec2
from estimation.setpoints import Aim, PositionTarget, Setpoint, VelocityTarget
from estimation.state import Airframe, Pose, Regime, Stamped
from estimation.wings import WingTarget

_CONFIRM_S = 2.5  # the armed bit lags its acknowledgement by up to a heartbeat
_MODE_COPIES = 3  # only an acknowledgement shows that a mode is ours, so one must not be lost
_FRESH_S = 0.75
_CLIMB_OUT_S = 60.0
_CLEAR_M, _CLEAR_SHARE = 40.0, 0.8  # a plane may turn at this height, or at this share of TKOFF_ALT
_WARNING_TUNE = b"MFT240O3L8CP8CP8C"
_HEARTBEAT = (
    dialect.MAV_TYPE_ONBOARD_CONTROLLER,
    dialect.MAV_AUTOPILOT_INVALID,
    0,
    0,
    dialect.MAV_STATE_ACTIVE,
    3,
)


class MavlinkVehicle:
    """An `ExternallyNavigated`, `Winged` vehicle. It passes packets both ways for `ground_stations`."""

    accepts: frozenset[type[Stamped]] = frozenset({PositionTarget, VelocityTarget, WingTarget})
    response_s = _guidance.RESPONSE_S
    self_reliant = True

    def __init__(self, link: Link, settings: MavlinkSettings, ground_stations: Sequence[Link] = ()) -> None:
        self.pace = _guidance.Pace()
        self._link, self._settings = Limited(link, *LIMIT_PER_S), settings
        self._session = Session(link, settings, self._to_ground_stations if ground_stations else None)
        self._streams = Streams(self._session, settings)
        self._ground_stations = [
            GroundStation(station, link, self._session, self._streams.overhear) for station in ground_stations
        ]
        self._session.limited = [self._link, *(station.link for station in self._ground_stations)]
        self._setup = SetupReader(self._session, settings)
        self._navigation = ExternalNavigation(self._session)
        self._guided, self._offboard = Guided(self._session), Offboard(self._session)
        self._taking_off = False

    @classmethod
    def from_settings(cls, settings: MavlinkSettings, open_link: OpenLink | None = None) -> Self:
        """With the links that the settings name. `open_link` opens the one to the autopilot instead."""
        stations = [make_link(url) for url in settings.forward]
        return cls(
            open_link(settings.url) if open_link else make_link(settings.url, settings.baud),
            settings,
            stations,
        )

    @property
    def return_height_m(self) -> float | None:
        """To which a multirotor's own return climbs, once that has been read."""
        for name, per_metre in self._session.firmware.return_height.items():
            if (value := self._setup.stored(name)) is not None:
                return value / per_metre
        return None

    async def run(self, publish: Publish) -> None:
        self._session.start(publish)
        await together(
            self._link.run(self._session.receive),
            self._beat(publish),
            self._streams.run(),
            self._offboard.run(),
            self._setup.run(publish),
            *(station.run() for station in self._ground_stations),
        )

    def expect_handover(self) -> None:
        """Let the pilot select the mode in which it follows us, which PX4 refuses until setpoints stream."""
        self._offboard.wanted = True

    async def take_control(self) -> None:
        # Decided before the slow writes: if the mode changes during them, it is the pilot's doing.
        mode_before = self._session.status.mode
        for name, value in self._settings.parameters.items():
            if other_owner(name, self._session.firmware.name):
                continue
            stored = self._setup.stored(name)
            if stored is None or not _parameters.same(stored, value):
                await _parameters.write(self._session, name, value, known=stored is not None)
        await self._helm.prepare()
        if self._session.status.mode != mode_before:
            raise CommandError("the mode changed while the aircraft was being prepared")
        await self._enter(Regime.OFFBOARD)

    async def arm(self) -> None:
        session = self._session
        self._check_hands_off()
        try:
            await session.command(
                "arm", dialect.MAV_CMD_COMPONENT_ARM_DISARM, 1, settled=lambda: session.status.armed
            )
        except RefusedError as refusal:
            if session.firmware.passes_by_itself(str(refusal)):
                raise
            raise HinderedError(str(refusal)) from None
        if not await session.until(lambda: session.status.armed, _CONFIRM_S):
            raise CommandError("the autopilot agreed to arm, but is not armed")

    async def take_off(self, height_m: float) -> None:
        session = self._session
        if session.status.airframe is Airframe.FIXED_WING:  # it refuses the command, and has a mode instead
            if session.telemetry.vtol:
                raise CommandError("a QuadPlane is not taken off from a runway")
            self._check_hands_off()
            await self._enter(Regime.TAKING_OFF)
            return
        self._taking_off = True
        try:
            await self._helm.take_off(height_m, self.pace)
        finally:
            self._taking_off = False

    async def climb_out(self) -> None:
        session = self._session
        clear_m = min(_CLEAR_SHARE * await self.read_parameter("TKOFF_ALT"), _CLEAR_M)

        def over() -> bool:
            height_m, status = session.telemetry.height_above_home_m, session.status
            high = height_m is not None and height_m >= clear_m
            return high or not status.armed or status.regime is not Regime.TAKING_OFF

        if not await session.until(over, _CLIMB_OUT_S):
            raise CommandError(f"the aircraft has not climbed to {clear_m:g} m in {_CLIMB_OUT_S:g} s")

    async def disarm(self) -> None:
        session = self._session
        await session.command(
            "disarm", dialect.MAV_CMD_COMPONENT_ARM_DISARM, 0, settled=lambda: not session.status.armed
        )

    async def return_home(self) -> None:
        await self._enter(Regime.RETURNING)

    async def land(self) -> None:
        await self._enter(Regime.LANDING)

    def send(self, setpoint: Setpoint) -> None:
        if self._taking_off or not self._session.up:  # a single setpoint would cancel the take-off
            return
        session = self._session
        if session.status.regime is not Regime.OFFBOARD or session.status.airframe is not Airframe.MULTIROTOR:
            return
        if isinstance(setpoint, PositionTarget):
            lag_s = 2 * self.response_s + (
                session.telemetry.clock.round_trip_s or 0.0
            )  # it does not overshoot
            setpoint = _guidance.towards(setpoint, session.telemetry.position, session.now, self.pace, lag_s)
        self._helm.send(setpoint, self.pace)

    def bank(self, target: WingTarget) -> None:
        session = self._session
        if not session.up or session.status.airframe is not Airframe.FIXED_WING:
            return
        if session.status.regime is Regime.OFFBOARD and session.status.airborne:
            session.send_control(_plane.attitude_target(target, session.target))

    def aim(self, target: Aim) -> None:
        if self._session.up:
            self._session.send(aim_message(target, self._session.target))

    def sound_warning(self) -> bool:
        """On the autopilot's buzzer, if it has one. MAVLink 1 cannot carry a tune."""
        session = self._session
        if able := session.up and session.version == 2:
            session.send(dialect.MAVLink_play_tune_message(*session.target, _WARNING_TUNE))
        return able

    def send_pose(self, pose: Pose, origin_deg: Vec2) -> None:
        self._navigation.send(pose, origin_deg)

    async def read_parameter(self, name: str) -> float:
        return await _parameters.read(self._session, name.upper())

    async def write_parameter(self, name: str, value: float) -> None:
        """Raises `CommandError` unless the autopilot stored this very value: it truncates without a word."""
        await _parameters.write(self._session, name.upper(), value)

    async def upload(self, items: Sequence[Item], kind: Kind = "mission") -> None:
        """Replace a stored list, while disarmed. If that fails, the old one is put back."""
        await _missions.upload(self._session, items, kind)

    async def download(self, kind: Kind = "mission") -> tuple[Point | None, tuple[Item, ...]]:
        """Home, which only a mission has, and the stored items."""
        return await _missions.download(self._session, kind)

    @property
    def _helm(self) -> Guided | Offboard:
        return self._offboard if self._session.firmware.needs_stream else self._guided

    async def _enter(self, regime: Regime) -> None:
        session, before = self._session, self._session.status
        if before.regime is regime:
            return
        number = session.firmware.modes.get(regime)
        if number is None:
            raise CommandError(f"this autopilot has no known mode for {regime}")

        def changed() -> bool:  # to ours or to the pilot's; either way a repeat must not follow
            return session.status.mode != before.mode

        def copies() -> int:  # on an old report, the pilot may have taken over since
            return _MODE_COPIES if session.now - session.status.t < _FRESH_S else 0

        command = dialect.MAV_CMD_DO_SET_MODE, dialect.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        mode = session.firmware.mode_parameters(number)
        acknowledged = await session.command("change mode", *command, *mode, settled=changed, copies=copies)
        await session.until(changed, _CONFIRM_S)
        if session.status.regime is not regime:
            raise CommandError(f"the autopilot is in {session.status.mode}, not the mode that was asked for")
        if not acknowledged and regime is not Regime.OFFBOARD:  # a pilot who selects that is handing over
            raise NoAnswerError(f"the autopilot is in {session.status.mode}, but did not acknowledge that")

    def _check_hands_off(self) -> None:
        """With its arming checks off, the autopilot would arm, and start when the switch is pressed."""
        session = self._session
        if reason := hands_on(session.status, session.telemetry.position):
            raise HinderedError(reason)

    def _to_ground_stations(self, packet: bytes) -> None:
        for station in self._ground_stations:
            station.link.send(packet)

    async def _beat(self, publish: Publish) -> None:
        while True:
            self._session.send(dialect.MAVLink_heartbeat_message(*_HEARTBEAT))
            if self._session.up:
                self._session.ping()
            for _ in range(4):
                publish(self._session.health())
                await asyncio.sleep(0.25)
