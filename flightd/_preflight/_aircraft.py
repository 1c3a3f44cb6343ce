"""Checks an aircraft whose link is up, by the newest of what it has reported."""

from collections.abc import Iterator

from drivers.mavlink._firmware import firmware_named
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
    what = status.unsupported or f"a {status.airframe} aircraft"
    found = f"{what} in {status.mode}, {'armed' if status.armed else 'disarmed'}"
    remedy = f"{config.mission.kind} needs a {needed} one, so check vehicle.url and vehicle.system_id"
    remedy = "flightd does not fly that" if status.unsupported else remedy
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
    firmware = firmware_named(setup.firmware)
    oldest, newest = firmware.releases
    supported = "flightd flies {}.{} to {}.{}".format(*oldest, *newest)
    if setup.version is None:
        yield Finding(Verdict.FAIL, "firmware", f"the autopilot does not give its version; {supported}")
        return
    found, release = "{} {}.{}.{}".format(firmware.name, *setup.version), setup.version[:2]
    if release < oldest:
        yield Finding(Verdict.FAIL, "firmware", f"{found} is too old; {supported}, so update it")
    else:
        yield judged("firmware", found, release <= newest, f"{supported}, so try it on SITL", Verdict.WARN)
    if settings.gimbal is not None and (problem := firmware.gimbal_problem(setup)):
        yield Finding(Verdict.FAIL, "gimbal", problem)
