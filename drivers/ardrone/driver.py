"""Flies an AR.Drone 2.0."""

import asyncio
import logging
import math
from typing import Self

from drivers.ardrone import at
from drivers.ardrone._session import Session
from drivers.ardrone._setup import configure
from drivers.ardrone.navdata import Flag, Navdata, Stage
from drivers.ardrone.settings import ArdroneSettings
from drivers.links import Link, OpenLink, make_link
from drivers.links._limit import Limited
from drivers.tasks import together
from drivers.vehicle import CommandError, HinderedError, NoAnswerError, Publish, RefusedError
from estimation.setpoints import TiltTarget
from estimation.state import Airframe, Battery, Odometry, Regime, VehicleStatus, VehicleText

_log = logging.getLogger(__name__)

_LIMIT_PER_S = 2000, 4_000_000  # datagrams and bytes: ten times the full navdata
_PERIOD_S = 1 / 30
_MOVE_EXPIRES_S = 0.2
_BLIND_S = 10.0
_TRIM_S = 1.0
_LEVEL_RAD = math.radians(10)
_CONFIRM_S, _LIFT_OFF_S, _CLIMB_S = 2.0, 5.0, 15.0
_IN_FLIGHT = (Stage.FLYING, Stage.HOVERING, Stage.GOING_TO_HOVER)
_MODES = {Regime.OTHER: "IDLE", Regime.OFFBOARD: "GUIDED", Regime.LANDING: "LAND"}
_FAULTS = {
    Flag.MOTOR_PROBLEM: "a motor has a problem",
    Flag.SOFTWARE_FAULT: "software fault",
    Flag.BATTERY_TOO_LOW: "the battery is too low",
    Flag.ANGLES_OUT_OF_RANGE: "tilted too far",
    Flag.TOO_MUCH_WIND: "too much wind",
    Flag.ULTRASOUND_DEAF: "the ultrasound is deaf",
    Flag.CUT_OUT: "a propeller was blocked",
    Flag.EMERGENCY: "emergency: the motors are cut",
}


