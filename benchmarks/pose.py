"""The leader's pose from the spots of its five LEDs, which are measured to half a pixel."""

import itertools
import math
import sys
from collections.abc import Iterator

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks._harness import Row, benchmark, cpu_times, race
from benchmarks._scenes import LEDS, WING_CAMERA
from estimation.frames import Array
from estimation.wings import LeaderPose
from vision import _match_kernel
from vision.led_pose import LedLocator, LedSettings

_NOISE_PX = 0.5
_LENS = WING_CAMERA.lens
_LEVEL = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])
_IDEAL = np.eye(3)

Pose = tuple[Array, Array]  # rotation and position


def _locator() -> LedLocator:
    return LedLocator(LEDS, _LENS, WING_CAMERA.mount, LedSettings(noise_px=_NOISE_PX))


def _any_pose(rng: np.random.Generator) -> Pose:
    turned = Rotation.from_euler("ZYX", rng.uniform(-1, 1, 3) * (20, 10, 30), degrees=True)
    return _LEVEL @ turned.as_matrix(), rng.uniform(3, 15) * np.array([*rng.uniform(-0.15, 0.15, 2), 1])


def _project(leds: Array, pose: Pose) -> tuple[Array, Array]:
    """The pixels, and their derivative by a small rotation and a shift."""
    pixels, slopes = cv2.projectPoints(leds @ pose[0].T, np.zeros(3), pose[1], _LENS.matrix, _LENS.distortion)
    return pixels[:, 0], slopes[:, :6]


def _of_bound(found: list[Pose], truths: list[Pose]) -> float:
    """The RMS error over the Cramér-Rao bound, with all six axes weighted by Fisher's information."""
    squares = []
    for (rotation, position), truth in zip(found, truths, strict=True):
        error = np.r_[Rotation.from_matrix(rotation @ truth[0].T).as_rotvec(), position - truth[1]]
        squares.append(np.sum((_project(LEDS, truth)[1] @ error / _NOISE_PX) ** 2))
    return math.sqrt(np.mean(squares) / 6)


def _alike(a: Pose, b: Pose) -> bool:
    turned_deg = math.degrees(Rotation.from_matrix(a[0] @ b[0].T).magnitude())
    return turned_deg < 10 and math.dist(a[1], b[1]) < 0.05 * math.hypot(*a[1])


@benchmark
def pose() -> Iterator[Row]:
    """Undistorted points to a pose, with no first guess.

    In flight the spots are never known, so this calls the search's kernel with only the right triple to try.
    """
    rng, locator = np.random.default_rng(0), _locator()
    leds, level, limits, variance = locator._leds, locator._level, locator._limits, locator._variance
    truths = [_any_pose(rng) for _ in range(1000)]
    rays = [_LENS.rays(rng.normal(_project(leds, truth)[0], _NOISE_PX)) for truth in truths]
    points, triple, match = [each[:, :2].copy() for each in rays], np.array([[0, 1, 2]]), np.arange(len(leds))

    def ours(rays: Array) -> Array:
        found = np.empty((3, 4))
        _match_kernel.search(leds, rays, triple, level, limits, variance, found, match)
        return found

    def sqpnp(points: Array) -> tuple[bool, Array, Array]:
        return cv2.solvePnP(leds, points, _IDEAL, None, flags=cv2.SOLVEPNP_SQPNP)

    found = [(each[:, :3], each[:, 3]) for each in map(ours, rays)]
    theirs = [(cv2.Rodrigues(turn)[0], place.ravel()) for _, turn, place in map(sqpnp, points)]
    figures = {"of_bound": _of_bound(found, truths), "peer_of_bound": _of_bound(theirs, truths)}
    assert all(map(_alike, found, theirs)) and figures["of_bound"] < 1.05, figures
    works = [lambda: list(map(ours, rays[:200])), lambda: list(map(sqpnp, points[:200]))]
    yield Row("pose", "OpenCV SQPnP", *cpu_times(*works, per=200), figures)

    try:
        import poselib
    except ImportError:
        print("Skipping pose_poselib: pip install poselib", file=sys.stderr)
        return
    camera = poselib.Camera("PINHOLE", [1.0, 1.0, 0.0, 0.0], 1, 1)

    def p3p_and_refine(rays: Array) -> poselib.CameraPose:
        guesses = poselib.p3p(rays[:3] / np.linalg.norm(rays[:3], axis=1, keepdims=True), leds[:3])
        seen = np.array([guess.R @ leds[3:].T + guess.t[:, None] for guess in guesses]).reshape(-1, 3, 2)
        best = guesses[np.square(seen / seen[:, 2:] - rays[3:].T).sum(axis=(1, 2)).argmin()]
        return poselib.refine_absolute_pose(rays[:, :2], leds, best, camera, {"loss_type": "TRIVIAL"})[0]

    theirs = [(each.R, each.t) for each in map(p3p_and_refine, rays)]
    assert all(map(_alike, found, theirs))
    times = cpu_times(works[0], lambda: list(map(p3p_and_refine, rays[:200])), per=200)
    yield Row("pose_poselib", "PoseLib", *times, {"peer_of_bound": _of_bound(theirs, truths)})


@benchmark
def correspondence() -> Iterator[Row]:
    """Seven spots in any order to the published pose. The peer is not charged for choosing among its own."""
    rng, locator = np.random.default_rng(0), _locator()
    truths = [_any_pose(rng) for _ in range(10)]
    frames = [
        rng.permutation(
            np.vstack([rng.normal(_project(LEDS, truth)[0], _NOISE_PX), rng.uniform(0, (640, 480), (2, 2))])
        )
        for truth in truths
    ]
    triples, first_three = np.array(list(itertools.permutations(range(7), 3))), LEDS[:3].copy()

    def p3p(spots: Array) -> list[tuple[int, tuple[Array, ...], tuple[Array, ...]]]:
        points = cv2.undistortPoints(spots, _LENS.matrix, _LENS.distortion)[triples]
        return [cv2.solveP3P(first_three, three, _IDEAL, None, cv2.SOLVEPNP_P3P) for three in points]

    def chosen(spots: Array, solutions: list) -> Pose:
        guesses = [
            (cv2.Rodrigues(turn)[0], place.ravel())
            for _, turns, places in solutions
            for turn, place in zip(turns, places, strict=True)
        ]
        misses = [np.linalg.norm(_project(LEDS, guess)[0][:, None] - spots, axis=2) for guess in guesses]
        match = misses[np.nanargmin([each.min(axis=1).sum() for each in misses])].argmin(axis=1)
        _, turn, place = cv2.solvePnP(
            LEDS, spots[match], _LENS.matrix, _LENS.distortion, flags=cv2.SOLVEPNP_SQPNP
        )
        return cv2.Rodrigues(turn)[0], place.ravel()

    def agree(ours: list[LeaderPose | None], peer: list[list]) -> bool:
        return all(
            seen and _alike((np.array(seen.camera_from_leader), np.array(seen.position_m)), chosen(*theirs))
            for seen, theirs in zip(ours, zip(frames, peer, strict=True), strict=True)
        )

    yield race(
        "correspondence",
        lambda: [locator.search(0.0, spots) for spots in frames],
        "210 calls of OpenCV's solveP3P",
        lambda: list(map(p3p, frames)),
        agree=agree,
        per=len(frames),
    )
