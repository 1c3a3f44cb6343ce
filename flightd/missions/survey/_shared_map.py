"""Keeps each aircraft's newest map, merges them, and saves the result.

Whole maps are sent again and again, so no message matters, and a partition heals by itself.
"""

import asyncio
import itertools
import logging
import math
import statistics
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from shapely import Polygon
from shapely.errors import GEOSException
from shapely.geometry.base import BaseGeometry

from drivers.tasks import together
from estimation.geodesy import LocalFrame
from estimation.map_merge import _merge as merge
from estimation.object_map import MapSnapshot
from flightd import topics
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.missions.survey._live_map import LiveMap
from flightd.missions.survey._parts import outlines, reframed, snapshot_of
from flightd.missions.survey._picture import draw_map
from flightd.missions.survey._tables import tables
from flightd.missions.survey.settings import FleetSurveySettings
from flightd.recorder._saver import Saver
from flightd.topics import MapHeard, MapPart, MapProgress, Outline
from vision._alignment.evidence import Share

_log = logging.getLogger(__name__)

EXCHANGE_S = 5.0
_NUMBERS_PER_S = 2000  # about 12 kB; a larger map is sent less often
_FLIGHTS_KEPT = 4  # of each aircraft


class SharedMap:
    """`site` is the frame that all share."""

    def __init__(self, bus: Bus, config: Tables, own: LiveMap, site: LocalFrame | None, folder: Path) -> None:
        assert config.fleet is not None
        self._bus, self._config, self._fleet, self._own = bus, config, config.fleet, own
        self._site, self._saver = site, Saver(folder, "the fleet's map")
        self._settings = settings = cast(FleetSurveySettings, config.mission)
        self._highest_m = settings.layer_height_m(len(self._fleet.aircraft) - 1)
        self._loop, self._worker = asyncio.get_running_loop(), ThreadPoolExecutor(1, "shared map")
        self._inbox = bus.subscribe(topics.MAP_HEARD, size=200)
        digest, now = settings.digest(self._fleet.aircraft), self._loop.time()
        digest += "+objects" * (config.map.detector == "objects")  # boxes and outlines cannot be merged
        self._mine = MapPart(now, digest, self._fleet.name, round(now * 1000), 0, True, (), (), ())
        self._packed: MapSnapshot | None = None
        self._parts: dict[tuple[str, int], MapPart] = {}
        self._from_maker_at: dict[tuple[str, int], float] = {}
        self._disagreed_at: dict[str, float] = {}
        self._area: Polygon | None = None
        self._refreshing = asyncio.Lock()
        self._merged_from: list[MapPart] = []
        self._problem: str | None = None
        self._unconfirmed = Share(0, 0)
        self._files: dict[str, bytes] = {}
        self.snapshot = MapSnapshot((), Polygon())  # in our local frame

    def begin(self, area: Polygon) -> None:
        self._area = area

    def has_finished(self, aircraft: str) -> bool:
        """Whether we hold all that it will map."""
        parts = [part for part in self._parts.values() if part.aircraft == aircraft]
        return bool(parts) and parts[-1].final

    def is_adjusting(self, aircraft: str) -> bool:
        """Whether it has finished, and its last adjustment is still to come."""
        parts = [(key, part) for key, part in self._parts.items() if part.aircraft == aircraft]
        return (
            bool(parts)
            and parts[-1][1].final
            and parts[-1][1].adjusting
            and not self._is_silent(parts[-1][0])
        )

    def disagreeing(self) -> str | None:
        """An aircraft that is set up for another survey, if one has been heard of late."""
        since = self._loop.time() - 2 * EXCHANGE_S
        return next((name for name, t in self._disagreed_at.items() if t > since), None)

    async def run(self) -> None:
        await together(self._keep_hearing(), self._keep_sending(), self._keep_merging())

    async def refresh(self) -> None:
        """Bring our own part, the merged map and its files up to date."""
        if self._area is not None:
            async with self._refreshing:  # or a second caller would return before the map was current
                await self._refresh(self._area)

    async def close(self) -> None:
        await self.refresh()
        await self._saver.close(self._files)
        self._worker.shutdown()

    def doubts(self) -> Iterator[str]:
        """Why the merged map is not to be trusted, whatever our own is worth."""
        if self._own.adjusted and self._mine.adjusting:
            yield "The merged map was made before the last adjustment. The adjusted part is in own/."
        if self._unconfirmed.over(0.25, least=3):
            yield (
                f"The aircraft's maps disagree: {self._unconfirmed} objects that two should have seen are in "
                "only one. The likely cause: one aircraft's own map is wrong, or their GPS differs too much."
            )

    def remarks(self) -> Iterator[str]:
        rough = {part.aircraft for part in self._merged_from if part.adjusting and part.seen} - {
            self._fleet.name
        }
        if rough:
            yield f"What {' and '.join(sorted(rough))} saw has had no last adjustment."

    def results(self) -> dict[str, Any]:
        return {
            "coverage": round(self.snapshot.coverage(self._area), 4) if self._area else 0.0,
            "objects": len(self.snapshot.objects),
            "counts": self.snapshot.counts(),
            "seen_m2": round(self.snapshot.seen.area, 1),
            "mapped_by": sorted({part.aircraft for part in self._merged_from if part.seen}),
        } | ({"map_problem": problem} if (problem := self._problem or self._saver.problem) else {})

    async def _refresh(self, area: Polygon) -> None:
        own, final, adjusting = self._own.snapshot, self._own.finished, not self._own.adjusted
        if own is not self._packed or (final, adjusting) != (self._mine.final, self._mine.adjusting):
            self._packed = own
            shapes = await self._loop.run_in_executor(self._worker, self._pack, own, self._own.frame)
            self._mine = replace(
                self._mine, version=self._mine.version + 1, final=final, adjusting=adjusting, **shapes
            )
        parts = sorted([self._mine, *self._parts.values()], key=lambda part: (part.aircraft, part.flight))
        if parts != self._merged_from or self._saver.problem:
            self._merged_from = parts
            await self._loop.run_in_executor(self._worker, self._merge, parts, self._own.frame, area)
            await self._saver.save(self._files)
            progress = len(self.snapshot.objects), self.snapshot.coverage(area)
            self._bus.publish(topics.MAP_PROGRESS, MapProgress(self._loop.time(), *progress))

    async def _keep_hearing(self) -> None:
        while True:
            heard = await self._inbox.get()
            assert isinstance(heard, MapHeard)
            part, now = heard.part, self._loop.time()
            key, from_maker = (part.aircraft, part.flight), heard.sender == part.aircraft
            if part.survey != self._mine.survey:
                self._disagreed_at[heard.sender] = now
            elif part.aircraft in self._fleet.peers and (from_maker or self._is_news(part)):
                self._parts[key] = replace(part, t=0.0)  # each sending has its own, on another's clock
                self._from_maker_at[key] = now if from_maker else -math.inf
                for oldest in [held for held in self._parts if held[0] == part.aircraft][:-_FLIGHTS_KEPT]:
                    del self._parts[oldest], self._from_maker_at[oldest]

    def _is_news(self, passed_on: MapPart) -> bool:
        """Nobody speaks for an aircraft that we can hear ourselves."""
        held = self._parts.get((passed_on.aircraft, passed_on.flight))
        heard = any(key[0] == passed_on.aircraft and not self._is_silent(key) for key in self._parts)
        return not heard and (held is None or passed_on.version > held.version)

    def _is_silent(self, key: tuple[str, int]) -> bool:
        return self._loop.time() - self._from_maker_at[key] > 2 * _period_s(self._parts[key])

    async def _keep_sending(self) -> None:
        """Our own, and in turn those whose makers are silent, for whoever missed them."""
        for turn in itertools.count():
            silent = [part for key, part in self._parts.items() if self._is_silent(key)]
            await self._send(self._mine)
            await (self._send(silent[turn % len(silent)]) if silent else asyncio.sleep(EXCHANGE_S / 2))

    async def _send(self, part: MapPart) -> None:
        self._bus.publish(topics.MAP_SENT, replace(part, t=self._loop.time()))
        await asyncio.sleep(_period_s(part) - EXCHANGE_S / 2)

    async def _keep_merging(self) -> None:
        while True:
            began = self._loop.time()
            await self.refresh()
            await asyncio.sleep(max(EXCHANGE_S, 4 * (self._loop.time() - began)))

    def _pack(self, own: MapSnapshot, frame: LocalFrame | None) -> dict[str, Any]:
        cell_m = self._config.map.cell_at(self._settings.height_m)

        def encoded(shape: BaseGeometry, tolerance_m: float) -> tuple[Outline, ...]:
            return outlines(reframed(shape.simplify(tolerance_m), frame, self._site))

        whole, cut = (
            [
                (outline, found.label)
                for found in own.objects
                if found.whole == is_whole
                for outline in encoded(found.outline, cell_m / 2)
            ]
            for is_whole in (True, False)
        )
        return {
            "seen": encoded(own.seen, 2 * cell_m),
            "whole": tuple(outline for outline, _ in whole),
            "cut": tuple(outline for outline, _ in cut),
            "labels": tuple(label for _, label in whole + cut if label is not None),
        }

    def _merge(self, parts: list[MapPart], frame: LocalFrame | None, area: Polygon) -> None:
        """Another's map must not end the flight."""
        settings, before = self._config.map, self._problem
        shared_area, lowest_m = reframed(area, frame, self._site), self._settings.height_m
        try:
            # Parts do not carry their errors, so our own map's stand in.
            error_m = statistics.median([found.error_m for found in self._own.snapshot.objects] or [0.0])
            maps = [snapshot_of(part, settings, shared_area, lowest_m, error_m) for part in parts]
            outcome = merge(maps, settings, self._highest_m)
            merged, self._unconfirmed = outcome.snapshot, Share(outcome.unconfirmed, outcome.shared)
            objects = (
                replace(found, outline=cast(Polygon, reframed(found.outline, self._site, frame)))
                for found in merged.objects
            )
            self.snapshot = MapSnapshot(tuple(objects), reframed(merged.seen, self._site, frame).buffer(0))
            picture = draw_map(self.snapshot, area, self._own.track, settings)
            self._files = tables(self.snapshot, frame, area) | {"map.png": picture}
            self._problem = None
        except (GEOSException, ValueError, MemoryError) as error:
            self._problem = f"the fleet's map could not be merged: {error}"
            if before is None:
                _log.error("%s. This aircraft's own is in own/.", self._problem.capitalize())


def _period_s(part: MapPart) -> float:
    numbers = sum(len(ring) for outline in (*part.seen, *part.whole, *part.cut) for ring in outline)
    return max(EXCHANGE_S, numbers / _NUMBERS_PER_S)
