"""The camera for the page: a frame, what was found in that same frame, and the colour's mask."""

import asyncio
import base64
from collections import deque
from collections.abc import Hashable
from typing import Any

import cv2
import numpy as np

from estimation.frames import rotation_matrix
from estimation.inputs import InputError
from estimation.sightings import PadSighting
from estimation.state import Frame, Stamped
from estimation.wings import LeaderPose
from flightd import topics
from flightd._perception import calibration_for, compress
from flightd.bus import Topic
from flightd.daemon import Daemon
from flightd.recorder._files import DiskThread
from flightd.topics import Detections
from flightd.web._answers import Json, on_thread
from vision.blobs import BlobSettings, colour_mask
from vision.colour import _learn, _Lesson

_QUALITIES = {240: 45, 400: 55, 640: 70}  # by width
WIDTHS_PX = tuple(_QUALITIES)

_MOST_OUTLINES, _MOST_CORNERS = 100, 600  # in one picture
_FINDS: tuple[Topic[Any], ...] = topics.DETECTIONS, topics.PAD, topics.LEADER_POSE
_VIEWERS, _FRAMES_EACH = 4, 4
_NEAR_S = 1.0  # a tap's time must be this near to that of a frame which is kept
_SLOWEST_S = 1.0  # a slower detector is not waited for, and the picture is shown without outlines

_worker = DiskThread("pictures")


class Pictures:
    """Nothing is encoded until it is asked for, and then once for all who ask."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._bus = daemon, daemon.bus
        self._shown: dict[Hashable, deque[Frame]] = {}  # a fast viewer must not push out a slow one's
        self._frame: Frame | None = None
        self._made: dict[tuple[int, BlobSettings | None], asyncio.Future[Json]] = {}  # of that frame

    @property
    def colour(self) -> BlobSettings:
        tuned = self._bus.latest(topics.COLOUR)
        return tuned.blobs if tuned else self._daemon.config.blobs

    async def newest(self, viewer: Hashable, width_px: int, *, masked: bool) -> Json | None:
        if (frame := self._bus.latest(topics.FRAME)) is None:
            return None
        looked, look_s = self._daemon._looked_at, self._daemon._look_s
        if looked is not None and look_s < _SLOWEST_S and frame.t - looked.t < _SLOWEST_S + 2 * look_s:
            frame = looked
        if frame is not self._frame:
            self._frame, self._made = frame, {}
        self._keep(viewer, frame)
        if (key := (width_px, self.colour if masked else None)) not in self._made:
            outlines = self._outlines(frame) if frame is looked else []
            self._made[key] = asyncio.ensure_future(on_thread(_worker, _encode, frame, outlines, *key))
        return await asyncio.shield(self._made[key])

    def frame_at(self, t: float) -> Frame:
        """The one that was shown. Raises `InputError` if it is no longer kept."""
        kept = [frame for frames in self._shown.values() for frame in frames if abs(frame.t - t) < _NEAR_S]
        if not kept:
            raise InputError("t: no picture of that time has been shown lately")
        return min(kept, key=lambda frame: abs(frame.t - t))

    async def whole(self, frame: Frame) -> bytes:
        return await on_thread(_worker, compress, frame.bgr)

    async def colour_in(self, frame: Frame, box: tuple[int, int, int, int]) -> _Lesson:
        try:
            return await on_thread(_worker, _learn, frame.bgr, box, self.colour)
        except ValueError as error:
            raise InputError(str(error)) from error

    def _keep(self, viewer: Hashable, frame: Frame) -> None:
        frames = self._shown[viewer] = self._shown.pop(viewer, deque(maxlen=_FRAMES_EACH))
        if frame not in frames:
            frames.append(frame)
        if len(self._shown) > _VIEWERS:
            del self._shown[next(iter(self._shown))]

    def _outlines(self, frame: Frame) -> list[Any]:
        """In the pixels of the frame that was last looked at. If that had a find, it is the newest."""
        if (looked := self._bus.latest(topics.LOOKED)) is None or not looked.found:
            return []
        finds: list[Stamped] = list(filter(None, map(self._bus.latest, _FINDS)))
        config, camera = self._daemon.config, self._daemon.config.camera
        match max(finds, key=lambda find: find.t, default=None):
            case Detections(blobs=blobs, sequence=frame.sequence):
                return [blob.outline_px[0] for blob in blobs[:_MOST_OUTLINES]]
            case PadSighting() as pad:
                on_pad = [
                    np.pad(config.pad.corners(tag), ((0, 0), (0, 1)))
                    for tag in config.pad.layout
                    if tag.id in pad.tag_ids
                ]
                turn = rotation_matrix(pad.body_from_pad)
                in_body = [
                    corners @ turn.T + pad.position_frd - camera.mount.position_frd_m for corners in on_pad
                ]
                shapes = [corners @ camera.mount.body_from_camera for corners in in_body]
            case LeaderPose() as leader if config.leader is not None:
                shapes = [
                    config.leader.leds_frd_m @ np.transpose(leader.camera_from_leader) + leader.position_m
                ]
            case _:
                return []
        lens = calibration_for(camera.lens, frame.bgr.shape[1], frame.bgr.shape[0])
        return [lens.project(shape) for shape in shapes]


def _encode(frame: Frame, outlines: list[Any], width_px: int, colour: BlobSettings | None) -> Json:
    height, width = frame.bgr.shape[:2]
    scale = min(width_px / width, 1.0)
    small = np.asarray(
        cv2.resize(frame.bgr, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA), np.uint8
    )
    if colour is not None:
        small = np.where(colour_mask(small, colour)[..., None], np.uint8(255), small // 4)
    jpeg = cv2.imencode(".jpg", small, (cv2.IMWRITE_JPEG_QUALITY, _QUALITIES[width_px]))[1]
    return {
        "t": frame.t,
        "width": width,
        "height": height,
        "outlines": _thinned(outlines),
        "jpeg": base64.b64encode(jpeg.tobytes()).decode(),
    }


def _thinned(outlines: list[Any]) -> list[Any]:
    """Or they could outweigh the picture."""
    most = _MOST_CORNERS // max(len(outlines), 1)
    return [np.round(ring, 1)[:: -(-len(ring) // most)].tolist() for ring in outlines]
