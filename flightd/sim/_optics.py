"""The camera as it really is: slightly other than the config believes."""

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from flightd.config import CameraConfig
from flightd.sim._world import Array
from flightd.sim.settings import RenderedCamera

_CENTRE_ERROR_PX = 1.5


class Optics:
    def __init__(self, believed: CameraConfig, settings: RenderedCamera, rng: np.random.Generator) -> None:
        self._nominal, mount = believed.lens, believed.mount
        self.matrix = self._nominal.matrix.copy()
        self.matrix[[0, 1], [0, 1]] *= 1 + rng.normal(0, settings.focal_error)
        self.matrix[:2, 2] += rng.normal(0, _CENTRE_ERROR_PX, 2) * bool(settings.focal_error)

        aimed = Rotation.from_euler("ZYX", [mount.yaw_deg, mount.pitch_deg, mount.roll_deg], degrees=True)
        crooked = Rotation.from_rotvec(rng.normal(0, settings.mount_error_deg, 3), degrees=True)
        optical = Rotation.from_euler("ZX", [90, 90], degrees=True)  # z along the nose, x to the right
        self.body_from_camera = (aimed * crooked * optical).as_matrix()
        self.gimbal_from_camera = (crooked * optical).as_matrix()

        # A stream of their own, so that the pictures' noise does not depend on these.
        (own,) = rng.spawn(1)
        self.lever = own.normal(mount.position_frd_m, settings.lever_error_m)
        self.distortion = np.array(self._nominal.distortion)
        if share := own.normal(0, settings.distortion_error):
            self.distortion[0] += share * self._k1_per_share()

    def directions(self, pixels: NDArray[np.floating]) -> NDArray[np.floating]:
        """Each pixel's x and y over z, in the camera's frame."""
        undistort = cv2.fisheye.undistortPoints if self._nominal.fisheye else cv2.undistortPoints
        criteria = cv2.TERM_CRITERIA_COUNT, 20, 0
        ideal = undistort(pixels.reshape(-1, 1, 2), self.matrix, self.distortion, criteria=criteria)
        return np.asarray(ideal, pixels.dtype).reshape(pixels.shape)

    def project(self, points: Array) -> Array:
        """The pixels of points in the camera's frame."""
        project, still = (
            cv2.fisheye.projectPoints if self._nominal.fisheye else cv2.projectPoints,
            np.zeros(3),
        )
        pixels = project(points[:, None], still, still, self.matrix, self.distortion)[0]
        return np.asarray(pixels[:, 0], np.float64)

    def _k1_per_share(self) -> float:
        """The change in the first coefficient that would double the radius at which a corner is seen."""
        seen = np.linalg.norm(self.matrix[:2, 2] / self.matrix.diagonal()[:2])
        ideal = np.linalg.norm(self.directions(np.zeros(2)))
        return float(seen / (np.arctan(ideal) if self._nominal.fisheye else ideal) ** 3)
