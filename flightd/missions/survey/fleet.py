"""The flight card of a survey that several aircraft share. Each decides alone, from the merged map."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from shapely import Polygon

from control import coverage
from control.sharing import inheritance, strips
from drivers.tasks import together, until
from estimation.frames import Vec3
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from estimation.state import Origin
from flightd import topics
from flightd._tables import Tables
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.missions._course import Course
from flightd.missions.flight import Flight
from flightd.missions.survey._give_way import GiveWay
from flightd.missions.survey._parts import reframed
from flightd.missions.survey._shared_map import EXCHANGE_S, SharedMap
from flightd.missions.survey.mission import Survey
from flightd.missions.survey.settings import FleetSurveySettings
from flightd.topics import State

_AT_WORK = State.LAUNCH, State.MISSION, State.HOLD
_STALLED_S = 60.0  # if the others map less than a lane's width squared in this time, they are not waited for
_LANDING_S = 180.0  # that another may take to fly home, land and adjust its map
_LOOK_S = 2.0


class FleetSurvey(Survey):
    settings = FleetSurveySettings
    on_page = False

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        assert config.fleet is not None
        self._fleet, self._all = config.fleet, cast(FleetSurveySettings, config.mission)
        self._rank = self._fleet.aircraft.index(self._fleet.name)
        rings = self._all.rings_deg
        self._site = LocalFrame(*rings[0][0]) if rings else None
        outline = Polygon(
            [self._site.to_local(*c) for c in rings[0]] if rings and self._site else self._all.area_m
        )
        given = self._all.heading_deg
        heading = coverage.best_heading(outline) if given is None else math.radians(given)
        self._strips = strips(outline, heading, len(self._fleet.aircraft))

        (folder / "own").mkdir(exist_ok=True)
        super().__init__(_in_own_layer(config, heading_deg=math.degrees(heading)), bus, folder / "own")
        self._map.is_part = True
        self._shared = SharedMap(bus, config, self._map, self._site, folder)
        self._give_way = GiveWay(bus, self._all.layer_m)

    def begin(self, launch_ned: Vec3, airspace: Airspace) -> None:
        super().begin(launch_ned, airspace)
        self._shares = [reframed(strip, self._site, self._map.frame).buffer(0) for strip in self._strips]
        self._shared.begin(self._plan.area)

    async def fly(self, flight: Flight) -> None:
        self.begin(flight.launch_ned, flight.airspace)
        settings, plan, share = self._settings, self._plan, self._shares[self._rank]
        flight.wait_while(self._give_way)

        await flight.take_off(settings.height_m)
        flight.announce(
            f"Surveying {share.area:.0f} m² of {plan.area.area:.0f} m² from {settings.height_m:g} m"
        )
        lanes = coverage.lawnmower(
            share & plan.reachable, plan.spacing_m, plan.heading, flight.position_ned[:2]
        )
        route = [(*corner, flight.launch_ned[2] - settings.height_m) for corner in lanes]
        if route := flight.airspace.fence.clip(route) if route and flight.airspace.fenced else route:
            await flight.follow(route, settings.speed_m_s, plan.yaw)
        await self._refly(flight, others=plan.area.difference(share))
        await self._take_over(flight)

        await flight.hover_during(self._finish())
        self._check_coverage(self._shared.snapshot)
        # An autopilot's own return gives way to nobody.
        home = *flight.launch_ned[:2], flight.launch_ned[2] - settings.height_m
        await flight.go_to(flight.airspace.fence.nearest_allowed(home), settings.speed_m_s)

    @classmethod
    def check(cls, config: Tables) -> None:
        settings = cast(FleetSurveySettings, config.mission)
        if settings.continue_from is not None:
            raise InputError("mission.continue_from: a shared survey cannot be continued. Remove the key.")
        if config.fleet is None or not config.fleet.aircraft:
            raise InputError(
                "fleet.aircraft: missing. Name all that share the survey, in the same order on each."
            )
        if settings.rings_deg is None and not (config.mocap_in_use and settings.area_from == "origin"):
            raise InputError(
                "mission.area_m: each aircraft would measure it from another place. Give area_deg or "
                'area_file; or, under motion capture, area_from = "origin".'
            )
        own = _in_own_layer(config)
        config.limits.check_height(
            f"mission.layer_m: {config.fleet.name}'s layer", cast(FleetSurveySettings, own.mission).height_m
        )
        super().check(own)

    @classmethod
    def _course(cls, config: Tables, airspace: Airspace, launch_ned: Vec3, origin: Origin | None) -> Course:
        """Only the climb to its layer, since its lanes depend on the others."""
        return super(Survey, cls)._course(_in_own_layer(config), airspace, launch_ned, origin)

    def needs(self) -> str | None:
        if other := self._shared.disagreeing():
            return f"{other} has another area, heading, height_m, layer_m, map.detector or fleet.aircraft"
        return super().needs()

    async def observe(self) -> None:
        await together(self._map.run(), self._shared.run())

    async def wind_down(self, must_stop: Callable[[], bool]) -> None:
        """Stay until the others' last maps have come, and ours has gone out a few times since."""
        if self._bus.latest(topics.LAUNCH) is None:
            return
        if not must_stop():  # an adjustment that nobody hears of would make our map differ from theirs
            await self._map.adjust()
        await self._finish()
        complete = await until(
            lambda: must_stop() or all(map(self._shared.has_finished, self._fleet.peers)),
            self._all.linger_s,
            0.2,
        )
        await until(
            lambda: must_stop() or not any(map(self._shared.is_adjusting, self._fleet.peers)), _LANDING_S, 0.2
        )
        await until(must_stop, 2 * EXCHANGE_S * complete, 0.2)

    async def close(self) -> None:
        await self._map.finish()
        await self._shared.close()
        await self._map.close()

    def results(self) -> dict[str, Any]:
        waited = {name: round(seconds, 1) for name, seconds in self._give_way.waited_s.items()}
        results = super().results() | self._shared.results() | {"gave_way_s": waited}
        doubts = list(self._shared.doubts())
        warnings = [*results["warnings"], *doubts, *self._shared.remarks()]
        return results | {"trusted": results["trusted"] and not doubts, "warnings": warnings}

    async def _take_over(self, flight: Flight) -> None:
        """Until all is seen: fly our part of what those who have dropped out left, or wait for the rest."""
        loop, plan, passes = asyncio.get_running_loop(), self._plan, Counter[frozenset[int]]()
        progress_at, left_m2 = loop.time(), math.inf
        while True:
            await flight.hover_during(self._shared.refresh())
            done = self._shared.snapshot.seen.union(self._shares[self._rank])
            if not plan.route_over_gaps(done, flight.position_ned):
                return
            if (now_m2 := plan.reachable.difference(done).area) < left_m2 - plan.spacing_m**2:
                progress_at, left_m2 = loop.time(), now_m2
            flying = self._at_work() if loop.time() - progress_at < _STALLED_S else frozenset()
            ours = inheritance(self._shares, plan.heading, self._rank, flying)
            route = plan.route_over_gaps(done.union(plan.area.difference(ours)), flight.position_ned)
            if route and passes[flying] <= self._settings.refly_passes:
                passes[flying] += 1
                flight.announce(f"Taking over {ours.difference(done).area:.0f} m² that others have left")
                await flight.follow(route, self._settings.speed_m_s, plan.heading)
                await flight.hover_during(self._map.settled())
            elif flying:
                await flight.hover(_LOOK_S)
            else:
                return

    def _at_work(self) -> frozenset[int]:
        fleet = self._bus.latest(topics.FLEET)
        return frozenset(
            self._fleet.aircraft.index(peer.name)
            for peer in (fleet.peers if fleet else ())
            if not peer.lost and peer.state in _AT_WORK and not self._shared.has_finished(peer.name)
        )

    async def _finish(self) -> None:
        await self._map.finish()
        await self._shared.refresh()


def _in_own_layer(config: Tables, **changes: float) -> Tables:
    assert config.fleet is not None
    settings = cast(FleetSurveySettings, config.mission)
    height_m = settings.layer_height_m(config.fleet.aircraft.index(config.fleet.name))
    return config.model_copy(update={"mission": settings.model_copy(update={"height_m": height_m} | changes)})
