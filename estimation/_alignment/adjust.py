"""Finds the corrections that make the ties meet, by robust Gauss-Newton steps on sparse matrices.

The unknowns are one vector: the shared corrections, each picture's own, and the wander's knots. Each is
counted in its own standard deviations, so one whose deviation is zero stays where it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from estimation._alignment.model import (
    COMPASS,
    DELAY,
    DOWN,
    KNOT_S,
    LENS,
    LEVEL,
    MOUNT,
    OWN,
    SHARED,
    THROUGH_POSES,
    TIME,
    YAW,
    Corrections,
    Rig,
    Ties,
)
from estimation._alignment.track import Motion
from estimation._alignment.transfer import Transfer
from estimation.frames import Array

# Misses beyond a scale count for little. It starts wide, so that far ties can pull before they are doubted.
FROM_AFAR = (60.0, 20.0, 6.0, 2.0)
IN_FLIGHT = (20.0, 4.0)
_OWN_SCALE = 3.0  # so that one picture's metadata can be wrong altogether
_MEMORY_S = np.array([25.0, 25.0, 25.0, 12.0, 12.0, 12.0])  # of the wander: position, then attitude
_SETTLED = 5e-3  # the share of the cost that a step must save
_HALVINGS = 4
_ASIDE = 0.3  # in heights: how far from its picture's middle a typical point lies
_DRAWS = 32


@dataclass(frozen=True, eq=False)
class Doubt:
    """The standard deviations that remain."""

    shared: Array
    places_m: Array  # of the ground in each picture, less the shift that all have in common


@dataclass(frozen=True, eq=False)
class _Guess:
    unknowns: Array
    corrections: Corrections
    cameras: Motion
    transfer: Transfer
    strains: Array  # of the priors


class Adjustment:
    """Of the pictures stamped at `times`, which the ties number from 0."""

    def __init__(self, rig: Rig, times: Array, ties: Ties, guess: Corrections) -> None:
        errors, knots = rig.errors, len(guess.wander)
        self._rig, self._times, self._ties, self._start_s = rig, times, ties, guess.start_s
        own = np.append(errors.own.spreads(), errors.jitter_s)
        wander = errors.wander.spreads() if errors.wander else np.zeros(6)
        self._spreads = np.concatenate([errors.shared(), np.tile(own, len(times)), np.tile(wander, knots)])
        self._own = slice(SHARED, SHARED + OWN * len(times))
        self._prior = sparse.block_diag([sparse.eye_array(self._own.stop), _wander_prior(knots)], "csr")
        self._by_wander = sparse.kron(guess.wander_basis(times), sparse.eye_array(6), "csr")
        start = np.concatenate([guess.shared, guess.own.ravel(), guess.wander.ravel()])
        self._now = self._try(np.divide(start, self._spreads, np.zeros_like(start), where=self._spreads > 0))

    def solve(self, scales: Sequence[float], steps: int = 6) -> Corrections:
        """At most `steps` for each of the scales."""
        for scale in scales:
            for _ in range(steps):
                if not self._step(scale):
                    break
        return self._now.corrections

    def doubt(self) -> Doubt:
        """Of the places, from solutions for random misses. That costs far less than inverting the matrix."""
        jacobian, _, by_unknowns = self._linearised(FROM_AFAR[-1])
        factor, noise = _factorised(jacobian, by_unknowns), np.random.default_rng(0)
        pulls = [jacobian.T @ noise.standard_normal(jacobian.shape[0]) for _ in range(_DRAWS)]
        draws = by_unknowns @ factor.solve(by_unknowns.T @ np.column_stack(pulls))
        moves = draws[: 6 * len(self._times)].reshape(-1, 6, _DRAWS)
        heights = self._now.corrections.ground(self._rig).height_of(self._now.cameras.position_ned)[:, None]
        places = np.stack([moves[:, 0] + heights * moves[:, 4], moves[:, 1] - heights * moves[:, 3]])
        places -= np.median(places, axis=1, keepdims=True)
        # Away from its middle, a picture's heading and scale count too.
        level, focal = draws[6 * len(self._times) - THROUGH_POSES + np.array([LEVEL, LENS.start])]
        aside = _ASIDE * np.stack([heights * moves[:, YAW], level - moves[:, DOWN] - heights * focal])
        places = np.concatenate([places, aside])
        variances = np.diag(factor.solve(np.eye(len(self._spreads), SHARED)))
        return Doubt(
            self._spreads[:SHARED] * np.sqrt(variances), np.sqrt((places**2).sum(axis=0).mean(axis=1))
        )

    def _step(self, scale: float) -> bool:
        """Returns whether another is worth taking."""
        jacobian, misses, by_unknowns = self._linearised(scale)
        step = _factorised(jacobian, by_unknowns).solve(by_unknowns.T @ (jacobian.T @ misses))
        before = self._cost(self._now, scale)
        for halvings in range(_HALVINGS):
            tried = self._try(self._now.unknowns - step / 2**halvings)
            if (after := self._cost(tried, scale)) < before:
                self._now = tried
                return before - after > _SETTLED * before
        return False

    def _try(self, unknowns: Array) -> _Guess:
        shared, own, wander = np.split(unknowns * self._spreads, [SHARED, self._own.stop])
        corrections = Corrections(shared, own.reshape(-1, OWN), wander.reshape(-1, 6), self._start_s)
        cameras = corrections.cameras(self._rig, self._times, corrections.own)
        transfer = Transfer(self._ties, self._times, cameras, corrections.ground(self._rig), shared)
        return _Guess(unknowns, corrections, cameras, transfer, self._prior @ unknowns)

    def _cost(self, guess: _Guess, scale: float) -> float:
        squares = guess.strains**2
        squares[self._own] = _cauchy(squares[self._own], _OWN_SCALE)
        return float(squares.sum() + _cauchy((guess.transfer.misses**2).sum(axis=1), scale).sum())

    def _linearised(self, scale: float) -> tuple[sparse.csr_array, Array, sparse.csr_array]:
        """The weighted misses and strains, and their Jacobian by the unknowns as a product of two matrices.

        Between the two stand the cameras' poses, the other shared corrections, and the strains. A tie bears
        on only a few of those, which keeps the large matrix thin.
        """
        now, count = self._now, len(self._times)
        trust = _weight((now.transfer.misses**2).sum(axis=1, keepdims=True), scale)
        entries = now.transfer.jacobian() * trust[..., None]
        poses = (6 * self._ties.pictures[..., None] + np.arange(6)).reshape(-1, 12)
        others = np.broadcast_to(
            6 * count + np.arange(SHARED - THROUGH_POSES), (len(poses), entries.shape[2] - 12)
        )
        columns = np.repeat(np.hstack([poses, others]), 2, axis=0)
        starts = columns.shape[1] * np.arange(len(columns) + 1)
        of_ties = sparse.csr_array(
            (entries.ravel(), columns.ravel(), starts), (len(columns), 6 * count + others.shape[1])
        )
        belief = np.ones(len(now.strains))
        belief[self._own] = _weight(now.strains[self._own] ** 2, _OWN_SCALE)
        jacobian = sparse.csr_array(sparse.block_diag([of_ties, sparse.diags_array(belief)], "csr"))
        misses = np.concatenate([(now.transfer.misses * trust).ravel(), now.strains * belief])
        passed_on = sparse.eye_array(others.shape[1], len(self._spreads), k=THROUGH_POSES)
        by_corrections = sparse.vstack([self._poses_by_corrections(), passed_on], "csr")
        by_unknowns = sparse.vstack([by_corrections @ sparse.diags_array(self._spreads), self._prior], "csr")
        return jacobian, misses, by_unknowns

    def _poses_by_corrections(self) -> sparse.csr_array:
        """Corrections of tilt are small, and the lever arm is short, so neither is allowed for."""
        cameras, count = self._now.cameras, len(self._times)
        moving = np.hstack([cameras.velocity_ned, cameras.turning_ned])
        by_shared = np.zeros((count, 6, SHARED))
        by_shared[:, YAW, COMPASS], by_shared[:, 3:, MOUNT], by_shared[..., DELAY] = (
            1,
            cameras.rotation,
            -moving,
        )
        blocks = np.tile(np.eye(6, OWN), (count, 1, 1))
        blocks[..., TIME] = moving
        by_own = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))
        return sparse.hstack(
            [sparse.csr_array(by_shared.reshape(-1, SHARED)), by_own, self._by_wander], "csr"
        )


def _factorised(jacobian: sparse.csr_array, by_unknowns: sparse.csr_array) -> SuperLU[np.float64]:
    normal = by_unknowns.T @ (jacobian.T @ jacobian) @ by_unknowns
    return splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _wander_prior(knots: int) -> sparse.csr_array:
    """Turns the knots into independent unit normals, if each column is a critically damped random motion.

    A navigation filter's error is smooth, and this is the simplest process that is.
    """
    if not knots:
        return sparse.csr_array((0, 0))
    kept = np.exp(-KNOT_S / _MEMORY_S)
    push = np.sqrt((1 - kept**2) ** 3 / (1 + kept**2))
    alike = 2 * kept / (1 + kept**2)  # the correlation of neighbours
    second = 1 / np.sqrt(1 - alike**2)
    bands = (
        np.concatenate([np.ones(6), second, np.tile(1 / push, knots - 2)]),
        np.concatenate([-alike * second, np.tile(-2 * kept / push, knots - 2)]),
        np.tile(kept**2 / push, knots - 2),
    )
    return sparse.diags_array(bands, offsets=(0, -6, -12), format="csr")


def _cauchy(squares: Array, scale: float) -> Array:
    return scale**2 * np.log1p(squares / scale**2)


def _weight(squares: Array, scale: float) -> Array:
    """The factor on a miss that makes least squares follow `_cauchy`."""
    return np.asarray(1 / np.sqrt(1 + squares / scale**2))
