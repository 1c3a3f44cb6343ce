"""Checks an aircraft whose link is up, by the newest of what it has reported."""

from collections.abc import Iterator

from drivers.mavlink.settings import MavlinkSettings
from drivers.vehicle import hands_on
from estimation.state import Battery, LinkHealth, Position, Setup, VehicleStatus
from flightd._preflight._battery import check_battery
from flightd._preflight._judging import judged
from flightd._preflight._parameters import check_parameters
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.topics import Finding, Verdict

_MAX_LOSS = 0.1
_OLDEST, _NEWEST = (4, 3), (4, 7)  # of ArduPilot
_NUMBERS_ITS_MOUNTS = 4, 5


def check_aircraft(
    config: Config,
    link: LinkHealth,
    status: VehicleStatus | None,
    own: Position | None,
    battery: Battery | None,
    setup: Setup | None,
    rested: Battery | None,
) -> list[Finding]:
    """`rested` is the battery as it last was while disarmed."""
    findings = [_check_link(link)]
    if status is None or not isinstance(settings := config.vehicle, MavlinkSettings):
        return [*findings, *check_battery(config, battery, None, None)]

    needed = MISSIONS[config.mission.kind].airframe
    found = f"a {status.airframe} aircraft in {status.mode}, {'armed' if status.armed else 'disarmed'}"
    remedy = f"{config.mission.kind} needs a {needed} one, so check vehicle.url and vehicle.system_id"
    findings.append(judged("heartbeat", found, status.airframe is needed, remedy))
    if status.airframe is not needed:
        return findings
    if battery is None:  # it comes in one message with the safety switch's state
        return [*findings, Finding(Verdict.WAIT, "autopilot", "the autopilot has not reported its status")]
    handled = hands_on(status, own)
    findings.append(Finding(Verdict.FAIL if handled else Verdict.OK, "handling", handled or "none shows"))
    if setup is None or not setup.read:
        return [*findings, Finding(Verdict.WAIT, "autopilot", "the autopilot's parameters are being read")]
    findings += [*_check_firmware(setup, settings), *check_parameters(setup, config, settings)]
    return [*findings, *check_battery(config, battery, setup, rested)]


def _check_link(link: LinkHealth) -> Finding:
    loss, trip_s = link.loss or 0.0, link.smoothed_round_trip_s
    trip = "" if trip_s is None else f", with a round trip of {1000 * trip_s:.0f} ms"
    found = f"up{trip}" + ("" if link.loss is None else f"; {loss:.0%} is lost")
    return judged("link", found, loss <= _MAX_LOSS, "check the cable or the antennas", Verdict.WARN)


def _check_firmware(setup: Setup, settings: MavlinkSettings) -> Iterator[Finding]:
    supported = "flightd flies {}.{} to {}.{}".format(*_OLDEST, *_NEWEST)
    if setup.version is None:
        yield Finding(Verdict.FAIL, "firmware", f"the autopilot does not give its version; {supported}")
        return
    found, release = "ArduPilot {}.{}.{}".format(*setup.version), setup.version[:2]
    if release < _OLDEST:
        yield Finding(Verdict.FAIL, "firmware", f"{found} is too old; {supported}, so update it")
    else:
        yield judged("firmware", found, release <= _NEWEST, f"{supported}, so try it on SITL", Verdict.WARN)
    if settings.gimbal is not None and setup.protocol == 1:
        yield Finding(
            Verdict.FAIL,
            "gimbal",
            "MAVLink 1 cannot carry its attitude; set the port's SERIALn_PROTOCOL to 2",
        )
    elif settings.gimbal is not None and release < _NUMBERS_ITS_MOUNTS and setup.value("MNT2_TYPE"):
        remedy = "set MNT2_TYPE to 0 and reboot, or update to {}.{}".format(*_NUMBERS_ITS_MOUNTS)
        yield Finding(Verdict.FAIL, "gimbal", f"{found} does not say which of two mounts reports; {remedy}")
