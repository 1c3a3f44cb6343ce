"""Feeds the tracker from the bus, and says where the subject is."""

import logging
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from estimation._runs import Looks
from estimation._trail import Whereabouts
from estimation.frames import Array, Vec2, Vec3, vec3
from estimation.geodesy import LocalFrame
from estimation.state import Attitude, Beacon, GimbalAttitude, Position
from estimation.subject import Subject, SubjectState
from estimation.tracks import SharedErrors, Track, Tracker
from flightd import topics
from flightd._perception import calibration_for
from flightd._perception._pursuit import Cue, Order
from flightd._tables import Tables
from flightd.bus import Bus, Topic
from flightd.missions.chase._clearing import Bystanders
from flightd.missions.chase._picked import Picked, box_round, off_rad
from flightd.missions.chase._viewpoints import View, Viewpoints
from flightd.topics import Detections, GroundFlow, LookAlikes, Phase, Pick, PickAnswer, Tracks

_log = logging.getLogger(__name__)

_MOST_BLOBS = 200  # a picture with more has the wrong colour range, and the largest are kept
_SIZE_FACTOR = 4.0  # a blob this much wider or narrower than an object would look there is something else
_BEACON_M = 3.0  # where it gives no accuracy
_TIMING_S = 0.015  # the doubt in a frame's time
_PICK_RAD = 0.12  # a fingertip
_LARGEST_BOX = 0.5  # of the picture
_BLIND_S = 1.5
_HEARD: tuple[Topic[Any], ...] = (
    *(topics.ATTITUDE, topics.POSITION, topics.GIMBAL),
    *(topics.DETECTIONS, topics.LOOK_ALIKES, topics.GROUND_FLOW, topics.PICK),
)


