"""The camera for the page: a frame, what was found in that same frame, and the colour's mask."""

import asyncio
import base64
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from estimation.frames import rotation_matrix
from estimation.inputs import InputError
from estimation.sightings import PadSighting
from estimation.state import Frame, Stamped
from estimation.wings import LeaderPose
from flightd import topics
from flightd._perception import calibration_for
from flightd.bus import Topic
from flightd.daemon import Daemon
from flightd.topics import Detections
from vision.blobs import BlobSettings, colour_mask
from vision.colour import learn_colour

_WIDEST_PX = 640
_MOST_OUTLINES = 100
_FINDS: tuple[Topic[Any], ...] = topics.DETECTIONS, topics.PAD, topics.LEADER_POSE
_PATCH_SHARE = 1 / 160  # of the picture's width, each side of a tap


class Pictures:
    """Nothing is encoded until it is asked for, and then once for all who ask."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._bus = daemon, daemon.bus
        self._inbox = self._bus.subscribe(topics.FRAME, size=4)
        self._shown: deque[Frame] = deque(maxlen=8)
        self._made: dict[BlobSettings | None, asyncio.Future[dict[str, Any]]] = {}
        self._worker = ThreadPoolExecutor(1, "pictures")

    def close(self) -> None:
        self._worker.shutdown(wait=False)

    @property
    def colour(self) -> BlobSettings:
        tuned = self._bus.latest(topics.COLOUR)
        return tuned.blobs if tuned else self._daemon.config.blobs

    async def newest(self, masked: bool) -> dict[str, Any] | None:
        frames = [cast(Frame, frame) for _, frame in self._inbox.drain()]
        looked = self._bus.latest(topics.LOOKED)
        done = [frame for frame in frames if looked and frame.sequence == looked.sequence]
        if chosen := done or frames:
            self._shown.append(chosen[-1])
            self._made.clear()
        if not self._shown:
            return None
        frame, colour = self._shown[-1], self.colour if masked else None
        if colour not in self._made:
            job = frame, self._outlines(frame), colour
            self._made[colour] = asyncio.get_running_loop().run_in_executor(self._worker, _encode, *job)
        return await asyncio.shield(self._made[colour])

    def frame_at(self, t: float) -> Frame:
        """The one that was shown. Raises `InputError` if there has been none."""
        if not self._shown:
            raise InputError("no frame has been shown yet")
        return min(self._shown, key=lambda frame: abs(frame.t - t))

    def colour_at(self, t: float, pixel: tuple[float, float]) -> BlobSettings:
        bgr = self.frame_at(t).bgr
        reach = max(round(_PATCH_SHARE * bgr.shape[1]), 1)
        box = round(pixel[0]) - reach, round(pixel[1]) - reach, 2 * reach + 1, 2 * reach + 1
        try:
            return learn_colour(bgr, box, self.colour)
        except ValueError as error:
            raise InputError(str(error)) from error

    def _outlines(self, frame: Frame) -> list[Any]:
        """In the frame's own pixels."""
        finds: tuple[Stamped | None, ...] = tuple(map(self._bus.latest, _FINDS))
        config, camera = self._daemon.config, self._daemon.config.camera
        match next((find for find in finds if find and abs(find.t - frame.t) < 0.5), None):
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
        return [lens.project(shape).round(1).tolist() for shape in shapes]


def _encode(frame: Frame, outlines: list[Any], colour: BlobSettings | None) -> dict[str, Any]:
    height, width = frame.bgr.shape[:2]
    scale = min(_WIDEST_PX / width, 1.0)
    small = np.asarray(
        cv2.resize(frame.bgr, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA), np.uint8
    )
    if colour is not None:
        small = np.where(colour_mask(small, colour)[..., None], np.uint8(255), small // 4)
    return {"t": frame.t, "width": width, "height": height, "outlines": outlines, "jpeg": _jpeg(small)}


def _jpeg(bgr: NDArray[np.uint8]) -> str:
    return base64.b64encode(cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, 70))[1].tobytes()).decode()
