"""A chase's eyes: the ground's flow, and the subject by its colour or, once picked, by its appearance."""

from collections.abc import Callable
from dataclasses import dataclass

from estimation.state import Frame
from flightd import topics
from flightd._perception._detector import Detector
from flightd._perception._pursuit import Cue, Order, Pursuit
from flightd._perception.blobs import colour_now, detect, detections
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.topics import Detections, GroundFlow, LookAlikes, Phase, PickAnswer
from vision import _follow, blobs
from vision._flow import CornerFlow
from vision.blobs import Blob


@dataclass(frozen=True, slots=True)
class _Result:
    flow: GroundFlow | None
    answer: PickAnswer | None
    alike: LookAlikes | None
    found: Detections


class ChaseDetector(Detector):
    """`cue` says where to look in a frame taken at some time. Both functions are called on the loop."""

    def __init__(
        self, bus: Bus, config: Tables, cue: Callable[[float], Cue | None], by_colour: Callable[[], bool]
    ) -> None:
        super().__init__(bus, config)
        self._cue, self._by_colour = cue, by_colour
        self._flow, self._pursuit = CornerFlow(), Pursuit(config.tracker.model)
        self._order: Order | None = None
        blobs.warm_up()
        _follow.warm_up()

    def follow(self, order: Order) -> None:
        """It is answered on the bus, with the next frame."""
        if self._order is not None:
            self._bus.publish(
                topics.PICK_ANSWER, PickAnswer(self._order.t, False, "A later pick replaced it")
            )
        self._order = order

    def _job(self, frame: Frame) -> Callable[[Frame], _Result]:
        lens, cue, status = self._lens_for(frame), self._cue(frame.t), self._bus.latest(topics.STATUS)
        colour = colour_now(self._bus, self._config) if self._by_colour() else None
        order, self._order = self._order, None

        def look(frame: Frame) -> _Result:
            flow = None
            if status and status.airborne and (moved := self._flow.update(frame.t, frame.bgr, lens)):
                flow = GroundFlow(frame.t, moved[0], tuple(map(tuple, moved[1].round(5).tolist())))
            self._pursuit.keep(frame)
            answer = None if order is None else self._pursuit.start(order, frame)
            if (alike := self._pursuit.look(frame, cue)) is None and colour is not None:
                return _Result(flow, answer, None, detect(frame, colour))
            followed = alike.boxes[: alike.followed] if alike else ()
            return _Result(flow, answer, alike, detections(frame, map(_outlined, followed)))

        return look

    def _publish(self, result: _Result) -> int:
        if result.flow is not None:
            self._bus.publish(topics.GROUND_FLOW, result.flow)
        if result.answer is not None:
            self._bus.publish(topics.PICK_ANSWER, result.answer)
            self._bus.publish(topics.PHASE, Phase(result.found.t, result.answer.text))
        if result.alike is not None:
            self._bus.publish(topics.LOOK_ALIKES, result.alike)
        self._bus.publish(topics.DETECTIONS, result.found)
        return len(result.found.blobs)


def _outlined(box: _follow.Box) -> Blob:
    left, top, width, height = box[0] - 0.5, box[1] - 0.5, *box[2:]  # a blob's pixels have whole centres
    ring = (left, top), (left + width, top), (left + width, top + height), (left, top + height)
    return Blob((left + width / 2, top + height / 2), round(width * height), (ring,), False)
