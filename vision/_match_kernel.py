"""Decides which spot is which LED. The conventions are those of `_pose_kernel`."""

import math

import numpy as np

from estimation.frames import Array, Vec3
from estimation.jit import kernel, kernel_loop
from vision._pose_kernel import (
    Match,
    cross,
    dot,
    fit,
    inverse,
    linearise,
    minus,
    move,
    projected,
    rotated,
    row,
    scaled,
    solve,
)

_REACH = 6.0  # how many spreads from its place by three LEDs another may lie
_SAME_TURN = 1 + 2 * math.cos(math.radians(20))  # the trace of the rotation between poses that agree
_GATE = 16.0  # squared spreads, for one LED about its expected place
_HIDDEN = 14.0  # what a hidden LED costs, in the same units
_MOST_MATCHINGS = 3000

Limits = tuple[float, float, float, float]  # cos roll, sin pitch, cos yaw, and range


@kernel
def search(
    leds: Array,
    rays: Array,
    triples: Match,
    level: Array,
    limits: Limits,
    variance: float,
    best: Array,
    best_match: Match,
) -> tuple[float, float, int]:
    """Try the first three LEDs on these `triples` of spots, and check each feasible pose against the rest.

    `level` is the rotation of a leader that flies parallel to us. Fills `best` and `best_match`. Returns
    their squared error, that of the best different answer, and the number of feasible poses tried.
    """
    pose, system, match = np.empty((3, 4)), np.empty((6, 7)), np.empty(len(leds), np.int64)
    depths = np.empty((8, 3))
    body = _triad(row(leds, 0), row(leds, 1), row(leds, 2))
    cost, rival, tried = math.inf, math.inf, 0
    for triple in range(len(triples)):
        i, j, k = triples[triple, 0], triples[triple, 1], triples[triple, 2]
        a, b, c = _unit(row(rays, i)), _unit(row(rays, j)), _unit(row(rays, k))
        for s in range(_three_point_depths(leds, a, b, c, depths)):
            first = scaled(a, depths[s, 0])
            seen = _triad(first, scaled(b, depths[s, 1]), scaled(c, depths[s, 2]))
            for r in range(3):
                for q in range(3):
                    pose[r, q] = seen[0][r] * body[0][q] + seen[1][r] * body[1][q] + seen[2][r] * body[2][q]
            pose[0, 3], pose[1, 3], pose[2, 3] = minus(first, rotated(pose, row(leds, 0)))
            if not _feasible(pose, level, limits, 0.15):
                continue
            tried += 1
            match[0], match[1], match[2] = i, j, k
            if not _match_rest(leds, rays, pose, variance, match):
                continue
            new = fit(leds, rays, match, pose, variance, system)
            if not (new < rival and _feasible(pose, level, limits, 0.0)):
                continue
            if cost < math.inf and not _agree(pose, match, best, best_match):
                rival = max(new, cost)
            if new < cost:
                cost = new
                _keep(pose, match, best, best_match)
    return cost, rival, tried


@kernel
def follow(
    leds: Array, rays: Array, pose: Array, spread: Array, variance: float, best: Match
) -> tuple[float, float]:
    """Match spots to an expected pose, whose covariance is `spread`.

    Whole matchings are compared, since an error in the expectation moves all the LEDs together. Fills
    `best`, and returns its cost and the runner-up's, in variances.
    """
    n = len(leds)
    options, counts, matchings = np.empty((n, len(rays) + 1), np.int64), np.empty(n, np.int64), 1.0
    for i in range(n):
        counts[i] = _near(row(leds, i), rays, pose, spread, variance, options[i])
        matchings *= counts[i]
    cost = rival = math.inf
    information, system, match = inverse(spread, variance), np.empty((6, 7)), np.empty(n, np.int64)
    for code in range(int(matchings) if matchings <= _MOST_MATCHINGS * n else 0):
        hidden, clash, rest = 0, False, code
        for i in range(n):
            match[i], rest = options[i, rest % counts[i]], rest // counts[i]
            hidden += match[i] < 0
            for j in range(i):
                clash |= match[i] == match[j]
        if clash or hidden > 1:
            continue
        error = linearise(leds, rays, match, pose, variance, system)
        for i in range(6):
            for j in range(6):
                system[i, j] += information[i, j]
        new = (error - solve(system)) / variance + _HIDDEN * hidden
        if cost < math.inf and _conflict(match, best):
            rival = min(rival, max(new, cost))
        if new < cost:
            cost = new
            _keep(pose, match, pose, best)
    return cost, rival


