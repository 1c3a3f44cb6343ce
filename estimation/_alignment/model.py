"""What is measured, what may be wrong with it, and the corrections that are sought.

A picture's pose is the navigation's, plus three corrections: one that all pictures share, one that wanders
slowly with time, and one of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from estimation._alignment.track import Motion
from estimation._alignment.turns import matrices
from estimation.frames import Array, Vec2

Indices = NDArray[np.intp]

# The shared corrections. The first five act through the poses, and the rest on the rays and the ground.
COMPASS, MOUNT, DELAY = 0, slice(1, 4), 4
LEVEL, SLOPE, LENS, READOUT, DRIFT = 5, slice(6, 8), slice(8, 11), 11, slice(12, 14)
SHARED, THROUGH_POSES = 14, 5
# A picture's own corrections: north, east and down; turns about those three axes; and its time.
DOWN, YAW, TIME, OWN = 2, 5, 6, 7

KNOT_S = 2.5


@dataclass(frozen=True)
class PoseErrors:
    """Standard deviations, in metres and radians."""

    position: float
    height: float
    tilt: float
    yaw: float

    def spreads(self) -> Array:
        return np.array([self.position, self.position, self.height, self.tilt, self.tilt, self.yaw])


@dataclass(frozen=True)
class Errors:
    """How wrong each thing is expected to be, as standard deviations. Zero holds it fixed."""

    own: PoseErrors
    wander: PoseErrors | None = None
    jitter_s: float = 0.0
    compass: float = 0.0
    mount: float = 0.0
    delay_s: float = 0.0
    level_m: float = 0.0
    slope: float = 0.0
    focal: float = 0.0  # as a share
    distortion: float = 0.0  # the share by which a ray 45 degrees off the axis is bent
    readout_s: float = 0.0  # from a rolling shutter's first row to its last
    drift_m_s: float = 0.0  # of a surface that may be water

    def shared(self) -> Array:
        mount, slope, drift = [self.mount] * 3, [self.slope] * 2, [self.drift_m_s] * 2
        lens = self.focal, self.distortion, self.distortion / 2
        return np.array(
            [self.compass, *mount, self.delay_s, self.level_m, *slope, *lens, self.readout_s, *drift]
        )

    def unaligned_m(self, height_m: float) -> float:
        """How far from the rest a picture's ground may be put, by the navigation alone."""
        poses = np.hypot(self.own.spreads(), self.wander.spreads() if self.wander else 0.0)
        return float(np.hypot.reduce([*poses[:2], *(height_m * poses[3:] * (1, 1, 0.5))]))


@dataclass(frozen=True)
class Plane:
    """Flat ground. `slope` is how far it falls for each metre north and east of `anchor_ne`."""

    down_m: float
    slope: Vec2 = (0.0, 0.0)
    anchor_ne: Vec2 = (0.0, 0.0)

    @property
    def normal(self) -> Array:
        """Downwards, and scaled so that its product with a step is the height lost."""
        return np.array([-self.slope[0], -self.slope[1], 1.0])

    def down_at(self, points_ne: Array) -> Array:
        return np.asarray(self.down_m + (points_ne - self.anchor_ne) @ self.slope)

    def height_of(self, points_ned: Array) -> Array:
        return self.down_at(points_ned[..., :2]) - points_ned[..., 2]


@dataclass(frozen=True, eq=False)
class Rig:
    """What is believed before any picture is looked at."""

    navigation: Callable[[Array], Motion]  # the body's, at these times
    body_from_camera: Array
    lever_frd_m: Array
    ground: Plane
    errors: Errors
    compass: float = 0.0  # added to every heading


@dataclass(frozen=True, eq=False)
class Ties:
    """Ground points, each seen in two pictures. Every array has one row for each."""

    pictures: Indices  # the two
    rays: Array  # (x, y) at unit depth in each, by the lens as it is believed to be
    rows: Array  # in each, from -0.5 at the top to 0.5 at the bottom
    spread: Array  # in the units of the rays
    afloat: NDArray[np.bool_]  # on a surface that may move

    def __len__(self) -> int:
        return len(self.pictures)


