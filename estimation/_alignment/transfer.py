"""How far a tie misses: its first ray is followed to the ground, and looked at from the second camera.

The miss is an angle. One in metres could always be made smaller by shrinking the map.
"""

import numpy as np

from estimation._alignment.model import DRIFT, LENS, READOUT, Plane, Ties, bent
from estimation._alignment.track import Motion
from estimation.frames import Array

_GRAZING = 0.1  # a wrong guess can lift a ray to the horizon, or put a point behind the camera


class Transfer:
    def __init__(self, ties: Ties, times: Array, cameras: Motion, ground: Plane, shared: Array) -> None:
        self._ties, self._ground = ties, ground
        self._rotation = cameras.rotation[ties.pictures]
        self._velocity, self._turning = (
            cameras.velocity_ned[ties.pictures],
            cameras.turning_ned[ties.pictures],
        )
        self._factor, self._by_lens = bent(ties.rays, shared[LENS])
        self._adrift_s = np.diff(times[ties.pictures]) * ties.afloat[:, None]

        later_s = (shared[READOUT] * ties.rows)[..., None]
        eyes, turns = cameras.position_ned[ties.pictures] + self._velocity * later_s, self._turning * later_s
        ray = (
            _turned(self._rotation[:, 0], ties.rays[:, 0] * self._factor[:, :1]) + self._rotation[:, 0, :, 2]
        )
        self._ray = ray + np.cross(turns[:, 0], ray)
        self._sink = np.maximum(self._ray @ ground.normal, _GRAZING)[:, None]
        self._range = ground.height_of(eyes[:, 0])[:, None] / self._sink
        self._point = eyes[:, 0] + self._range * self._ray

        sight = self._point - eyes[:, 1]
        sight[:, :2] += shared[DRIFT] * self._adrift_s
        self._sight = sight - np.cross(turns[:, 1], sight)
        seen = np.einsum("nij,ni->nj", self._rotation[:, 1], self._sight)
        self._depth = np.maximum(seen[:, 2:], _GRAZING * np.linalg.norm(seen, axis=1, keepdims=True) + 1e-9)
        self._seen = seen[:, :2] / self._depth
        self.misses = (self._seen / self._factor[:, 1:] - ties.rays[:, 1]) / ties.spread[:, None]

    def jacobian(self) -> Array:
        """Of each miss's two parts, by each camera's position and turn, and by the shared corrections that
        do not act through the poses."""
        ties, rotation = self._ties, self._rotation
        scale = (1 / (self._factor[:, 1] * ties.spread))[:, None, None]
        axes = rotation[:, 1].transpose(0, 2, 1)
        by_sight = (axes[:, :2] - self._seen[..., None] * axes[:, 2:]) * scale / self._depth[..., None]
        by_level = by_sight @ (self._ray / self._sink)[..., None]
        by_eye = by_sight - by_level * self._ground.normal
        by_ray = by_eye * self._range[..., None]

        first = np.concatenate([by_eye, np.cross(self._ray[:, None], by_ray)], axis=2)
        second = -np.concatenate([by_sight, np.cross(self._sight[:, None], by_sight)], axis=2)
        by_slope = by_level * (self._point[:, None, :2] - self._ground.anchor_ne)
        by_lens = (by_ray @ _turned(rotation[:, 0], ties.rays[:, 0])[..., None]) * self._by_lens[:, :1]
        by_lens -= (self._seen / self._factor[:, 1:])[..., None] * scale * self._by_lens[:, 1:]
        moving = np.concatenate([self._velocity, self._turning], axis=2) * ties.rows[..., None]
        by_readout = first @ moving[:, 0, :, None] + second @ moving[:, 1, :, None]
        by_drift = by_sight[..., :2] * self._adrift_s[..., None]
        return np.concatenate([first, second, by_level, by_slope, by_lens, by_readout, by_drift], axis=2)


def _turned(rotations: Array, across: Array) -> Array:
    """Vectors at right angles to the camera's axis, in NED."""
    return np.asarray(np.einsum("nij,nj->ni", rotations[:, :, :2], across))