class ArdroneVehicle:
    """A `TiltVehicle`. The drone has no modes and no arming, so the driver keeps their equivalents.

    Until `take_control` it sends no REF at all: with the fly bit one would launch the drone, and without it
    one would land a drone that somebody else is flying.
    """

    accepts: frozenset[type[TiltTarget]] = frozenset({TiltTarget})

    def __init__(self, commands: Link, telemetry: Link, dump: Link, settings: ArdroneSettings) -> None:
        telemetry = Limited(telemetry, *_LIMIT_PER_S)
        self._links, self._dump, self._settings = (commands, telemetry), dump, settings
        self._session = Session(commands, telemetry)
        self._regime = Regime.OTHER
        self._configured = self._landing_by_itself = self._toggling = self._flying = False
        self._fly = False  # the level of REF's fly bit
        self._move: TiltTarget | None = None
        self._faults = Flag(0)

    @classmethod
    def from_settings(cls, settings: ArdroneSettings, open_link: OpenLink | None = None) -> Self:
        urls, open_link = settings.link_urls(), open_link or make_link
        return cls(open_link(urls["at"]), open_link(urls["navdata"]), open_link(urls["config"]), settings)

    async def run(self, publish: Publish) -> None:
        self._session.start(publish)
        commands, telemetry = self._links
        await together(
            commands.run(lambda reply: None),
            telemetry.run(lambda data: self._on_navdata(data, publish)),
            self._command_loop(),
            self._keep_configured(),
            self._report(publish),
        )

    async def take_control(self) -> None:
        self._fly = Flag.FLYING in self._navdata().state
        self._regime, self._landing_by_itself = Regime.OFFBOARD, False
        if not await self._session.until(lambda: self._configured, _CLIMB_S):
            raise NoAnswerError("the drone has not taken its configuration")

    async def arm(self) -> None:
        """Clear an emergency, and take the present attitude as level."""
        await self.set_emergency(False)
        packet = self._navdata()
        if Flag.FLYING in packet.state:
            return  # a trim in flight would tilt its idea of level
        if Flag.BATTERY_TOO_LOW in packet.state:
            raise HinderedError("the drone's battery is too low")
        if packet.demo is None or max(map(abs, packet.demo.roll_pitch_yaw[:2])) > _LEVEL_RAD:
            raise HinderedError("the drone does not stand level")
        for _ in range(3):  # it is never acknowledged
            self._session.send(at.FLAT_TRIM)
        await asyncio.sleep(_TRIM_S)

    async def take_off(self, height_m: float) -> None:
        """The drone climbs to a height of its own choosing, a little under a metre."""
        session = self._session
        if Flag.EMERGENCY in self._navdata().state:
            raise RefusedError("the drone is in an emergency")
        self._fly = True
        try:
            if not await session.until(lambda: self._flying, _LIFT_OFF_S):
                raise CommandError("the drone did not take off")
        finally:
            self._fly = self._fly and self._flying  # a request that has not worked must not linger
        await session.until(lambda: not self._fly or self._stage() in _IN_FLIGHT, _CLIMB_S)

    async def land(self) -> None:
        self._regime, self._fly = Regime.LANDING, False
        if not await self._session.until(
            lambda: not self._flying or self._stage() == Stage.LANDING, _CONFIRM_S
        ):
            raise NoAnswerError("the drone has not begun to land")

    def send(self, setpoint: TiltTarget) -> None:
        self._move = setpoint

    async def set_emergency(self, wanted: bool) -> None:
        """Cut the motors, in flight too, or clear that state.

        The protocol has only a toggle. So it is raised only on fresh navdata that shows the other state,
        and dropped the moment that changes or the navdata stops.
        """
        session = self._session
        if (Flag.EMERGENCY in self._navdata().state) == wanted:
            return
        self._fly, self._toggling = False, True
        try:
            toggle = at.ref(fly=False, toggle_emergency=True)
            await session.until(lambda: not session.shows(Flag.EMERGENCY, not wanted), _CONFIRM_S, toggle)
        finally:
            session.send(at.ref(fly=False))
            self._toggling = False
        if (Flag.EMERGENCY in self._navdata().state) != wanted:
            raise RefusedError(f"the drone's emergency did not {'begin' if wanted else 'clear'}")

    def _navdata(self) -> Navdata:
        if (packet := self._session.fresh) is None:
            raise NoAnswerError("no navdata is coming from the drone")
        return packet

    def _stage(self) -> int | None:
        packet = self._session.fresh
        return packet.demo.stage if packet and packet.demo else None

    async def _command_loop(self) -> None:
        """Nothing here waits for the drone, so nothing can stall it."""
        session, due = self._session, self._session.now
        while True:
            session.keep_awake()
            if self._fly and session.silent_s > _BLIND_S:
                # It may still hear us, and would then hover, unwatched, until its battery was flat.
                _log.warning("No navdata has come for %g s. Telling the drone to land.", _BLIND_S)
                self._regime, self._landing_by_itself, self._fly = Regime.LANDING, True, False
            if commands := self._commands():
                session.send(*commands)
            due = max(due + _PERIOD_S, session.now)
            await asyncio.sleep(due - session.now)

    def _commands(self) -> list[at.Command]:
        packet = self._session.fresh
        if self._regime is Regime.OTHER:
            return [at.CLEAR_WATCHDOG] if packet and not self._flying else []
        commands = [at.CLEAR_WATCHDOG] if packet and Flag.LINK_WATCHDOG in packet.state else []
        # Unheard, the drone may have landed by itself, and the fly bit would launch it again.
        if not self._toggling and (packet or not self._fly):
            commands.append(at.ref(fly=self._fly))
        return [*commands, self._movement()]

    def _movement(self) -> at.Command:
        move, limits = self._move, self._settings
        if move is None or self._session.now - move.t > _MOVE_EXPIRES_S:
            return at.HOVER
        if not self._fly or self._stage() not in _IN_FLIGHT:
            return at.HOVER
        tilt, turn = math.radians(limits.max_tilt_deg), math.radians(limits.max_yaw_rate_deg_s)
        return at.move(
            move.roll / tilt, move.pitch / tilt, move.climb_m_s / limits.max_climb_m_s, move.yaw_rate / turn
        )

    def _on_navdata(self, data: bytes, publish: Publish) -> None:
        if (received := self._session.receive(data)) is None:
            return
        t, packet = received
        self._follow(packet)
        for fault, text in _FAULTS.items():
            if fault in packet.state and fault not in self._faults:
                publish(VehicleText(t, text, warning=True))
        self._faults = packet.state

        if demo := packet.demo:
            # On the ground it reports no height, and its optical flow sees nothing.
            velocity, height = (
                (demo.velocity_m_s[:2], demo.altitude_m or None) if self._flying else (None, None)
            )
            publish(Odometry(t, demo.roll_pitch_yaw, velocity, height, self._flying))
            publish(Battery(t, None, demo.battery_percent / 100))
        ready = demo is not None and (self._configured or self._flying)
        publish(
            VehicleStatus(
                self._session.now,
                airframe=Airframe.MULTIROTOR,
                mode=_MODES[self._regime],
                regime=self._regime,
                armed=self._flying or self._fly,
                airborne=self._flying,
                navigating=ready,
                failsafe=self._landing_by_itself,
                problem=None if ready else "the drone has not taken its configuration yet",
            )
        )

    def _follow(self, packet: Navdata) -> None:
        """Drop the fly bit as soon as the drone stops flying, so that nothing launches it again."""
        was_flying, self._flying = (
            self._flying,
            Flag.FLYING in packet.state and Flag.EMERGENCY not in packet.state,
        )
        if self._fly and self._stage() == Stage.LANDING:
            self._regime, self._landing_by_itself, self._fly = Regime.LANDING, True, False
        if (was_flying and not self._flying) or Flag.EMERGENCY in packet.state:
            self._fly = False
        if (
            Flag.BOOTSTRAP in packet.state
        ):  # it has restarted, and a take-off that was under way must not go on
            self._configured, self._fly = False, self._fly and self._flying

    async def _keep_configured(self) -> None:
        session, reported = self._session, None
        while True:
            await asyncio.sleep(0.1)
            someone_else_s = self._flying and self._regime is Regime.OTHER
            if self._configured or session.fresh is None or someone_else_s:
                continue
            try:
                await configure(session, self._settings, self._dump)
                self._configured = True
            except CommandError as error:
                if str(error) != reported:
                    _log.warning("Configuring again: %s", reported := str(error))

    async def _report(self, publish: Publish) -> None:
        while True:
            publish(self._session.health())
            await asyncio.sleep(0.25)