@kernel
def step(leds: Array, rays: Array, match: Match, pose: Array, variance: float) -> None:
    """One Gauss-Newton step, in place."""
    system = np.empty((6, 7))
    linearise(leds, rays, match, pose, variance, system)
    solve(system)
    move(pose, system, 1.0)


@kernel_loop
def _unit(a: Vec3) -> Vec3:
    return scaled(a, 1 / math.sqrt(dot(a, a) + 1e-30))


@kernel_loop
def _triad(a: Vec3, b: Vec3, c: Vec3) -> tuple[Vec3, Vec3, Vec3]:
    along = _unit(minus(b, a))
    normal = _unit(cross(along, minus(c, a)))
    return along, normal, cross(along, normal)


@kernel_loop
def _three_point_depths(leds: Array, j1: Vec3, j2: Vec3, j3: Vec3, depths: Array) -> int:
    """Grunert's quartic, in the symbols of Haralick et al. (1994). Returns how many rows it filled."""
    p1, p2, p3 = row(leds, 0), row(leds, 1), row(leds, 2)
    b2 = dot(minus(p1, p3), minus(p1, p3))
    a, c = dot(minus(p2, p3), minus(p2, p3)) / b2, dot(minus(p1, p2), minus(p1, p2)) / b2
    ca, cb, cg, k = dot(j2, j3), dot(j1, j3), dot(j1, j2), a - c
    mixed = (1 - a - c) * ca * cg
    a4 = (k - 1) ** 2 - 4 * c * ca**2
    a3 = 4 * (k * (1 - k) * cb - mixed + 2 * c * ca**2 * cb)
    a2 = 2 * (k * k * (1 + 2 * cb**2) - 1 + 2 * (1 - c) * ca**2 + 2 * (1 - a) * cg**2)
    a2 -= 8 * (a + c) * ca * cb * cg
    a1 = 4 * (2 * a * cg**2 * cb - k * (1 + k) * cb - mixed)
    a0 = (1 + k) ** 2 - 4 * a * cg**2
    if abs(a4) < 1e-12:
        return 0
    count, last = 0, 0.0
    for v in _quartic(a3 / a4, a2 / a4, a1 / a4, a0 / a4):
        if v <= 0 or v == last:
            continue
        last, s1 = v, math.sqrt(b2 / max(1 + v * v - 2 * v * cb, 1e-12))
        # His formula for the second depth is 0 / 0 for a symmetric view, so both of its values are tried.
        half = math.sqrt(max(c * b2 - s1 * s1 * (1 - cg * cg), 0.0))
        for s2 in (s1 * cg - half, s1 * cg + half):
            if s2 > 0 and abs(s2 * s2 + (v * s1) ** 2 - 2 * s2 * v * s1 * ca - a * b2) < 0.05 * a * b2:
                depths[count, 0], depths[count, 1], depths[count, 2] = s1, s2, v * s1
                count += 1
    return count


