"""Each picture's heading and scale from the ties and the positions alone, whatever its metadata says.

Seen from above, a picture may only be turned, scaled and shifted. In complex numbers that is linear, so it
needs no first guess.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from estimation._alignment.model import Ties
from estimation._alignment.track import Motion
from estimation.frames import Array

_Complex = NDArray[np.complex128]

_ROUNDS = 8
_BELIEF = 1e-3  # in the metadata's heading: it decides only where the ties say nothing
_OUTLIER = 0.1  # in heights


def turns_and_scales(ties: Ties, cameras: Motion, heights_m: Array) -> _Complex:
    """The factor that turns (north to east) and stretches each picture's ground about its nadir."""
    count, unit_m = len(heights_m), float(np.median(heights_m))
    rays = np.concatenate([ties.rays, np.ones((len(ties), 2, 1))], axis=2)
    rays = np.einsum("nkij,nkj->nki", cameras.rotation[ties.pictures], rays)
    reach = (
        (rays[..., 0] + 1j * rays[..., 1]) / np.maximum(rays[..., 2], 0.1) * heights_m[ties.pictures] / unit_m
    )
    nadirs = cameras.position_ned[:, :2] @ (1, 1j) / unit_m

    # The unknowns are each picture's factor, and then the shift of its nadir.
    entries = np.hstack([reach * (1, -1), np.tile((1.0, -1.0), (len(ties), 1))])
    columns = np.hstack([ties.pictures, count + ties.pictures])
    meeting = sparse.csr_array(
        (entries.ravel(), columns.ravel(), 4 * np.arange(len(ties) + 1)), (len(ties), 2 * count)
    )
    apart = np.diff(nadirs[ties.pictures])[:, 0]
    believed = np.repeat([1.0, 0.0], count)
    belief, trust = np.repeat([_BELIEF, 1.0], count), np.ones(len(ties))
    for _ in range(_ROUNDS):
        weighted = meeting.conj().T @ sparse.diags_array(trust)
        normal = weighted @ meeting + sparse.diags_array(belief)
        found = spsolve(normal.tocsc(), weighted @ apart + belief * believed)
        trust = 1 / (1 + np.abs(meeting @ found - apart) ** 2 / _OUTLIER**2)
        belief[count:] = 1 / (1 + np.abs(found[count:]) ** 2 / (3 * _OUTLIER) ** 2)
    return np.asarray(found[:count], np.complex128)
