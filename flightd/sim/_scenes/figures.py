"""Draws people and trees. Each becomes a small picture that faces the camera, and is laid into the frame."""

import cmath
import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from flightd.sim._lens import Image, View
from flightd.sim._scenes.base import LEGS_M
from flightd.sim._world import Array

_PX_PER_M, _SIDE_PX, _SPACING_M = 30, 68, 0.02
_TREE_PX = 128
_STRIDE_M, _SWING = 1.6, 0.55
_SHADE = 0.6  # of the light, in a shadow
_BARK = (38, 52, 66)  # blue, green, red
_SKINS, _HAIRS = ((150, 175, 220), (70, 100, 140)), ((25, 25, 30), (70, 120, 150))  # the ends of each range

# Forward, right and up of a part's middle, and its radii; the height of its joint, and which way it swings.
_PARTS = {
    "torso": ((0, 0, 1.17), (0.13, 0.2, 0.33), 0, 0),
    "head": ((0.01, 0, 1.62), (0.1, 0.085, 0.12), 0, 0),
    "left arm": ((0, -0.25, 1.13), (0.05, 0.05, 0.32), 1.43, 1),
    "right arm": ((0, 0.25, 1.13), (0.05, 0.05, 0.32), 1.43, -1),
    "left leg": ((0, -0.1, 0.47), (0.085, 0.085, 0.47), 0.92, -1),
    "right leg": ((0, 0.1, 0.47), (0.085, 0.085, 0.47), 0.92, 1),
}


@dataclass(frozen=True)
class Dress:
    """What all in a crowd wear, give or take."""

    top: Array
    trim: Array
    trousers: Array

    @classmethod
    def drawn(cls, rng: Generator) -> "Dress":
        """Everyday colours: none is saturated."""
        hsv = np.array([[[rng.integers(180), rng.integers(40, 150), rng.integers(90, 220)]]], np.uint8)
        top = cv2.cvtColor(hsv, cv2.COLOR_HSV2BGR)[0, 0].astype(np.float64)
        return cls(top, top * 0.45 if hsv[0, 0, 2] > 150 else top * 0.4 + 140, rng.uniform(35, 95, 3))


