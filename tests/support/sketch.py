"""Whole simulated flights without pixels: the detector is handed corners or blobs, with noise."""

import asyncio
import contextlib
from unittest import mock

import numpy as np

from flightd.config import load_config
from flightd.daemon import Daemon
from flightd.sim import virtual_time
from flightd.sim._lens import Lens
from flightd.sim._scenes.base import LEGS_M
from flightd.sim.rig import Rig, find_scenario
from vision._flow import FEWEST, SPAN_S
from vision.blobs import Blob
from vision.pad_finder import PadFinder
from vision.tags import Tag

_READABLE_PX, _NOISE_PX = 18, 0.2


class Sketch(np.ndarray):
    tags = blobs = ()
    view = None


class SketchedFlow:
    """In place of `CornerFlow`: points of the ground, through the true lens."""

    def __init__(self):
        self._since, self._view, self._rng = -np.inf, None, np.random.default_rng(0)

    def update(self, t, sketch, lens):
        view, since, before = getattr(sketch, "view", None), self._since, self._view
        if t - since < SPAN_S:
            return None
        self._since, self._view = t, view
        if view is None or before is None:
            return None
        rays = self._rng.uniform((-0.6, -0.35, 1), (0.6, 0.35, 1), (30, 3)) @ before.ned_from_camera.T
        rays = rays[rays[:, 2] > 0.2]
        ground = before.eye + rays * (LEGS_M - before.eye[2]) / rays[:, 2:]
        pixels = np.hstack([before.pixels(ground), view.pixels(ground)])
        pixels = pixels[((pixels > 0) & (pixels < (lens.width, lens.height) * 2)).all(axis=1)]
        pixels += self._rng.normal(0, 4 * _NOISE_PX, pixels.shape)
        return (
            (since, lens.rays(pixels.reshape(-1, 2))[:, :2].reshape(-1, 4)) if len(pixels) > FEWEST else None
        )


@contextlib.contextmanager
def sketching(config):
    corners = np.array([config.pad.corners(tag) @ [1, 1j] for tag in config.pad.layout])

    grain = np.random.default_rng(0)

    def blank(lens):
        """Lit, and never twice the same."""
        row = grain.integers(60, 120, (lens.size[0], 3), np.uint8)
        return np.broadcast_to(row, (*lens.size[::-1], 3)).view(Sketch)

    def noise_at(truth):
        """By the time alone, so that a flight that is flown again sees the same."""
        return np.random.default_rng([config.sim.seed, round(truth.t * 1000)])

    def render(lens, paint, truth):
        scene, sketch, rng = paint.__self__, blank(lens), noise_at(truth)
        if not scene.hidden(truth.t):
            place, yaw = scene.pose(truth.t)
            level = (place + corners * np.exp(1j * yaw)).ravel()
            points = np.column_stack(
                [level.real, level.imag, 0 * level.real + LEGS_M - config.sim.pad.height_m]
            )
            quads = lens.view(truth).pixels(points).reshape(-1, 4, 2) + rng.normal(
                0, _NOISE_PX, (len(corners), 4, 2)
            )
            whole = ((quads > 3) & (quads < np.subtract(lens.size, 4))).all(axis=(1, 2))
            large = np.linalg.norm(quads[:, 0] - quads[:, 1], axis=1) > _READABLE_PX
            seen = np.flatnonzero(whole & large)[:5]
            sketch.tags = [Tag(config.pad.layout[i].id, tuple(map(tuple, quads[i]))) for i in seen]
        return sketch

    def render_runners(lens, paint, truth):
        view, sketch, rng = lens.view(truth), blank(lens), noise_at(truth)
        sketch.view = view
        shirts, discs = paint.__self__.visible(truth.t), []
        for shirt, centre in zip(shirts, view.pixels(shirts), strict=True):
            radius = config.sim.runner.size_m / 2 / view.pixel_m(shirt)
            touching = [disc for disc in discs if np.hypot(*disc[0] - centre) < 2 * radius]
            if touching:
                touching[0][0] = (touching[0][0] + centre) / 2
            elif (
                np.pi * (radius - 0.5) ** 2 > config.blobs.min_area_px
                and (centre > radius).all()
                and (centre < np.subtract(lens.size, radius)).all()
            ):
                discs.append([centre + rng.normal(0, _NOISE_PX, 2), radius])
        sketch.blobs = [Blob(tuple(centre), round(np.pi * radius**2), (), False) for centre, radius in discs]
        return sketch

    with (
        mock.patch.object(Lens, "render", render_runners if config.mission.kind == "chase" else render),
        mock.patch(
            "flightd._perception.blobs.find_blobs", lambda image, settings: getattr(image, "blobs", ())
        ),
        mock.patch("flightd._perception.chase.CornerFlow", SketchedFlow),
        mock.patch.object(
            PadFinder, "_detect", lambda finder, t, image, attitude: (getattr(image, "tags", ()), 1)
        ),
    ):
        yield


def sketched(folder, scenario, *overrides, seed=0, meanwhile=None):
    """The summary and the score. `meanwhile(rig, daemon)` runs beside the flight."""
    config = load_config(
        find_scenario(scenario), [*overrides, f"sim.seed={seed}", "recording.frames=false"], simulated=True
    )

    async def fly():
        rig = Rig(config, sockets=False)
        daemon = Daemon(config, rig.hardware, folder)
        asyncio.get_running_loop().call_later(400, daemon.supervisor.shut_down)
        beside = asyncio.ensure_future(meanwhile(rig, daemon) if meanwhile else asyncio.sleep(0))
        results = await rig.fly(daemon, folder)
        await asyncio.wait_for(beside, 1)
        return results

    with sketching(config):
        return virtual_time.run(fly())
