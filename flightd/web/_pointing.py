"""The routes that give the picture, and take what the operator points at in it."""

import asyncio

from aiohttp import web

from drivers.tasks import until
from drivers.vehicle import CommandError
from estimation.inputs import InputError, Number, Positive, Settings
from estimation.state import Frame
from flightd import topics
from flightd.topics import Colour, Pick, PickAnswer
from flightd.web._answers import Json, answering, body_of, parsed
from flightd.web._front import Front
from flightd.web._pictures import WIDTHS_PX
from vision.blobs import BlobSettings

_ANSWER_S = 3.0
_PATCH_SHARE = 1 / 160  # of the picture's width, each side of a tap


class _Tap(Settings):
    t: Number
    pixel: tuple[Number, Number]  # of a box, its centre
    box: tuple[Number, Number, Positive, Positive] | None = None


class Pointing:
    def __init__(self, front: Front) -> None:
        self._front, self._turn = front, asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/camera", answering(self._camera)),
            web.get("/api/colour", answering(self._colour)),
            web.post("/api/colour", answering(self._tune)),
            web.delete("/api/colour", answering(self._untune)),
            web.post("/api/subject", answering(self._pick)),
        ]

    async def _camera(self, request: web.Request) -> Json:
        query, widths = request.query, {str(width): width for width in WIDTHS_PX}
        if (width_px := widths.get(query.get("width", str(max(WIDTHS_PX))))) is None:
            raise InputError(f"width: it must be one of {', '.join(widths)}")
        viewer = request.remote, query.get("viewer")
        if (picture := await self._front.pictures.newest(viewer, width_px, masked="mask" in query)) is None:
            raise CommandError("no frame has come from the camera")
        return picture

    async def _colour(self, request: web.Request) -> Json:
        return self._front.pictures.colour.model_dump()

    async def _tune(self, request: web.Request) -> Json:
        body, pictures = await body_of(request), self._front.pictures
        if "pixel" not in body:
            return self._use(parsed(BlobSettings, pictures.colour.model_dump() | body))
        tap = parsed(_Tap, body)
        frame = self._frame_of(tap)
        reach = max(round(_PATCH_SHARE * frame.bgr.shape[1]), 1)
        x, y, width, height = tap.box or (tap.pixel[0] - reach, tap.pixel[1] - reach, *[2 * reach + 1] * 2)
        async with self._turn:
            lesson = await pictures.colour_in(frame, (round(x), round(y), round(width), round(height)))
        return self._use(lesson.settings) | ({"doubt": lesson.doubt} if lesson.doubt else {})

    async def _untune(self, request: web.Request) -> Json:
        return self._use(self._front.own_colour)

    def _use(self, colour: BlobSettings) -> Json:
        self._front.daemon.bus.publish(topics.COLOUR, Colour(asyncio.get_running_loop().time(), colour))
        return colour.model_dump()

    async def _pick(self, request: web.Request) -> Json:
        tap, bus = parsed(_Tap, await body_of(request)), self._front.daemon.bus
        if bus.latest(topics.TRACKS) is None:
            raise CommandError("nothing is tracked until a chase has begun")
        if self._turn.locked():
            raise CommandError("the last pick has not been answered yet")
        async with self._turn:
            frame, before = self._frame_of(tap), bus.latest(topics.PICK_ANSWER)
            jpeg = await self._front.pictures.whole(frame)
            bus.publish(topics.PICK, Pick(frame.t, tap.pixel, tap.box, jpeg))
            answered = await until(lambda: bus.latest(topics.PICK_ANSWER) is not before, _ANSWER_S, 0.02)
        answer = bus.latest(topics.PICK_ANSWER) if answered else None
        answer = answer or PickAnswer(frame.t, False, "The chase has not answered")
        return {"accepted": "subject", "taken": answer.taken, "text": answer.text}

    def _frame_of(self, tap: _Tap) -> Frame:
        frame = self._front.pictures.frame_at(tap.t)
        (height, width), (x, y, w, h) = frame.bgr.shape[:2], tap.box or (*tap.pixel, 0, 0)
        for key, (across, down) in (("pixel", tap.pixel), ("box", (x, y)), ("box", (x + w, y + h))):
            if not (0 <= across <= width and 0 <= down <= height):
                raise InputError(f"{key}: it lies outside the picture")
        return frame
