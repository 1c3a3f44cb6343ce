"""Checks of the link to the aircraft.

The AR.Drone's driver configures the drone and the MikroKopter's sends control frames, so neither runs here.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import replace
from typing import Any, NamedTuple

from drivers.ardrone import navdata
from drivers.ardrone.settings import ArdroneSettings
from drivers.links import make_link
from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from drivers.mikrokopter import replies, requests
from drivers.mikrokopter.board import Board
from drivers.mikrokopter.codec import Message
from drivers.mikrokopter.settings import MikrokopterSettings
from drivers.tasks import beside, together, until
from estimation.state import Attitude, Battery, LinkHealth, Odometry, Position, Setup, VehicleStatus
from flightd._preflight import check_aircraft
from flightd._tools.doctor._listener import PATIENCE_S, Listener, rate, unopened
from flightd.config import Config
from flightd.topics import Finding, Verdict

_BAUDS = (57600, 115200, 921600, 230400, 460800, 500000, 1500000, 38400, 19200)  # the likeliest first
_PER_BAUD_S = 1.6  # a heartbeat comes each second
_STREAMS_S, _SETUP_S = 1.5, 15.0
_NAVDATA_HZ, _ANGLES_HZ = 15.0, 50.0
_DEBUG_VOLTAGE = 9  # its place among a FlightCtrl's debug values
_SLOW_LINK = "use a faster link, or ask for less, and close any ground station that sets the rates"


class _Probe(NamedTuple):
    run: Callable[[], Coroutine[Any, Any, None]]  # keeps the link, and tells the listener
    check: Callable[[], Awaitable[list[Finding]]]  # once the link is up


async def check_vehicle(config: Config) -> list[Finding]:
    url = config.vehicle.url
    if url == "sim":
        return [Finding(Verdict.OK, "link", "simulated, so not tried")]
    if config.vehicle.driver not in _PROBES:  # its driver might command it
        return [
            Finding(
                Verdict.WARN, "link", f"{config.vehicle.driver} has no harmless probe, so it is not tried"
            )
        ]
    heard = Listener()
    probe = _PROBES[config.vehicle.driver](config, config.vehicle, heard)

    async def check() -> list[Finding] | str:
        return await heard.link_problem() or await probe.check()

    found = await beside(check(), probe.run())
    if not isinstance(found, str):
        return [*_check_heard(config, heard), *found]
    if unopened(found):
        serial = url.startswith("/")
        return [Finding(Verdict.FAIL, "port", found if serial else f"{found}; check vehicle.url")]
    if not url.startswith("/"):
        return [Finding(Verdict.FAIL, "heartbeat", found)]
    return [Finding(Verdict.OK, "port", f"{url} opens"), await _try_bauds(config, found)]


async def _try_bauds(config: Config, problem: str) -> Finding:
    device, _, in_url = config.vehicle.url.partition(",")
    tried = int(in_url) if in_url else getattr(config.vehicle, "baud", None)
    for baud in (baud for baud in _BAUDS if baud != tried):
        heard, settings = Listener(), config.vehicle.model_copy(update={"url": device, "baud": baud})
        probe = _PROBES[settings.driver](config, settings, heard)
        if await beside(heard.link_problem(_PER_BAUD_S), probe.run()) is None:
            remedy = f'vehicle.url = "{device},{baud}"' if in_url else f"vehicle.baud = {baud}"
            return Finding(Verdict.FAIL, "baud", f"the aircraft answers at {baud}, not {tried}; set {remedy}")
    return Finding(Verdict.FAIL, "heartbeat", f"{problem}. No other usual rate answers either")


def _check_heard(config: Config, heard: Listener) -> list[Finding]:
    if (link := heard.newest(LinkHealth)) is None or not link.up:
        text = f"{config.vehicle.url} came up and was lost; check the cable, power and range"
        return [Finding(Verdict.FAIL, "link", text)]
    status, battery = heard.newest(VehicleStatus), heard.newest(Battery)
    rested = None if status and status.armed else battery
    findings = check_aircraft(
        config, link, status, heard.newest(Position), battery, heard.newest(Setup), rested
    )
    # It has had its time.
    return [
        replace(each, verdict=Verdict.FAIL) if each.verdict is Verdict.WAIT else each for each in findings
    ]


def _mavlink(config: Config, settings: MavlinkSettings, heard: Listener) -> _Probe:
    """Until it is told to take control, the driver only asks and reads."""
    vehicle = MavlinkVehicle.from_settings(settings.model_copy(update={"forward": ()}))

    async def check() -> list[Finding]:
        await asyncio.sleep(_STREAMS_S)
        attitude_hz, position_hz = await heard.rates_hz(Attitude, Position)
        await until(lambda: (setup := heard.newest(Setup)) is not None and setup.read, _SETUP_S, 0.1)
        status = heard.newest(VehicleStatus)
        assert status is not None  # it is what brings the link up
        findings = [rate("attitude rate", attitude_hz, settings.attitude_hz, _SLOW_LINK)]
        if status.navigating:
            findings.append(rate("position rate", position_hz, settings.position_hz, _SLOW_LINK))
        elif not config.indoors:  # indoors it has none until the daemon gives it one
            findings.append(Finding(Verdict.WARN, "position", "none yet; give it a minute under open sky"))
        return findings

    return _Probe(lambda: vehicle.run(heard), check)


def _ardrone(config: Config, settings: ArdroneSettings, heard: Listener) -> _Probe:
    """Not one AT command is sent: its sequence number could lock out whoever is flying."""
    link, states = make_link(settings.link_urls()["navdata"]), [navdata.Flag(0)]

    def receive(data: bytes) -> None:
        try:
            packet, now = navdata.decode(data), asyncio.get_running_loop().time()
        except navdata.NavdataError:
            return
        states[0] = packet.state
        heard(LinkHealth(now, True, None, 0, 0, None, None))
        if packet.demo is not None:
            heard(Odometry(now, packet.demo.roll_pitch_yaw, None, None, False))
            heard(Battery(now, None, packet.demo.battery_percent / 100))

    async def wake() -> None:
        silence = f"{link.name} gives no navdata; check that this computer is on the drone's Wi-Fi"
        heard(LinkHealth(asyncio.get_running_loop().time(), False, silence, 0, 0, None, None))
        while not ((health := heard.newest(LinkHealth)) and health.up):
            link.send(navdata.WAKE)
            await asyncio.sleep(PATIENCE_S / 10)

    async def check() -> list[Finding]:
        (rate_hz,) = await heard.rates_hz(Odometry)
        if navdata.Flag.EMERGENCY in states[0]:
            return [
                Finding(
                    Verdict.WARN, "navdata", "it is in an emergency; stand it level, and a launch clears it"
                )
            ]
        if navdata.Flag.BOOTSTRAP in states[0]:
            return [Finding(Verdict.OK, "navdata", "newly switched on; it says more once flightd has run")]
        return [rate("navdata rate", rate_hz, _NAVDATA_HZ, "move closer, and close its other clients")]

    return _Probe(lambda: together(link.run(receive), wake()), check)


def _mikrokopter(config: Config, settings: MikrokopterSettings, heard: Listener) -> _Probe:
    board = Board(
        make_link(settings.url, settings.baud), settings.baud, [requests.StreamAngles(1 / _ANGLES_HZ)]
    )

    def receive(message: Message, t: float) -> None:
        if isinstance(message, replies.Angles):
            heard(Odometry(t, (message.roll_rad, message.pitch_rad, message.yaw_rad), None, None, False))
        elif isinstance(message, replies.Debug):
            heard(Battery(t, message.analog[_DEBUG_VOLTAGE] / 10, None))

    async def report() -> None:
        while True:
            await asyncio.sleep(0.1)
            heard(board.health())

    async def check() -> list[Finding]:
        version = board.version
        assert version is not None  # it is what brings the link up
        (rate_hz,) = await heard.rates_hz(Odometry)
        return [
            Finding(Verdict.OK, "heartbeat", f"FlightCtrl {version.major}.{version.minor}"),
            rate("attitude rate", rate_hz, _ANGLES_HZ, "use a faster radio, or a cable"),
        ]

    return _Probe(lambda: together(board.run(heard, receive), report()), check)


_PROBES: dict[str, Callable[[Config, Any, Listener], _Probe]] = {
    "mavlink": _mavlink,
    "ardrone": _ardrone,
    "mikrokopter": _mikrokopter,
}