@kernel_loop
def _quartic(b: float, c: float, d: float, e: float) -> tuple[float, float, float, float]:
    """Ferrari's roots. A complex pair gives its real part: noise may have split a double root."""
    p, q = c - 3 * b * b / 8, d - b * c / 2 + b**3 / 8
    r = e - b * d / 4 + b * b * c / 16 - 3 * b**4 / 256
    f, g = -(p * p / 12 + r) / 3, (p**3 / 108 - p * r / 3 + q * q / 8) / 2
    discriminant = g * g + f**3
    if discriminant > 0:
        w = math.copysign((abs(g) + math.sqrt(discriminant)) ** (1 / 3), g)
        largest = w - f / w
    else:
        size = math.sqrt(max(-f, 1e-60))
        largest = 2 * size * math.cos(math.acos(max(min(g / size**3, 1.0), -1.0)) / 3)
    m = max(largest - p / 3, 1e-14)
    s = math.sqrt(2 * m)
    up, down = math.sqrt(max(-2 * (p + m + q / s), 0.0)), math.sqrt(max(-2 * (p + m - q / s), 0.0))
    return (s + up) / 2 - b / 4, (s - up) / 2 - b / 4, (down - s) / 2 - b / 4, (-down - s) / 2 - b / 4


@kernel_loop
def _feasible(pose: Array, level: Array, limits: Limits, slack: float) -> bool:
    nose, belly = (pose[0, 0], pose[1, 0], pose[2, 0]), (pose[0, 2], pose[1, 2], pose[2, 2])
    ahead, down = (level[0, 0], level[1, 0], level[2, 0]), (level[0, 2], level[1, 2], level[2, 2])
    sin_pitch = dot(nose, down)
    cos_pitch = math.sqrt(max(1 - sin_pitch**2, 0.0))
    return bool(
        dot(belly, down) >= limits[0] * cos_pitch - slack
        and abs(sin_pitch) <= limits[1] + slack
        and dot(nose, ahead) >= limits[2] * cos_pitch - slack
        and 0 < pose[2, 3] <= limits[3]
    )


@kernel_loop
def _match_rest(leds: Array, rays: Array, pose: Array, variance: float, match: Match) -> bool:
    for i in range(3, len(leds)):
        x, y, nearness = projected(pose, rotated(pose, row(leds, i)))
        nearest, match[i] = _REACH**2 * variance + (0.1 * nearness) ** 2, -1
        for spot in range(len(rays)):
            distance = (rays[spot, 0] - x) ** 2 + (rays[spot, 1] - y) ** 2
            free = distance < nearest
            for j in range(i):
                free &= match[j] != spot
            if free:
                nearest, match[i] = distance, spot
        if match[i] < 0:
            return False
    return True


@kernel_loop
def _near(led: Vec3, rays: Array, pose: Array, spread: Array, variance: float, options: Match) -> int:
    """List -1, for hidden, and the spots that could be this LED. Returns how many that makes."""
    arm = rotated(pose, led)
    x, y, nearness = projected(pose, arm)
    by_x, by_y = (nearness, 0.0, -x * nearness), (0.0, nearness, -y * nearness)
    u, v = by_x + cross(arm, by_x), by_y + cross(arm, by_y)
    across = down = variance
    for j in range(6):
        for k in range(6):
            across += u[j] * spread[j, k] * u[k]
            down += v[j] * spread[j, k] * v[k]
    options[0], count = -1, 1
    for spot in range(len(rays)):
        if (rays[spot, 0] - x) ** 2 / across + (rays[spot, 1] - y) ** 2 / down < _GATE:
            options[count] = spot
            count += 1
    return count


@kernel_loop
def _conflict(match: Match, other: Match) -> bool:
    """Whether they give one LED different spots. Leaving it out is no conflict."""
    differ = False
    for i in range(len(match)):
        differ |= match[i] != other[i] and min(match[i], other[i]) >= 0
    return differ


@kernel_loop
def _agree(pose: Array, match: Match, other: Array, other_match: Match) -> bool:
    trace = 0.0
    for i in range(3):
        trace += dot(row(pose, i), row(other, i))
    return trace > _SAME_TURN and not _conflict(match, other_match)


@kernel_loop
def _keep(pose: Array, match: Match, best: Array, best_match: Match) -> None:
    for i in range(3):
        for j in range(4):
            best[i, j] = pose[i, j]
    for i in range(len(match)):
        best_match[i] = match[i]
