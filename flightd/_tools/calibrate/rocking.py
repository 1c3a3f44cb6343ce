"""Watches an aircraft being rocked by hand. Its driver runs as before a flight: nothing is commanded."""

import asyncio
import logging

from drivers.cameras import Camera
from drivers.tasks import beside, until
from drivers.vehicle import Aircraft, NoAnswerError
from estimation.frames import quaternion_from_euler
from estimation.inputs import InputError
from estimation.state import Attitude, Frame, LinkHealth, Odometry, Stamped, VehicleStatus
from flightd._perception import calibration_for
from vision.camera import Calibration
from vision.motion import MotionMeter, Turn

_log = logging.getLogger(__name__)

_CONNECT_S = 15.0
_SETTLE_S = 2.0  # for the streams to reach their rates, and the clocks to be mapped


class Rocking:
    """Gathers the turns that the camera sees, and the attitudes that the aircraft reports."""

    def __init__(self, aircraft: Aircraft, camera: Camera, lens: Calibration) -> None:
        self.turns: list[Turn] = []
        self.attitudes: list[Attitude] = []
        self._aircraft, self._camera, self._lens = aircraft, camera, lens
        self._frame: Frame | None = None
        self._link_problem: str | None = None
        self._armed = False

    async def watch(self, duration_s: float) -> None:
        """Raises `NoAnswerError` if a device is silent, and `InputError` if the aircraft is armed."""
        await beside(self._measure(duration_s), self._aircraft.run(self._hear), self._camera.run(self._see))

    async def _measure(self, duration_s: float) -> None:
        await until(lambda: bool(self.attitudes and self._frame), _CONNECT_S, 0.05)
        if not self.attitudes:
            raise NoAnswerError(self._link_problem or "the aircraft reports no attitude")
        if self._frame is None:
            raise NoAnswerError(self._camera.problem or "the camera gives no frames")
        height, width = self._frame.bgr.shape[:2]
        meter = MotionMeter(calibration_for(self._lens, width, height))
        await asyncio.sleep(_SETTLE_S)
        if self._armed:
            raise InputError("the aircraft is armed. Disarm it and take its propellers off first.")
        _log.info("Rock the aircraft for %g s: about 15° each way, with an uneven rhythm.", duration_s)
        loop = asyncio.get_running_loop()
        ends_at = loop.time() + duration_s
        while await until(lambda: self._frame is not None, ends_at - loop.time(), 0.005):
            frame, self._frame = self._frame, None
            if frame is not None and (turn := await asyncio.to_thread(meter.add, frame)):
                self.turns.append(turn)
            if loop.time() >= ends_at:
                break

    def _see(self, frame: Frame) -> None:
        self._frame = frame

    def _hear(self, message: Stamped) -> None:
        match message:
            case Attitude():
                self.attitudes.append(message)
            case Odometry(t=t, roll_pitch_yaw=angles):
                self.attitudes.append(Attitude(t, quaternion_from_euler(*angles), (0.0, 0.0, 0.0)))
            case LinkHealth(problem=problem):
                self._link_problem = problem
            case VehicleStatus(armed=armed):
                self._armed = armed