class Person:
    """A cloud of coloured points. Its front, its back and its sides differ."""

    def __init__(self, rng: Generator, dress: Dress) -> None:
        self.scale = rng.uniform(0.92, 1.08)
        top, trim, trousers = (
            colour * rng.normal(1, 0.06) + rng.normal(0, 6, 3)
            for colour in (dress.top, dress.trim, dress.trousers)
        )
        skin, hair = (np.add(a, rng.random() * np.subtract(b, a)) for a, b in (_SKINS, _HAIRS))
        band_m, sleeve_m, shoes = rng.uniform(1.0, 1.35), rng.uniform(0.9, 1.2), rng.uniform(30, 220)
        parts = []
        for name, (middle, radii, joint_m, way) in _PARTS.items():
            normals = _sphere(round(4 * math.pi * radii[2] * (radii[0] + radii[1]) / 2 / _SPACING_M**2))
            bulge = np.maximum(np.hypot(*normals[:, :2].T), 1e-6)[:, None] ** -(0.5 * (name != "head"))
            points = middle + normals * radii * np.hstack([bulge, bulge, np.ones_like(bulge)])
            forward, right, up = points.T[:, :, None]
            if name == "torso":
                number = (forward < 0) & (np.abs(right) < 0.08) & (np.abs(up - 1.25) < 0.11)
                colours = np.where(number | ((forward > 0) & (np.abs(up - band_m) < 0.06)), trim, top)
            elif name == "head":
                colours = np.where((forward > 0.02) & (up < 1.68), skin, hair)
            else:
                colours = (
                    np.where(up > sleeve_m, top, skin)
                    if "arm" in name
                    else np.where(up > 0.1, trousers, shoes)
                )
            folds = 1 + 0.08 * np.sin(points @ rng.normal(0, 14, (3, 3))).sum(axis=1, keepdims=True) / 1.5
            parts.append(
                np.column_stack([points, normals, colours * folds, np.tile((joint_m, way), (len(up), 1))])
            )
        cloud = np.concatenate(parts).astype(np.float32)
        self._points, self._normals, self._colours = (cloud[:, i : i + 3].copy() for i in (0, 3, 6))
        self._joints_m, self._ways = cloud[:, 9].copy(), cloud[:, 10].copy()

    def middle(self, place: complex) -> Array:
        return np.array([place.real, place.imag, LEGS_M - 0.87 * self.scale])

    def box(self, view: View, place: complex) -> Array:
        """Left, top, right and bottom, as it stands."""
        reach = np.vstack([np.eye(3), -np.eye(3)]) * (0.3, 0.3, 0.9 * self.scale)
        pixels = view.pixels(self.middle(place) + reach)
        return np.concatenate([pixels.min(axis=0), pixels.max(axis=0)])

    def paint(self, image: Image, view: View, place: complex, gait: "Gait", sun: Array, shaded: bool) -> None:
        middle = self.middle(place)
        if (facing := _facing(image, view, middle, _SIDE_PX / _PX_PER_M * self.scale)) is None:
            return
        cos, sin = math.cos(gait.heading), math.sin(gait.heading)
        ned_from_own = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, -1]])
        axes = (facing[0] @ ned_from_own).astype(np.float32)
        front = np.flatnonzero(self._normals @ axes[2] < 0.3)
        points, joints_m, ways = self._points[front], self._joints_m[front], self._ways[front]
        swung = _SWING * min(gait.speed_m_s / 2, 1) * math.sin(math.tau * gait.walked_m / _STRIDE_M)
        points[:, 0] += (joints_m - points[:, 2]) * ways * math.sin(swung)
        points[:, 2] += (joints_m - points[:, 2]) * ways**2 * (1 - math.cos(swung)) - 0.87
        seen = points @ axes.T
        order = np.argsort(-seen[:, 2])  # the nearest is painted last
        lit = np.maximum(self._normals[front] @ (-sun @ ned_from_own).astype(np.float32), 0) * (not shaded)
        columns, rows = (seen[order, :2] * _PX_PER_M + _SIDE_PX / 2).astype(np.intp).T
        sprite = np.zeros((_SIDE_PX, _SIDE_PX, 4), np.uint8)
        sprite[rows, columns, :3] = np.clip(self._colours[front] * (0.7 + 0.45 * lit[:, None]), 0, 255)[order]
        sprite[rows, columns, 3] = 255
        _lay(image, sprite, facing[1])


@dataclass(frozen=True, slots=True)
class Gait:
    heading: float
    speed_m_s: float
    walked_m: float


class Tree:
    def __init__(self, rng: Generator, place: complex) -> None:
        self.place, self.radius_m = place, rng.uniform(1.8, 2.8)
        self.middle = np.array([place.real, place.imag, LEGS_M - 2.0 - self.radius_m * 0.8])
        self._crown = np.zeros((_TREE_PX, _TREE_PX, 4), np.uint8)
        green = np.array([40, 88, 52]) * rng.uniform(0.8, 1.2, 3)
        for spread, light in zip(np.sqrt(rng.random(1100)), rng.uniform(0.45, 1.5, 1100), strict=True):
            leaves = cmath.rect(spread * (_TREE_PX / 2 - 6), rng.uniform(0, math.tau)) + _TREE_PX / 2 * (
                1 + 1j
            )
            colour = [*(green * light * (1.25 - 0.5 * leaves.imag / _TREE_PX)).tolist(), 255]
            cv2.circle(
                self._crown, (round(leaves.real), round(leaves.imag)), int(rng.integers(2, 6)), colour, -1
            )

    def covers(self, point: Array, towards: Array) -> bool:
        """Whether its crown lies that way from the point."""
        unit, off = towards / np.linalg.norm(towards), self.middle - point
        return bool(off @ unit > 0 and np.linalg.norm(off - (off @ unit) * unit) < 0.95 * self.radius_m)

    def paint(self, image: Image, view: View) -> None:
        if (facing := _facing(image, view, self.middle, 2 * self.radius_m)) is None:
            return
        if np.isfinite(ends := view.pixels(np.array([self.middle, (*self.middle[:2], LEGS_M)]))).all():
            width_px = min(max(round(0.3 / view.pixel_m(self.middle)), 1), 100)
            top, foot = np.rint(ends).astype(int).tolist()
            cv2.line(image, top, foot, _BARK, width_px, cv2.LINE_AA)
        _lay(image, self._crown, facing[1])