@dataclass(frozen=True, eq=False)
class Corrections:
    shared: Array
    own: Array  # a row for each picture
    wander: Array  # a row for each knot of a cubic B-spline, with the first six columns of `own`
    start_s: float  # of the spline

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(SHARED), np.zeros((0, OWN)), np.zeros((0, 6)), 0.0)

    def carried_to(self, times: Array, errors: Errors) -> "Corrections":
        """A first guess for other pictures, which have no corrections of their own yet."""
        start_s, knots = float(times.min()), int(np.ptp(times) / KNOT_S) + 4 if errors.wander else 0
        wander = self.wander_at(start_s + KNOT_S * (np.arange(knots) - 1))
        return Corrections(self.shared, np.zeros((len(times), OWN)), wander, start_s)

    def centred(self, times: Array) -> "Corrections":
        """With no mean shift at these times. Only the navigation can tell where the whole map lies."""
        return replace(self, wander=self.wander - self.wander_at(times).mean(axis=0) * (1, 1, 0, 0, 0, 0))

    def wander_at(self, times: Array) -> Array:
        if not len(self.wander):
            return np.zeros((len(times), 6))
        knots, weights = self._spline(times)
        return np.asarray((self.wander[knots] * weights[..., None]).sum(axis=1))

    def wander_basis(self, times: Array) -> sparse.csr_array:
        """`wander_at` as a matrix."""
        if not len(self.wander):
            return sparse.csr_array((len(times), 0))
        knots, weights = self._spline(times)
        starts = 4 * np.arange(len(times) + 1)
        return sparse.csr_array((weights.ravel(), knots.ravel(), starts), (len(times), len(self.wander)))

    def ground(self, rig: Rig) -> Plane:
        north, east = (rig.ground.slope + self.shared[SLOPE]).tolist()
        return Plane(rig.ground.down_m + float(self.shared[LEVEL]), (north, east), rig.ground.anchor_ne)

    def body_from_camera(self, rig: Rig) -> Array:
        return np.asarray(rig.body_from_camera @ matrices(self.shared[MOUNT]))

    def cameras(self, rig: Rig, times: Array, own: Array | None = None) -> Motion:
        """Of pictures stamped at `times`, with these corrections of their own."""
        own = np.zeros((len(times), OWN)) if own is None else own
        body = rig.navigation(times - self.shared[DELAY] + own[:, TIME])
        moved = own[:, :6] + self.wander_at(times)
        heading = (moved[:, YAW] + rig.compass + self.shared[COMPASS])[:, None] * (0, 0, 1)
        turn = matrices(moved[:, 3:] * (1, 1, 0)) @ matrices(heading)
        ned_from_body = turn @ body.rotation
        return Motion(
            body.position_ned + moved[:, :3] + ned_from_body @ rig.lever_frd_m,
            ned_from_body @ self.body_from_camera(rig),
            body.velocity_ned,
            (turn @ body.turning_ned[..., None])[..., 0],
        )

    def _spline(self, times: Array) -> tuple[Indices, Array]:
        """The four knots that bear on each time, and their weights. Beyond its ends the spline is level."""
        along = np.clip((times - self.start_s) / KNOT_S, 0, len(self.wander) - 3 - 1e-9)
        first = along.astype(np.intp)
        s = (along - first)[:, None]
        weights = np.hstack([(1 - s) ** 3, 4 - 6 * s**2 + 3 * s**3, 1 + 3 * (s + s**2 - s**3), s**3]) / 6
        return first[:, None] + np.arange(4), weights


def bent(rays: Array, lens: Array) -> tuple[Array, Array]:
    """The factor by which a lens correction lengthens each (x, y), and its derivative by the correction.

    The correction is the logarithm of the focal length's ratio, and then two radial terms.
    """
    square = (rays**2).sum(axis=-1)
    zoom = np.exp(-lens[0])
    factor = zoom * (1 + lens[1] * square + lens[2] * square**2)
    return factor, np.stack([-factor, zoom * square, zoom * square**2], axis=-1)
