"""Pictures of a chessboard through a known lens. Run as a program, it is a camera that gives MJPEG."""

import asyncio
import itertools
import sys
import time

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from estimation.state import Frame

MATRIX = np.array([[400.0, 0, 240], [0, 400, 180], [0, 0, 1]])
SPREAD = [  # the board's tilt in degrees, and its centre in the camera's frame
    (tilt, (x, y, 0.5))
    for tilt, (x, y) in zip(
        itertools.cycle([(28, 0, 0), (0, 28, 5), (-28, 0, -5), (0, -28, 0), (15, 15, 10)]),
        itertools.product((-0.14, -0.07, 0, 0.07, 0.14), (-0.1, -0.035, 0.035, 0.1)),
    )
]


def picture(tilt_deg, centre, blur_px=0.7):
    squares = np.pad(np.indices((7, 10)).sum(axis=0) % 2, 1, constant_values=1)
    sheet = np.kron(30 + 190 * squares, np.ones((24, 24))).astype(np.uint8)
    metres = np.array([[0.025 / 24, 0, -0.15], [0, 0.025 / 24, -0.1125], [0, 0, 1]])
    axes = Rotation.from_euler("xyz", tilt_deg, degrees=True).as_matrix()[:, :2]
    grey = cv2.warpPerspective(
        sheet, MATRIX @ np.column_stack([axes, centre]) @ metres, (480, 360), borderValue=150
    )
    return cv2.cvtColor(cv2.GaussianBlur(grey, (0, 0), blur_px), cv2.COLOR_GRAY2BGR)


class Showing:
    problem = "it is unplugged"

    def __init__(self, pictures, repeats=3):
        self._pictures, self._repeats = pictures, repeats

    async def run(self, publish):
        for bgr in itertools.cycle(self._pictures):
            for _ in range(self._repeats):
                publish(Frame(asyncio.get_running_loop().time(), 0, bgr))
                await asyncio.sleep(0.04)


if __name__ == "__main__":
    for jpeg in itertools.cycle([cv2.imencode(".jpg", picture(*pose))[1].tobytes() for pose in SPREAD]):
        for _ in range(7):
            sys.stdout.buffer.write(jpeg)
            sys.stdout.buffer.flush()
            time.sleep(0.1)