def cast_shadow(image: Image, view: View, middle: Array, radii_m: tuple[float, float], sun: Array) -> None:
    """Of an upright ellipsoid, so wide and so tall. `sun` is the way that its light goes."""
    slant = complex(*sun[:2]) / sun[2]
    centre, turns = complex(*middle[:2]) + slant * (LEGS_M - middle[2]), np.linspace(0, math.tau, 14)
    long_m = math.hypot(radii_m[0], radii_m[1] * abs(slant))
    rim = centre + slant / abs(slant) * (long_m * np.cos(turns) + 1j * radii_m[0] * np.sin(turns))
    if not _in_view(view, np.array([centre.real, centre.imag, LEGS_M]), long_m):
        return
    pixels = view.pixels(np.column_stack([rim.real, rim.imag, np.full(len(rim), LEGS_M)]))
    if len(pixels := pixels[np.isfinite(pixels).all(axis=1)]) > 2 and (part := _part(image, pixels)):
        patch, corner = part
        light = np.full(patch.shape, 255, np.uint8)
        outline = np.rint((pixels - corner) * 16).astype(np.int32)
        cv2.fillConvexPoly(light, outline, [255 * _SHADE] * 3, cv2.LINE_AA, 4)
        patch[:] = cv2.multiply(patch, light, scale=1 / 255)


def _sphere(count: int) -> Array:
    """Directions, evenly spread."""
    up, turn = np.linspace(-1, 1, count), np.arange(count) * math.pi * (3 - math.sqrt(5))
    return np.column_stack([np.sqrt(1 - up**2) * np.cos(turn), np.sqrt(1 - up**2) * np.sin(turn), up])


def _in_view(view: View, middle: Array, radius_m: float) -> bool:
    """A quick test, which errs towards yes."""
    right, down, ahead = ((middle - view.eye) @ view.ned_from_camera).tolist()
    return bool(ahead > radius_m / 2 and math.hypot(right, down) < 1.2 * ahead + radius_m)


def _facing(image: Image, view: View, middle: Array, side_m: float) -> tuple[Array, Array] | None:
    """A square that faces the camera: its right, down and away, and the map from it to pixels."""
    if not _in_view(view, middle, side_m / 2):
        return None
    away = (middle - view.eye) / math.dist(middle, view.eye)
    right = np.array([-away[1], away[0], 0.0]) / max(math.hypot(*away[:2]), 1e-9)
    axes = np.array([right, np.cross(away, right), away])
    centre, *ends = view.pixels(np.vstack([middle, middle + 0.01 * side_m * axes[:2]]))
    sides = (np.array(ends) - centre).T / 0.01
    reach = np.abs(sides).sum(axis=1) / 2
    if not ((centre > -reach) & (centre < image.shape[1::-1] + reach)).all():
        return None
    return axes, np.column_stack([sides, centre - sides.sum(axis=1) / 2])


def _part(image: Image, pixels: Array) -> tuple[Image, Array] | None:
    """The part of the image round these pixels, and its corner."""
    low = np.clip(np.floor(pixels.min(axis=0)), 0, image.shape[1::-1]).astype(int)
    high = np.clip(np.ceil(pixels.max(axis=0)) + 1, 0, image.shape[1::-1]).astype(int)
    return (image[low[1] : high[1], low[0] : high[0]], low) if (high > low).all() else None


def _lay(image: Image, sprite: Image, to_pixels: Array) -> None:
    """The sprite's fourth channel says how much it covers."""
    if (part := _part(image, np.array([(0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 1)]) @ to_pixels.T)) is None:
        return
    patch, corner = part
    side = min(len(sprite), max(round(1.3 * math.hypot(*to_pixels[:, 0])), 2))
    small = cv2.resize(sprite, (side, side), interpolation=cv2.INTER_AREA)
    warp = to_pixels @ [[1 / side, 0, 0.5 / side], [0, 1 / side, 0.5 / side], [0, 0, 1]]
    warp[:, 2] -= corner
    laid = cv2.warpAffine(small, warp, patch.shape[1::-1])
    clear = cv2.cvtColor(255 - laid[..., 3], cv2.COLOR_GRAY2BGR)
    patch[:] = cv2.add(cv2.cvtColor(laid, cv2.COLOR_BGRA2BGR), cv2.multiply(patch, clear, scale=1 / 255))
