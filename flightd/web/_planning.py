"""The routes that try, choose and upload missions, before a flight."""

from pathlib import Path

from aiohttp import web

from estimation.inputs import InputError
from flightd._service.flights import Flights
from flightd.missions import MISSIONS
from flightd.missions.survey._progress import Progress
from flightd.web._answers import Json, answering, body_of, on_thread
from flightd.web._front import Front
from flightd.web._preview import PLANNER
from flightd.web._uploads import LARGEST_BYTES


class Planning:
    """Whoever can reach the page may fly, but not read this machine's files or run its code."""

    def __init__(self, front: Front, past: Flights) -> None:
        self._front, self._past = front, past

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/mission", answering(self._mission)),
            web.post("/api/mission", answering(self._choose)),
            web.get("/api/preview", answering(self._preview)),
            web.post("/api/preview", answering(self._try)),
            web.post("/api/plans", answering(self._upload)),
            web.post("/api/flights/{name:[^/]+}/continue", answering(self._continue)),
        ]

    async def _mission(self, request: web.Request) -> Json:
        tables = self._front.missions()
        present = tables[self._front.daemon.config.mission.kind]
        airframe = MISSIONS[present["kind"]].airframe
        kinds = [kind for kind in _choices() if MISSIONS[kind].airframe is airframe]
        kept = {kind: _defaults(kind) | tables.get(kind, {}) for kind in kinds}
        return {"mission": present, "kinds": kinds, "kept": kept}

    async def _choose(self, request: web.Request) -> Json:
        self._take(await self._permitted(await body_of(request)))
        return await self._mission(request)

    async def _preview(self, request: web.Request) -> Json:
        return self._unplaced(await self._front.previews.in_force())

    async def _try(self, request: web.Request) -> Json:
        table = await self._permitted(await body_of(request))
        try:
            return self._unplaced(await self._front.previews.of(table))
        except InputError as error:
            return self._unplaced({"problem": str(error)})

    async def _upload(self, request: web.Request) -> Json:
        self._front.daemon._check_choosing()
        try:
            data = await request.clone(client_max_size=LARGEST_BYTES).read()
        except web.HTTPRequestEntityTooLarge:
            raise InputError(
                f"an upload may hold {LARGEST_BYTES / 1e6:g} MB. Name a larger plan in the config."
            ) from None
        self._front.daemon._check_choosing()  # sending it may have taken minutes
        name, in_use = request.query.get("name", ""), self._named_files()
        return await on_thread(PLANNER, self._front.uploads.add, name, data, in_use)

    async def _continue(self, request: web.Request) -> Json:
        """The survey as that flight had it, over what it left."""
        self._front.daemon._check_choosing()
        if (run := await on_thread(PLANNER, self._past.find, request.match_info["name"])) is None:
            raise InputError("no past flight has that name")
        flown = (await on_thread(PLANNER, Progress.read, run.folder)).mission
        table = flown or self._front.missions().get("survey", {})
        self._take(table | {"kind": "survey", "continue_from": str(run.folder.absolute())})
        return await self._mission(request)

    def _take(self, table: Json) -> None:
        try:
            self._front.choose_mission(table)
        except InputError as error:
            raise InputError(self._front.uploads.unplaced(str(error))) from error

    async def _permitted(self, table: Json) -> Json:
        if table.get("kind") not in _choices():
            raise InputError(f"kind: it must be one of {', '.join(_choices())}")
        known = self._front.missions().get(table["kind"], {})
        for key, path in _files_in(table).items():
            if path != known.get(key) and not await on_thread(PLANNER, self._front.uploads.holds, path):
                raise InputError(f"{key}: a file can be named only in the config, or uploaded")
        return table

    def _named_files(self) -> set[str]:
        return {path for table in self._front.missions().values() for path in _files_in(table).values()}

    def _unplaced(self, preview: Json) -> Json:
        problem = preview["problem"]
        return preview | {"problem": problem and self._front.uploads.unplaced(problem)}


def _choices() -> list[str]:
    return [kind for kind, mission in MISSIONS.items() if mission.on_page]


def _defaults(kind: str) -> Json:
    return MISSIONS[kind].settings.model_construct().model_dump(mode="json")


def _files_in(table: Json) -> Json:
    fields = MISSIONS[table["kind"]].settings.model_fields
    return {
        key: table[key]
        for key in table.keys() & fields.keys()
        if table[key] is not None and fields[key].annotation in (Path, Path | None)
    }
