"""Uncertain points, lines and planes, after Downing (2015).

Each is a Gaussian in information form. A line or a plane knows nothing along some directions, so its matrix
is singular. Keeping the information vector, the matrix times the mean, lets them meet with no inverse.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from estimation.frames import Array

_RANK = 1e-10  # of the largest eigenvalue; below that, a direction is unknown
_NEAREST_M = 0.05
_RELINEARISATIONS = 4


@dataclass(frozen=True, eq=False)
class Gaussian:
    information: Array
    vector: Array

    @classmethod
    def point(cls, mean: ArrayLike, covariance: ArrayLike) -> Self:
        return cls._about(mean, np.linalg.inv(np.asarray(covariance, np.float64)))

    @classmethod
    def line(cls, through: ArrayLike, direction: ArrayLike, covariance: ArrayLike) -> Self:
        """Only the part of `covariance` that lies across the line counts."""
        across = across_of(np.asarray(direction, np.float64))
        return cls._about(
            through, across.T @ np.linalg.inv(across @ np.asarray(covariance) @ across.T) @ across
        )

    @classmethod
    def plane(cls, through: ArrayLike, normal: ArrayLike, spread_m: float) -> Self:
        unit = np.divide(normal, np.linalg.norm(normal))
        return cls._about(through, np.outer(unit, unit) / spread_m**2)

    @property
    def rank(self) -> int:
        """3 for a point, 2 for a line and 1 for a plane."""
        return len(_known(self.information)[0])

    @property
    def mean(self) -> Array:
        """Of a line or a plane, its point nearest the origin."""
        return _inverse(self.information) @ self.vector

    @property
    def covariance(self) -> Array:
        """Raises `ValueError` unless it is a point."""
        if self.rank < 3:
            raise ValueError("a line or a plane has no covariance")
        return _inverse(self.information)

    def __and__(self, other: "Gaussian") -> "Gaussian":
        """The intersection: both are true, and their errors are independent."""
        return Gaussian(self.information + other.information, self.vector + other.vector)

    def __add__(self, other: "Gaussian") -> "Gaussian":
        """The vector sum of independent quantities. What either does not know, the sum does not."""
        return Gaussian._about(self.mean + other.mean, _in_series(self.information, other.information))

    def covariance_intersection(self, other: "Gaussian") -> "Gaussian":
        """As `&`, for errors that may be shared to any degree. Meeting itself, a Gaussian learns nothing."""
        _, axes = _known(self.information + other.information)
        ours, theirs = axes.T @ self.information @ axes, axes.T @ other.information @ axes
        found = minimize_scalar(
            lambda share: -np.linalg.slogdet(share * ours + (1 - share) * theirs)[1],
            bounds=(0, 1),
            method="bounded",
        )
        share = float(found.x)
        return Gaussian(
            share * self.information + (1 - share) * other.information,
            share * self.vector + (1 - share) * other.vector,
        )

    def transformed(self, matrix: ArrayLike, shift: ArrayLike = 0.0) -> "Gaussian":
        """The distribution of `matrix @ x + shift`, for any rotation or other invertible matrix."""
        back = np.linalg.inv(np.asarray(matrix, np.float64))
        information = back.T @ self.information @ back
        return Gaussian(information, back.T @ self.vector + information @ np.broadcast_to(shift, 3))

    def rotated(self, rotation: ArrayLike) -> "Gaussian":
        return self.transformed(rotation)

    def scaled(self, factor: ArrayLike) -> "Gaussian":
        """About the origin, by one factor or by one for each axis."""
        return self.transformed(np.eye(3) * np.asarray(factor))

    def mahalanobis(self, other: "Gaussian | ArrayLike") -> float:
        """To another, or to an exact point. Two lines are as far apart as where they pass closest."""
        if isinstance(other, Gaussian):
            apart, information = self.mean - other.mean, _in_series(self.information, other.information)
        else:
            apart, information = self.mean - np.asarray(other), self.information
        return math.sqrt(max(float(apart @ information @ apart), 0.0))

    def bhattacharyya(self, other: "Gaussian") -> float:
        """Counts a difference in shape too. It is infinite unless both know the same directions."""
        ours, theirs = _known(self.information)[0], _known(other.information)[0]
        both = _known((self.information + other.information) / 2)[0]
        if not len(ours) == len(theirs) == len(both):
            return math.inf
        shape = np.log(both).sum() - (np.log(ours).sum() + np.log(theirs).sum()) / 2
        return float(self.mahalanobis(other) ** 2 / 4 + shape / 2)

    @classmethod
    def _about(cls, mean: ArrayLike, information: ArrayLike) -> Self:
        matrix = np.asarray(information, np.float64)
        return cls(matrix, matrix @ np.asarray(mean, np.float64))


@dataclass(frozen=True, eq=False)
class Ray:
    """A line of sight: a cone, which no Gaussian is, so it becomes one only at a given range.

    `turn_covariance` is of a small turn of the ray: the pixel's, the attitude's and a gimbal's, added up.
    """

    origin: Array
    direction: Array
    turn_covariance: Array
    origin_covariance: Array

    def spread(self, range_m: float) -> Array:
        """The covariance of the point at this range."""
        x, y, z = range_m * self._unit
        swing = np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])
        return np.asarray(swing @ self.turn_covariance @ swing.T + self.origin_covariance)

    def at(self, range_m: float) -> Gaussian:
        """The line, as wide as the cone is there."""
        return Gaussian.line(self.origin, self.direction, self.spread(max(range_m, _NEAREST_M)))

    def ranged(self, range_m: float, spread_m: float) -> Gaussian:
        """The point that a rangefinder along the ray gives."""
        along = self._unit @ self.origin_covariance @ self._unit + spread_m**2
        return self.at(range_m) & Gaussian.plane(
            self.origin + range_m * self._unit, self._unit, math.sqrt(along)
        )

    def range_to(self, point: Array) -> float:
        return float((point - self.origin) @ self._unit)

    @property
    def _unit(self) -> Array:
        return np.asarray(self.direction / np.linalg.norm(self.direction))


def triangulate(rays: Sequence[Ray], others: Sequence[Gaussian] = ()) -> Gaussian | None:
    """Where rays meet each other and anything else, such as the ground.

    None if they fix no point, or one behind a camera. Each pass takes the widths at the last one's ranges.
    """
    ranges_m, met = [1.0] * len(rays), None
    for _ in range(_RELINEARISATIONS):
        met = Gaussian(np.zeros((3, 3)), np.zeros(3))
        for part in (*others, *(ray.at(range_m) for ray, range_m in zip(rays, ranges_m, strict=True))):
            met &= part
        ranges_m = [ray.range_to(met.mean) for ray in rays]
        if met.rank < 3 or min(ranges_m, default=1.0) < _NEAREST_M:
            return None
    return met


def across_of(directions: Array) -> Array:
    """For each direction, two unit vectors at right angles to it and to each other."""
    x, y, z = np.moveaxis(directions / np.linalg.norm(directions, axis=-1, keepdims=True), -1, 0)
    sign = np.copysign(1.0, z)  # as in Duff et al. (2017), with no direction at which it breaks down
    a = -1 / (sign + z)
    first = np.stack([1 + sign * x * x * a, sign * x * y * a, -sign * x], axis=-1)
    return np.stack([first, np.stack([x * y * a, sign + y * y * a, -y], axis=-1)], axis=-2)


def _known(information: Array, scale: float | None = None) -> tuple[Array, Array]:
    """The eigenvalues that are not zero, and their axes as columns."""
    values, axes = np.linalg.eigh(information)
    kept = values > _RANK * (values[-1] if scale is None else scale)
    return values[kept], axes[:, kept]


def _inverse(information: Array) -> Array:
    values, axes = _known(information)
    return np.asarray(axes / values @ axes.T)


def _in_series(a: Array, b: Array) -> Array:
    """The inverse of the sum of the inverses, which exists even where those do not."""
    product = a @ _inverse(a + b) @ b
    values, axes = _known((product + product.T) / 2, min(a.trace(), b.trace()))
    return np.asarray(axes * values @ axes.T)