class Lookout:
    """`follow` starts the appearance tracker. `by_colour` says whether blobs are looked for until then."""

    def __init__(
        self,
        bus: Bus,
        config: Tables,
        follow: Callable[[Order], None],
        by_colour: Callable[[], bool],
        *,
        gimbal: bool,
        beacon: bool,
        beacon_id: int | None,
    ) -> None:
        self.views = Viewpoints(config, gimbal=gimbal)
        self.bystanders = Bystanders()
        self._bus, self._config, self._follow, self._by_colour = bus, config, follow, by_colour
        self._gimbal, self._beacon_id = gimbal, beacon_id
        self._inbox = bus.subscribe(*_HEARD, *[topics.BEACON] * beacon, size=2000)
        self._tracker, self._subject = Tracker(config.tracker), Subject((0.0, 0.0), 0.0)
        self._ground_m = self._level_m = 0.0
        self._lens = config.camera.lens  # of the newest frame
        self._picked: Picked | None = None
        self._seen_t = self._reported_t = self._asked_t = -math.inf
        self._begun = False

    @property
    def by_colour(self) -> bool:
        return self._picked is None and self._by_colour()

    @property
    def chosen(self) -> bool:
        """Whether there has ever been a subject in sight."""
        return self._subject.identity.chosen

    def begin(self, hint_ne: Vec2, hint_m: float, ground_down_m: float) -> None:
        settings = self._config.tracker
        self._begun, self._ground_m, self._level_m = True, ground_down_m, ground_down_m - settings.height_m
        self._tracker = Tracker(settings, ground_down_m, gimballed=self._gimbal)
        self._subject = Subject(hint_ne, self._level_m, hint_m, settings, self._watched)

    def subject(self, now: float) -> SubjectState | None:
        self._asked_t = now
        if (state := self._subject.update(now, self.tracks(now), self._looks)) is not None:
            self._bus.publish(topics.SUBJECT, state)
        return state

    def whereabouts(self, now: float) -> Whereabouts | None:
        return self._subject.identity.whereabouts(now)

    def tracks(self, now: float) -> list[Track]:
        return self._tracker.tracks(now)

    def place_of(self, t: float, pixel: Vec2) -> Vec2 | None:
        """Of an object whose middle is there in the frame taken at `t`."""
        place = view.on_level(self._lens, pixel, self._level_m) if (view := self.views.at(t)) else None
        return place and place[:2]

    def cue(self, t: float) -> Cue | None:
        """Where to look for what was picked, in a frame that has just come."""
        if self._picked is None or (view := self.views.at(t)) is None:
            return None
        tracks = self.tracks(view.t)
        if own := next(filter(self._subject.identity.is_subject, tracks), None):
            return self._picked.cue(view, self._lens, own.position_ned, own, tracks)
        lens, likely = self._lens, self.whereabouts(view.t)
        if likely and view.shows(lens, likely.position_ned):
            return self._picked.cue(view, lens, likely.position_ned, None, tracks)
        middle = view.on_level(lens, (lens.width / 2, lens.height / 2), self._level_m)
        return middle and self._picked.cue(view, lens, middle, None, tracks)

    def results(self) -> dict[str, Any]:
        return {"beacon_fixes_rejected": self._subject.beacon_rejections, **self.views.results()}

    async def run(self) -> None:
        waiting = deque[Detections | LookAlikes | GroundFlow](maxlen=60)
        while True:
            match message := await self._inbox.get():
                case Attitude() | Position() | GimbalAttitude():
                    self.views.add(message)
                    self._reported_t = max(self._reported_t, message.t)
                case Detections() | LookAlikes() | GroundFlow() if self._begun:
                    waiting.append(message)
                case Beacon() if self._begun:
                    self._hear(message)
                case Pick():
                    self._pick(message)
            while waiting and self.views.reaches(waiting[0].t):
                match seen := waiting.popleft():
                    case GroundFlow():
                        self._learn(seen)
                    case LookAlikes() if view := self.views.at(seen.t):
                        self._see_alike(seen, view)
                    case Detections() if self._picked is None and (view := self.views.at(seen.t)):
                        self._see_blobs(seen, view)

    @property
    def _looks(self) -> dict[int, Looks] | None:
        return None if self._picked is None else self._picked.looks

    def _watched(self, t: float, point_ned: Vec3) -> bool:
        """Look-alikes are looked for only near the subject, but a colour in the whole picture."""
        view = self.views.at(t)
        return self._picked is None and view is not None and view.shows(self._lens, point_ned)

    def _learn(self, flow: GroundFlow) -> None:
        """The tracks move with what is learnt, which would else pass for their own motion."""
        before = self.views.at(flow.t)
        self.views.learn(flow, self._ground_m)
        if before and (after := self.views.at(flow.t)):
            self._tracker.turn(after.ned_from_camera @ before.ned_from_camera.T)

    def _see_blobs(self, seen: Detections, view: View) -> None:
        self._lens = lens = calibration_for(self._config.camera.lens, seen.width, seen.height)
        # The centre of a blob that the picture's edge cuts is not the object's.
        whole = (blob for blob in seen.blobs if not blob.touches_edge)
        blobs = sorted(whole, key=lambda blob: -blob.area_px)[:_MOST_BLOBS]
        directions = view.directions(lens, [blob.centre_px for blob in blobs])
        depths_m = (self._level_m - view.eye_ned[2]) / np.maximum(directions[:, 2], 1e-3)
        widths_m = np.sqrt([blob.area_px for blob in blobs]) * depths_m / lens.matrix[0, 0]
        sizes = widths_m / self._config.tracker.size_m
        self._track(seen.t, view, directions[(sizes > 1 / _SIZE_FACTOR) & (sizes < _SIZE_FACTOR)])

    def _see_alike(self, seen: LookAlikes, view: View) -> None:
        self._lens = lens = calibration_for(self._config.camera.lens, seen.width, seen.height)
        if self._picked is None or self._picked.t != seen.pick_t:
            self._picked = Picked(seen)
            self._subject.identity.forget_looks()
        centres = [
            (left + width / 2 - 0.5, top + height / 2 - 0.5) for left, top, width, height in seen.boxes
        ]
        tracks = self._track(seen.t, view, directions := view.directions(lens, centres))
        slipped = self._picked.slipped
        if (picked := self._picked.see(seen, view, lens, directions, tracks)) is not None:
            self._subject.choose(picked)
        elif self._picked.slipped and not slipped:
            self._bus.publish(topics.PHASE, Phase(seen.t, "What was picked was lost at once. Pick again"))

    def _track(self, stamp: float, view: View, directions: Array) -> list[Track]:
        """A frame taken in a roll is trusted less, or the roll would pass for the subject's move."""
        self._seen_t = max(view.t, self._seen_t + 1e-3)  # the delay that is learnt may grow
        self.views.boresight.advance(view.t)
        accuracy = self._bus.latest(topics.ACCURACY)
        turn, drift = self.views.boresight.doubt(view.ned_from_camera)
        self._tracker.shared = SharedErrors(turn, drift, accuracy.level_m if accuracy else 0.0)
        self._tracker.update(
            self._seen_t, vec3(view.eye_ned), directions, self.views.turning(stamp) * _TIMING_S
        )
        tracks = self._tracker.tracks()
        self.bystanders.see(self._seen_t, tracks)
        if self._seen_t > self._asked_t:  # as in the climb, or a hold
            self._subject.watch(self._seen_t, tracks, self._looks)
        self._bus.publish(topics.TRACKS, Tracks(self._seen_t, tuple(tracks)))
        return tracks

    def _pick(self, pick: Pick) -> None:
        view = self.views.at(pick.t)
        if self._reported_t - self._seen_t > _BLIND_S or not self._begun:
            self._answer(pick, False, "The chase sees no pictures now")
        elif view is None:
            self._answer(pick, False, "Where the camera was for that picture is not known. Pick again")
        elif pick.box is None and self.by_colour:
            self._pick_track(pick, view)
        elif (usual := box_round(pick.pixel, view, self._lens, self._level_m, self._config.tracker)) is None:
            self._answer(pick, False, "That is not on the ground. Draw a box round the subject")
        elif pick.box and pick.box[2] * pick.box[3] > _LARGEST_BOX * self._lens.width * self._lens.height:
            self._answer(pick, False, "That is most of the picture. Draw a box round the subject alone")
        else:
            self._follow(Order(pick.t, pick.box or usual, pick.jpeg))

    def _pick_track(self, pick: Pick, view: View) -> None:
        """The track that lay nearest the line of sight, when the picture that was tapped was taken."""
        sight, since_s = view.directions(self._lens, [pick.pixel]), self._seen_t - view.t
        off = {
            track.id: off_rad(track.position_ned - np.multiply(track.velocity_ned, since_s), view, sight)[0]
            for track in self._tracker.tracks()
            if track.unseen_s < _BLIND_S / 3
        }
        if min(off.values(), default=math.inf) < _PICK_RAD:
            self._subject.choose(nearest := min(off, key=off.__getitem__))
            self._answer(pick, True, f"The subject is now track {nearest}")
        else:
            self._answer(pick, False, "Nothing of the colour is tracked there. Draw a box round the subject")

    def _answer(self, pick: Pick, taken: bool, text: str) -> None:
        self._bus.publish(topics.PICK_ANSWER, PickAnswer(pick.t, taken, text))
        self._bus.publish(topics.PHASE, Phase(max(self._reported_t, pick.t), text))

    def _hear(self, beacon: Beacon) -> None:
        self._beacon_id = self._beacon_id or beacon.system
        if (origin := self._bus.latest(topics.ORIGIN)) is None or beacon.system != self._beacon_id:
            return
        place = LocalFrame(origin.lat_deg, origin.lon_deg).to_local(beacon.lat_deg, beacon.lon_deg)
        velocity, before = beacon.velocity_ned and beacon.velocity_ned[:2], self._subject.beacon_rejections
        self._subject.hear(beacon.t, place, velocity, min(max(beacon.accuracy_m or _BEACON_M, 1.0), 15.0))
        if (before, self._subject.beacon_rejections) == (0, 1):
            _log.warning(
                "The beacon has jumped further than its bearer can have moved. Such fixes are ignored."
            )
