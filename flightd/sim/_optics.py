"""The camera as it really is: slightly other than the config believes."""

import cv2
import numpy as np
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
        self.lever = np.array(mount.position_frd_m)

    def project(self, points: Array) -> Array:
        """The pixels of points in the camera's frame."""
        project, still = (
            cv2.fisheye.projectPoints if self._nominal.fisheye else cv2.projectPoints,
            np.zeros(3),
        )
        pixels = project(points[:, None], still, still, self.matrix, self._nominal.distortion)[0]
        return np.asarray(pixels[:, 0], np.float64)
