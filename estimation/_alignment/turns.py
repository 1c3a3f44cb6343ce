"""Rotations as vectors, many at once. SciPy's own take several times as long for the few of one frame."""

import numpy as np

from estimation.frames import Array

_CROSS = np.array(
    [
        [[0, 0, 0], [0, 0, -1], [0, 1, 0]],
        [[0, 0, 1], [0, 0, 0], [-1, 0, 0]],
        [[0, -1, 0], [1, 0, 0], [0, 0, 0]],
    ],
    float,
).reshape(3, 9)


def matrices(turns: Array) -> Array:
    """Rodrigues's formula."""
    cross = (turns @ _CROSS).reshape(*turns.shape, 3)
    angle = np.sqrt((turns**2).sum(axis=-1))[..., None, None] + 1e-30
    return np.asarray(
        np.eye(3) + np.sin(angle) / angle * cross + 2 * (np.sin(angle / 2) / angle) ** 2 * cross @ cross
    )


def vectors(rotations: Array) -> Array:
    """The inverse of `matrices`, for less than half a revolution."""
    axes = rotations.reshape(-1, 9) @ _CROSS.T / 2
    sine = np.sqrt((axes**2).sum(axis=1)) + 1e-30
    return np.asarray(
        axes * (np.arctan2(sine, (np.trace(rotations, axis1=1, axis2=2) - 1) / 2) / sine)[:, None]
    )
