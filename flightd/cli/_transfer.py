"""`upload` and `download`: the mission and the fence that the autopilot stores."""

from __future__ import annotations

import math
import sys
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from estimation.errors import InputError

if TYPE_CHECKING:
    from drivers.mavlink.driver import MavlinkVehicle
    from drivers.mavlink.settings import MavlinkSettings
    from drivers.plans import Item, Kind, Plan

_T = TypeVar("_T")
_Url = Annotated[str | None, typer.Option("--url", help="The autopilot's link, such as /dev/ttyACM0.")]
_Config = Annotated[Path | None, typer.Option("--config", help="Take the link from this file's [vehicle].")]

_CONNECT_S = 10.0


def upload(
    file: Annotated[Path, typer.Argument(help="Any file that `flightd plan` reads.")],
    url: _Url = None,
    config: _Config = None,
    fence: Annotated[
        bool, typer.Option("--fence", help="Send only the fence; a lone area is the inclusion.")
    ] = False,
) -> None:
    """Replace the autopilot's fence, rally points and mission with those in a file."""
    from drivers.plans import fence_items, load_plan, rally_items

    plan = load_plan(file)
    if fence:
        plan = _only_fence(plan)
    _check_route(plan)
    lists: dict[Kind, Sequence[Item]] = {
        "fence": fence_items(plan),
        "rally": rally_items(plan),
        "mission": plan.items,
    }
    if not any(lists.values()):
        missing = "no fence." if fence else "no route and no fence. To make its area the fence, add --fence."
        raise InputError(f"{file}: it holds {missing}")

    async def send(vehicle: MavlinkVehicle) -> None:
        for kind, items in lists.items():
            if items:
                await vehicle.upload(items, kind)
                print(f"Uploaded {len(items)} {kind} items.", file=sys.stderr)

    _converse(_settings(url, config), send)


def download(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The .waypoints file to create.")],
    url: _Url = None,
    config: _Config = None,
    fence: Annotated[bool, typer.Option("--fence", help="Fetch the fence instead.")] = False,
) -> None:
    """Save the autopilot's mission."""
    from drivers.plans import waypoints_text
    from flightd.recorder._files import check_new, write_new

    check_new(out)
    home, items = _converse(
        _settings(url, config), lambda vehicle: vehicle.download("fence" if fence else "mission")
    )
    if not items:
        print(f"flightd: the autopilot holds no {'fence' if fence else 'mission'}.", file=sys.stderr)
        raise typer.Exit(1)
    write_new(out, waypoints_text(items, home).encode())
    print(f"Saved {len(items)} items in {out}.", file=sys.stderr)


def _only_fence(plan: Plan) -> Plan:
    from drivers.plans import Role

    zones = plan.zones
    areas = [zone for zone in zones if zone.role is Role.AREA]
    if areas and plan.format != "plan":  # there, an area is a survey's and never a fence
        if len(areas) > 1 or any(zone.role is Role.INCLUSION for zone in zones):
            raise InputError(f"{plan.path}, {areas[0].place}: give it the role inclusion or exclusion.")
        zones = tuple(replace(zone, role=Role.INCLUSION) if zone in areas else zone for zone in zones)
    return replace(plan, zones=zones, items=(), omissions=(), rally_points=())


def _check_route(plan: Plan) -> None:
    """The autopilot may fly what flightd cannot, but not a route that is incomplete or leaves its fence."""
    from flightd.missions._zones import outside_own_fence

    unplaced = [
        f"{item.place}: it needs an altitude, and what that is measured from."
        for item in plan.items
        if item.position_deg and (item.alt_frame is None or math.isnan(item.alt_m))
    ]
    if problems := [*plan.omissions, *unplaced, *outside_own_fence(plan)]:
        raise InputError(f"{plan.path}, {problems[0]}")


def _settings(url: str | None, config: Path | None) -> MavlinkSettings:
    from drivers.links import check_url
    from drivers.mavlink.settings import MavlinkSettings

    settings = MavlinkSettings(url="sim")
    if config is not None or url is None:
        from flightd.config import find_config, load_config

        path = config or find_config()
        vehicle = load_config(path).vehicle
        if not isinstance(vehicle, MavlinkSettings):
            raise InputError(f"{path}: vehicle.driver is {vehicle.driver}, which stores no missions.")
        if url is None and vehicle.url == "sim":
            raise InputError(f'{path}: vehicle.url is "sim". Name an autopilot with --url.')
        settings = vehicle
    try:
        return settings.model_copy(
            update={"url": check_url(settings.url if url is None else url), "forward": ()}
        )
    except ValueError as error:
        raise InputError(f"--url: {error}.") from None


def _converse(settings: MavlinkSettings, work: Callable[[MavlinkVehicle], Awaitable[_T]]) -> _T:
    """Connect and do the work. A failure exits with 1."""
    import asyncio

    import uvloop

    from drivers.mavlink.driver import MavlinkVehicle
    from drivers.tasks import until
    from drivers.vehicle import CommandError, NoAnswerError
    from estimation.state import LinkHealth, Stamped

    health: LinkHealth | None = None

    def watch(message: Stamped) -> None:
        nonlocal health
        if isinstance(message, LinkHealth):
            health = message

    async def connected() -> _T:
        vehicle = MavlinkVehicle.from_settings(settings)
        link = asyncio.create_task(vehicle.run(watch))
        try:
            if not await until(lambda: health is not None and health.up, _CONNECT_S, 0.05):
                raise NoAnswerError((health and health.problem) or f"no autopilot answers on {settings.url}")
            return await work(vehicle)
        finally:
            link.cancel()

    try:
        return uvloop.run(connected())
    except CommandError as error:
        print(f"flightd: {error}.", file=sys.stderr)
        raise typer.Exit(1) from None
