"""A made-up field, and photographs of it whose metadata errs as a real aircraft's does."""

from dataclasses import dataclass

import cv2
import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from tests.support.photos import focal_px_of, write_photo

SITE = 47.0, 8.0
TEAL = "blobs={hue_deg=[160,200], saturation=[0.4,1], value=[0.42,1], min_area_px=30}"
BRIGHTON_TEAL = "blobs={hue_deg=[160,200], saturation=[0.18,1], value=[0.42,1], min_area_px=550}"
BRIGHTON_OBJECTS = (46.842326, -91.993863), (46.842777, -91.993225), (46.842922, -91.993433)  # model-labelled
HEIGHT_M, ALONG_M, ACROSS_M = 40.0, 14.0, 28.0

_TEXEL_M, _MARGIN_M = 0.1, 60.0
_OPTICAL = Rotation.from_euler("ZX", [90, 90], degrees=True)


@dataclass
class Shot:
    name: str
    eye_ned: np.ndarray
    gimbal_deg: np.ndarray  # roll, pitch and yaw

    @property
    def ned_from_camera(self):
        return (Rotation.from_euler("ZYX", self.gimbal_deg[::-1], degrees=True) * _OPTICAL).as_matrix()


class Field:
    """Lanes run north from the site, and the aircraft turns at the end of each. `discs` are teal."""

    def __init__(self, lanes=3, per_lane=5, seed=0, discs=(), size_px=(640, 480), bend=0.03):
        self.rng, self.size_px = np.random.default_rng(seed), size_px
        rows, columns = (
            round((extent_m + 2 * _MARGIN_M) / _TEXEL_M)
            for extent_m in (per_lane * ALONG_M, lanes * ACROSS_M)
        )
        grey = np.full((rows, columns), 110, np.float32)
        for texels, strength in ((60, 12), (12, 12), (4, 14)):
            coarse = self.rng.standard_normal((rows // texels, columns // texels), np.float32) * strength
            grey += cv2.resize(coarse, (columns, rows), interpolation=cv2.INTER_CUBIC)
        self.ground = cv2.merge([cv2.convertScaleAbs(grey, alpha=share) for share in (0.5, 1.0, 0.85)])
        for north, east in discs:
            centre = round((east + _MARGIN_M) / _TEXEL_M), round((north + _MARGIN_M) / _TEXEL_M)
            cv2.circle(self.ground, centre, 10, (170, 170, 30), cv2.FILLED)

        self.shots = []
        for number in range(lanes * per_lane):
            lane, step = divmod(number, per_lane)
            eye = ALONG_M * (per_lane - 1 - step if lane % 2 else step), ACROSS_M * lane, -HEIGHT_M
            angles = self.rng.normal((0, -90, 180 * (lane % 2)), 1)
            self.shots.append(Shot(f"DJI_{number:04}.JPG", eye + self.rng.normal(0, 0.5, 3), angles))

        # The lens is a little longer than its metadata says, and bends.
        width, height = size_px
        focal_px = 1.02 * focal_px_of(28, width, height)
        self._matrix = np.array([[focal_px, 0, (width - 1) / 2], [0, focal_px, (height - 1) / 2], [0, 0, 1]])
        self._distortion = np.array([-bend, 0, 0, 0])
        pixels = np.mgrid[:height, :width][::-1].reshape(2, -1).T[:, None].astype(np.float32)
        self._ideal = cv2.undistortPoints(pixels, self._matrix, self._distortion).reshape(height, width, 2)

    def picture(self, shot):
        north, east, down = shot.eye_ned + np.array([_MARGIN_M, _MARGIN_M, 0])
        texel_from_ray = (
            np.array([[0, -down, east], [-down, 0, north], [0, 0, _TEXEL_M]]) @ shot.ned_from_camera
        )
        return cv2.remap(
            self.ground, cv2.perspectiveTransform(self._ideal, texel_from_ray), None, cv2.INTER_LINEAR
        )

    def pixel(self, shot, north, east):
        """Where a ground point is, or None if it is outside the picture."""
        seen = (np.array([north, east, 0.0]) - shot.eye_ned) @ shot.ned_from_camera
        pixel = cv2.projectPoints(seen[None], np.zeros(3), np.zeros(3), self._matrix, self._distortion)[
            0
        ].ravel()
        inside = (
            np.abs(seen[:2] / seen[2]).max() < 1 and (pixel > 0).all() and (pixel + 1 < self.size_px).all()
        )
        return pixel if inside else None

    def write(self, folder, shot, picture=None, off_m=(0, 0), yaw_off_deg=0.0, **changes):
        """Its position is a metre wrong, and its compass five degrees."""
        north, east, down = shot.eye_ned + self.rng.normal(0, 0.7, 3) + (*off_m, 0)
        lat, lon, _ = pymap3d.ned2geodetic(north, east, 0, *SITE, 0)
        yaw = (shot.gimbal_deg[2] + 5 + yaw_off_deg + self.rng.normal(0, 2) + 180) % 360 - 180
        tags = {"lat": lat, "lon": lon, "altitude_m": 400 - down, "height_m": -down, "focal_35mm": 28}
        tags |= {"gimbal_deg": (0, -90, yaw), "taken_s": 3 * int(shot.name[4:8])}
        return write_photo(
            folder / shot.name, self.picture(shot) if picture is None else picture, **tags | changes
        )

    def write_all(self, folder, **changes):
        for shot in self.shots:
            self.write(folder, shot, **changes)
        return folder


def to_ne(place):
    """Of anything with `lat` and `lon`."""
    return np.array(pymap3d.geodetic2ned(place["lat"], place["lon"], 0, *SITE, 0)[:2])
