"""Feeds the mapper from the bus, and saves the map as the flight goes."""

import asyncio
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from drivers.tasks import together
from estimation.frames import Vec2
from estimation.geodesy import LocalFrame
from estimation.history import PoseHistory
from estimation.object_map import MapSnapshot
from estimation.state import Attitude, Origin, Position
from flightd import topics
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.missions.survey._album import Album
from flightd.missions.survey._errors import indoors, under_gps
from flightd.missions.survey._finished import Finished, results_of, sketch
from flightd.missions.survey._looking import Look, Looker, thumbnail_period_s
from flightd.missions.survey._mapper import Mapper
from flightd.missions.survey._plan import Plan
from flightd.missions.survey._progress import PROGRESS_FILE
from flightd.missions.survey._series import Series, Whole
from flightd.recorder._files import json_bytes
from flightd.recorder._saver import Saver
from flightd.topics import Detections, MappedFrame, MapProgress, Thumbnail
from vision._placement import PlacedPicture

_SAVE_S = 5.0
_SAVING_SHARE = 0.2  # of the worker's time; a large map is saved less often
_SETTLE_S = 1.0
_MAX_WAITING = 100  # frames whose pose has not come yet


class LiveMap:
    def __init__(self, bus: Bus, config: Tables, height_m: float, speed_m_s: float, folder: Path) -> None:
        self.is_part = False  # of a fleet's map, which is then the one that is drawn and announced
        self.finished = self.adjusted = False
        self.series = Series(config, height_m, folder)
        self._bus, self._saver = bus, Saver(folder, "the map")
        self._loop, self._worker = asyncio.get_running_loop(), ThreadPoolExecutor(1, "map")
        self._inbox = bus.subscribe(
            topics.ATTITUDE, topics.POSITION, topics.ORIGIN, topics.THUMBNAIL, topics.DETECTIONS, size=2000
        )
        self._settings, self._folder = config.map, folder
        self._album = Album() if config.map.mosaic else None
        self.looker = Looker(thumbnail_period_s(config.camera.lens, height_m, speed_m_s), self._album)
        mocap = config.mocap_in_use is not None
        errors = indoors(height_m, mocap=mocap) if config.indoors else under_gps(height_m)
        self._mapper = Mapper(config, height_m, errors, self._album)
        self._last: Finished | None = None
        self._saved: dict[str, bytes] = {}
        self._saved_frames: int | None = None
        self.snapshot = self._mapper.snapshot()  # of this flight alone
        self._whole = Whole(self.snapshot)
        self._plan: Plan | None = None
        self._frame: LocalFrame | None = None
        self._ground_down_m, self._taking = 0.0, False

    @property
    def frame(self) -> LocalFrame | None:
        """Once mapping has begun it stays, though a reboot gives the autopilot another."""
        return self._frame or _frame_of(self._bus.latest(topics.ORIGIN))

    @property
    def track(self) -> list[Vec2]:
        return self._mapper.track

    @property
    def pictures(self) -> Sequence[PlacedPicture]:
        """Empty once the autopilot has another frame than theirs."""
        return self._mapper.pictures if self.frame == _frame_of(self._bus.latest(topics.ORIGIN)) else ()

    def begin(self, plan: Plan, ground_down_m: float) -> None:
        """Start mapping. The ground's level is fixed here, because home can be moved in flight."""
        self._plan, self._frame, self._ground_down_m, self._taking = plan, self.frame, ground_down_m, True

    async def run(self) -> None:
        await together(self._fuse(), self._keep_saving())

    async def settled(self) -> MapSnapshot:
        """This flight's map, once the frames still on their way are in it."""
        await asyncio.sleep(_SETTLE_S)
        await self._save()
        return self.snapshot

    async def finish(self) -> None:
        """Map nothing more."""
        if self._plan is not None and not self.finished:
            self._taking = False
            await self._save_any_change()
            self.finished = True

    async def adjust(self) -> None:
        """Make the last adjustment, once, when the flight is over. The map as it stood is saved first."""
        await self.finish()
        if self.finished and not self.adjusted:
            try:
                await self._loop.run_in_executor(self._worker, self._adjust, self.frame)
                await self._save()
            finally:
                self.adjusted = True

    async def close(self) -> None:
        try:
            await self.adjust()
            if self._last is not None and self._album is not None and await self._saver.keeps_up():
                await self._loop.run_in_executor(
                    self._worker, self._last.make_mosaic, self._folder, self.frame
                )
                await self._save()
        finally:
            if self._plan is not None:
                await self._saver.close(self._saved)
            self._worker.shutdown()

    def results(self) -> dict[str, Any]:
        whole, continues = self._whole, self.series.continues
        results = results_of(whole.snapshot, self._mapper.frames, self._last)
        warnings = [*results["warnings"], *whole.doubts, *whole.remarks]
        if continues and self._album is not None:
            warnings.append("The mosaic shows only what this flight saw. Earlier flights keep their own.")
        return {
            "coverage": 0.0 if self._plan is None else round(whole.snapshot.coverage(self._plan.area), 4),
            **results,
            "trusted": results["trusted"] and not whole.doubts,
            "warnings": warnings,
            "continues": continues,
            "unfinished": whole.unfinished,
            "map_problem": self._saver.problem,
        }

    async def _fuse(self) -> None:
        history, waiting = PoseHistory(), deque[Look]()
        thumbnail: Thumbnail | None = None
        while True:
            message = await self._inbox.get()
            if isinstance(message, Attitude) or (isinstance(message, Position) and not message.degraded):
                history.add(message)
            elif isinstance(message, Origin) and self._plan is not None:
                self._frame = self._frame or _frame_of(message)
                self._taking &= self._frame == _frame_of(message)  # or the poses are of another frame
            elif isinstance(message, Thumbnail):
                thumbnail = message
            elif isinstance(message, Detections) and self._taking:
                waiting.append((message, thumbnail if thumbnail and thumbnail.t == message.t else None))
            while (
                self._taking and waiting and (history.reaches(waiting[0][0].t) or len(waiting) > _MAX_WAITING)
            ):
                seen, its_thumbnail = waiting.popleft()
                job = seen, its_thumbnail, history, self._ground_down_m
                if await self._loop.run_in_executor(self._worker, self._mapper.add, *job):
                    self._bus.publish(topics.MAPPED_FRAME, MappedFrame(seen.t, seen.sequence))

    async def _keep_saving(self) -> None:
        while True:
            began = self._loop.time()
            if self._plan is not None:
                await self._save_any_change()
            await asyncio.sleep(max(_SAVE_S, (self._loop.time() - began) / _SAVING_SHARE))

    async def _save_any_change(self) -> None:
        if self._saved_frames != self._mapper.frames["mapped"] or self._saver.problem:
            await self._save()

    async def _save(self) -> None:
        assert self._plan is not None
        frames = self._mapper.frames["mapped"]
        made = await self._loop.run_in_executor(self._worker, self._make, self.frame, self._plan)
        self.snapshot, self._whole, self._saved = made
        self._saved_frames = frames
        await self._saver.save(self._saved)
        if not self.is_part:
            whole = self._whole.snapshot
            progress = len(whole.objects), whole.coverage(self._plan.area)
            self._bus.publish(topics.MAP_PROGRESS, MapProgress(self._loop.time(), *progress))

    def _adjust(self, frame: LocalFrame | None) -> None:
        """On the worker. The pictures go with their map, to where the earlier flights' put it."""
        assert self._plan is not None
        if (last := self._mapper.finish()) is not None and self.series.continues:
            sortie = self.series.sortie(
                self._plan, frame, last.snapshot, self._mapper.flown_over(), last.verdict
            )
            last.move_pictures(self.series.whole(sortie).shift_ne)
        self._last = last

    def _make(self, frame: LocalFrame | None, plan: Plan) -> tuple[MapSnapshot, Whole, dict[str, bytes]]:
        """On the worker: this flight's map, that of all the flights, and the files."""
        last = self._last
        own = last.snapshot if last else self._mapper.snapshot()
        flown_over = self._mapper.flown_over() if last else own.seen
        if self.is_part:  # a fleet steers by its parts' ground seen, so that is never corrected
            part = replace(own, seen=flown_over)
            return part, Whole(part), self._files(Whole(own), frame, plan, None)
        sortie = self.series.sortie(plan, frame, own, flown_over, last.verdict if last else None)
        whole = self.series.whole(sortie) if self.series.continues else Whole(own)
        progress = self.series.progress(plan, sortie)
        whole = replace(whole, unfinished=progress.usable and bool(sortie.left))
        stored = json_bytes(progress.model_dump(), indent=None)
        return own, whole, {PROGRESS_FILE: stored} | self._files(whole, frame, plan, self.track)

    def _files(
        self, whole: Whole, frame: LocalFrame | None, plan: Plan, track: list[Vec2] | None
    ) -> dict[str, bytes]:
        if self._last is None:
            return sketch(whole.snapshot, frame, plan.area, track, self._settings)
        return self._last.files(frame, plan.area, track, whole.snapshot, bool(whole.doubts))


def _frame_of(origin: Origin | None) -> LocalFrame | None:
    return None if origin is None else LocalFrame(origin.lat_deg, origin.lon_deg)
