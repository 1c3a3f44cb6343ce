"""The subject of a chase as a person among others dressed much alike, with trees and an operator."""

import asyncio
import cmath
import itertools
import math
from bisect import bisect
from collections.abc import Mapping
from functools import partial
from typing import Any

import cv2
import numpy as np

from drivers.tasks import until
from estimation.subject import SubjectState
from estimation.tracks import Track
from flightd import topics
from flightd.bus import Bus
from flightd.config import Config
from flightd.sim._lens import Image, Lens, View
from flightd.sim._scenes.base import Run, Scene
from flightd.sim._scenes.chase import ChaseScene
from flightd.sim._scenes.figures import Dress, Gait, Person, Tree, cast_shadow
from flightd.sim._world import Array, Truth, generator
from flightd.topics import Detections, Pick

_STEP_S = 0.1
_GLADE_M = 9.0  # no tree is this near the launch point, or the subject's start
_ASTRAY_S = 0.3, 1.0  # on another person, or on nobody, for so long is a switch
_PAGE_JPEG = cv2.IMWRITE_JPEG_QUALITY, 70


class CrowdScene(ChaseScene):
    """Besides the decoys, who cross the subject's way, some keep it company and some stroll near by."""

    scored = (*ChaseScene.scored, topics.DETECTIONS)

    def __init__(self, config: Config, lens: Lens, started: float) -> None:
        super().__init__(config, lens, started)
        assert config.sim.crowd is not None
        self._crowd, rng = config.sim.crowd, generator(config.sim.seed, "crowd")
        self._times = np.arange(0, self._runner.run_s + 10, _STEP_S)
        self._ways = [self._companion(rng) for _ in range(self._crowd.companions)]
        self._ways += [self._stroller(rng) for _ in range(self._crowd.strollers)]
        dress, count = Dress.drawn(rng), 1 + len(self._decoys) + len(self._ways)
        self._people = [Person(rng, dress) for _ in range(count)]
        self._down_m = float(self._people[0].middle(0j)[2])
        self._gaits = [Gait(rng.uniform(0, math.tau), 0.0, rng.random()) for _ in range(count)]
        self._painted_t = started
        slant = cmath.rect(rng.uniform(0.4, 1.2), rng.uniform(0, math.tau))
        self._sun = np.array([slant.real, slant.imag, 1]) / math.hypot(abs(slant), 1)
        # They stand along its way, so near that it passes under their crowns.
        shares = (np.arange(self._crowd.trees) + rng.random(self._crowd.trees)) / max(self._crowd.trees, 1)
        sites = (self._beside(share * self._runner.run_s, rng.uniform(0.8, 3.0), rng) for share in shares)
        clear = (site for site in sites if min(abs(site), abs(site - self._on_path(0))) > _GLADE_M)
        self._trees = [Tree(rng, site) for site in clear]

    def places(self, t: float) -> list[complex]:
        step = min(max((t - self._go_at) / _STEP_S, 0.0), len(self._times) - 1.001)
        index, share = int(step), step % 1
        return [
            *super().places(t),
            *(way[index] + (way[index + 1] - way[index]) * share for way in self._ways),
        ]

    def paint(self, view: View) -> Image:
        image, places, sun = Scene.paint(self, view), self.places(view.t), self._sun
        self._walk(view.t, places)
        jobs = []
        for tree in self._trees:
            cast_shadow(image, view, tree.middle, (0.9 * tree.radius_m,) * 2, sun)
            jobs.append((math.dist(tree.middle, view.eye), partial(tree.paint, image, view)))
        present = list(zip(self._people, places, self._gaits, strict=True))[self._vanished(view.t) :]
        for person, place, gait in present:
            middle = person.middle(place)
            if not (shaded := any(tree.covers(middle, -sun) for tree in self._trees)):
                cast_shadow(image, view, middle, (0.2, 0.87), sun)
            jobs.append(
                (math.dist(middle, view.eye), partial(person.paint, image, view, place, gait, sun, shaded))
            )
        for _, job in sorted(jobs, key=lambda job: -job[0]):
            job()
        view.follow(self.bearer(view.t)[1], self._down_m)
        return image

    async def attend(self, bus: Bus, taken: Mapping[int, Truth]) -> None:
        """When first asked, the operator draws a box, slowly and not very well. Then they only watch."""
        rng, crowd = generator(self._config.sim.seed, "operator"), self._crowd
        while crowd.operator:
            await until(lambda: bool((asked := bus.latest(topics.QUESTION)) and asked.text), math.inf, 0.2)
            await asyncio.sleep(rng.uniform(0.5, 1.5))
            frame = bus.latest(topics.FRAME)
            if frame is None or (truth := taken.get(frame.sequence)) is None or not self._shows(truth):
                continue
            low, high = self._people[0].box(self._lens.view(truth), self.places(truth.t)[0]).reshape(2, 2)
            centre = (low + high) / 2 + (high - low) * rng.normal(0, crowd.box_error, 2)
            size = (high - low) * np.exp(rng.normal(crowd.box_error, 1.5 * crowd.box_error, 2))
            left, top, width, height = np.concatenate([centre - size / 2, size]).tolist()
            jpeg = cv2.imencode(".jpg", frame.bgr, _PAGE_JPEG)[1].tobytes()
            await asyncio.sleep(crowd.late_s * rng.uniform(0.5, 1.0))
            bus.publish(topics.PICK, Pick(frame.t, (centre[0], centre[1]), (left, top, width, height), jpeg))
            await asyncio.sleep(1.0)
            if (answer := bus.latest(topics.PICK_ANSWER)) is not None and answer.taken:
                return

    def _identity(self, run: Run, states: list[SubjectState], frames: list[Truth]) -> dict[str, Any]:
        """By the picture, since people walk closer together than a GPS can tell."""
        shown, whom = {truth.t for truth in frames}, [0]
        boxed = ((run.taken[seen.sequence], seen) for seen in run.all(Detections) if seen.blobs)
        under = [(truth.t, self._under(truth, seen)) for truth, seen in boxed if truth.t in shown]
        for person, stretch in itertools.groupby(under, key=lambda pair: pair[1]):
            if len(list(stretch)) / self._config.sim.camera.rate_hz >= _ASTRAY_S[person < 0]:
                whom.append(person)
        switches = sum(a != b for a, b in itertools.pairwise(whom))
        return {
            "identity_switches": switches,
            "on_subject": round(sum(person == 0 for _, person in under) / len(frames), 3),
            "hidden": round(float(np.mean([not self._shows(truth) for truth in frames])), 3),
        }

    def _subjects_tracks(self, run: Run, states: list[SubjectState]) -> list[tuple[float, Track]]:
        """Only while each is followed by sight. In a crowd, a lost track's id often passes to another."""
        times, followed = [state.t for state in states], []
        for t, track in super()._subjects_tracks(run, states):
            near = states[max(bisect(times, t) - 1, 0) : bisect(times, t + _ASTRAY_S[0])]
            if len(near) > 1 and all(
                (state.track_id, state.source) == (track.id, "vision") for state in near
            ):
                followed.append((t, track))
        return followed

    def _under(self, truth: Truth, seen: Detections) -> int:
        """The first person whose box, a little widened, holds the middle of the followed one; or -1."""
        view, centre = self._lens.view(truth), seen.blobs[0].centre_px
        for index, (person, place) in enumerate(zip(self._people, self.places(truth.t), strict=True)):
            low, high = person.box(view, place).reshape(2, 2)
            if (np.abs(centre - (low + high) / 2) < 0.75 * (high - low)).all():
                return index
        return -1

    def _shows(self, truth: Truth) -> bool:
        view, middle = self._lens.view(truth), self._people[0].middle(self.places(truth.t)[0])
        (pixel,) = view.pixels(middle[None])
        behind = self._vanished(truth.t) or any(
            tree.covers(middle, view.eye - middle) for tree in self._trees
        )
        return bool(((pixel > 0) & (pixel < self._lens.size)).all()) and not behind

    def _walk(self, t: float, places: list[complex]) -> None:
        dt, self._painted_t = t - self._painted_t, t
        for index, (place, before) in enumerate(zip(places, self.places(t - _STEP_S), strict=True)):
            gait, velocity = self._gaits[index], (place - before) / _STEP_S
            turn = math.remainder(cmath.phase(velocity) - gait.heading, math.tau) * min(
                2 * abs(velocity) * dt, 1
            )
            self._gaits[index] = Gait(gait.heading + turn, abs(velocity), gait.walked_m + abs(velocity) * dt)

    def _beside(self, run_s: float, aside_m: float, rng: np.random.Generator) -> complex:
        ahead = cmath.phase(self._on_path(run_s + 0.5) - self._on_path(run_s))
        return self._on_path(run_s) + cmath.rect(aside_m, ahead + rng.choice([-1, 1]) * math.pi / 2)

    def _companion(self, rng: np.random.Generator) -> list[complex]:
        """It joins the subject from one side, keeps beside it for some seconds, and goes its own way."""
        joins_s = rng.uniform(0.1, 0.75) * self._runner.run_s
        leaves_s = joins_s + rng.uniform(5, 10)
        off = self._beside(joins_s, rng.uniform(1.2, 2.5), rng) - self._on_path(joins_s)
        way: Array = np.array([self._on_path(t) + off for t in np.clip(self._times, joins_s, leaves_s)])
        for at_s, sign in (joins_s, -1), (leaves_s, 1):
            velocity = (self._on_path(at_s + _STEP_S) - self._on_path(at_s)) / _STEP_S
            apart_s = np.clip(sign * (self._times - at_s), 0, 12)
            veered = np.exp(-apart_s / 2) * 2 + apart_s - 2  # it turns away little by little
            way += sign * velocity * (apart_s - 0.5 * veered) + off / abs(off) * 0.6 * abs(velocity) * veered
        return list(way.tolist())

    def _stroller(self, rng: np.random.Generator) -> list[complex]:
        """It stands or walks, a few steps from where the subject passes."""
        at_s = rng.uniform(0, self._runner.run_s)
        velocity = cmath.rect(rng.choice([0, 1]) * rng.uniform(0.6, 1.4), rng.uniform(0, math.tau))
        place = self._beside(at_s, rng.uniform(1.5, 5), rng)
        return list((place + velocity * np.clip(self._times - at_s, -12, 12)).tolist())
