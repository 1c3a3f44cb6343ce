"""A runner on grass, decoys of the same colour, and the score of `chase`. Places are north + east * j."""

import cmath
import itertools
import math
from typing import Any

import cv2
import numpy as np

from estimation.state import Position
from estimation.subject import SubjectState
from estimation.tracks import Track as ObjectTrack
from flightd import topics
from flightd.bus import Topic
from flightd.config import Config
from flightd.sim._lens import Image, Lens, View
from flightd.sim._scenes.base import LEGS_M, Run, Scene
from flightd.sim._world import Array, Track, Truth, generator
from flightd.topics import Tracks

_SHIRT, _LEGS = (30, 110, 245), (50, 40, 40)  # blue, green, red
_STEP_S = 0.02
_DECOY_RUN_S = 10.0  # before the crossing, and after it
_SUB_PIXEL = 4
_BYSTANDER_M = 2.0  # the least distance from anyone but the subject


class ChaseScene(Scene):
    """The runner sets off a few seconds after the aircraft is up, whether or not it has been seen."""

    scored: tuple[Topic[Any], ...] = (topics.POSITION,)

    def __init__(self, config: Config, lens: Lens, started: float) -> None:
        super().__init__(config, lens, started)
        self._runner = runner = config.sim.runner
        self._rng = rng = generator(config.sim.seed, "runner")
        self._up_m, self._go_at = 0.8 * getattr(config.mission, "height_m", 5.0), math.inf
        self._path = self._plan_path(rng)
        self._down_m = -runner.height_m * rng.uniform(0.8, 1.2)
        # One thing at a time happens to it, in any order, after the first straight.
        slots = rng.permutation(runner.decoys + 1) + rng.uniform(0.3, 0.7, runner.decoys + 1)
        self._hidden_at, *crossings = runner.straight_s + slots / len(slots) * (
            runner.run_s - runner.straight_s - 5
        )
        self._decoys = []
        for at_s in crossings:
            place, velocity = self._on_path(at_s), (self._on_path(at_s + 0.1) - self._on_path(at_s)) * 10
            across = cmath.phase(velocity) + rng.choice([-1, 1]) * math.radians(rng.uniform(40, 140))
            miss = complex(*rng.normal(0, runner.size_m / 4, 2))
            self._decoys.append(
                (at_s, place + miss, cmath.rect(runner.speed_m_s * rng.uniform(0.3, 0.6), across))
            )

    def places(self, t: float) -> list[complex]:
        """The runner's, then each decoy's."""
        run_s = t - self._go_at
        decoys = (
            place + velocity * min(max(run_s - at_s, -_DECOY_RUN_S), _DECOY_RUN_S)
            for at_s, place, velocity in self._decoys
        )
        return [self._on_path(run_s), *decoys]

    def visible(self, t: float) -> Array:
        """The middle of each shirt that is not hidden."""
        return self._points(self.places(t)[self._vanished(t) :])

    def bearer(self, t: float) -> tuple[complex, complex]:
        place = self.places(t)[0]
        return place, (place - self.places(t - 0.1)[0]) * 10

    def see(self, truth: Truth) -> None:
        if -truth.position_ned[2] > self._up_m:
            self._go_at = min(self._go_at, truth.t + self._runner.waits_s)

    def paint(self, view: View) -> Image:
        image, shirts, runner = super().paint(view), self.visible(view.t), self._runner
        view.follow(self.bearer(view.t)[1], self._down_m)
        scraps = view.eye + self._rng.normal(
            0, -view.eye[2] + 1, (self._rng.poisson(3 * runner.false_per_frame), 3)
        )
        shirts = np.concatenate([shirts, scraps * (1, 1, 0)])  # a flash of the same colour, for one frame
        feet = shirts * (1, 1, 0) + (0, 0, LEGS_M)
        for shirt, middle, foot in zip(
            shirts, *np.split(view.pixels(np.concatenate([shirts, feet])), 2), strict=True
        ):
            if np.isfinite([middle, foot]).all():
                radius_px = min(runner.size_m / 2 / view.pixel_m(shirt), 2000.0)
                centre, base = (
                    np.rint(point * 2**_SUB_PIXEL).astype(int).tolist() for point in (middle, foot)
                )
                cv2.line(image, centre, base, _LEGS, max(round(radius_px / 2), 1), cv2.LINE_AA, _SUB_PIXEL)
                shade = (np.array(_SHIRT) * self._rng.uniform(0.85, 1.0)).tolist()
                cv2.circle(
                    image,
                    centre,
                    round(radius_px * 2**_SUB_PIXEL),
                    shade,
                    cv2.FILLED,
                    cv2.LINE_AA,
                    _SUB_PIXEL,
                )
        return image

    def apart_m(self, track: Track) -> Array | None:
        if (least_m := getattr(self._config.mission, "min_distance_m", None)) is None:
            return None
        own, people = track.positions(), np.array([self.places(t) for t in track.times().tolist()])
        apart_m = np.hypot(np.abs(people - own[:, :1] - 1j * own[:, 1:2]), own[:, 2:] - self._down_m)
        least = [least_m, *[min(least_m, _BYSTANDER_M)] * (people.shape[1] - 1)]
        return np.asarray((apart_m - least).min(axis=1))

    def score(self, run: Run) -> dict[str, Any]:
        """From the first lock until the mission ends, searches included."""
        states, span = run.all(SubjectState), run.mission_span()
        if self._config.mission.kind != "chase":
            return {}
        frames = [
            truth for truth in run.taken.values() if states and span and states[0].t <= truth.t <= span[1]
        ]
        if not frames:
            return {"in_frame": 0.0, "identity_switches": 0}
        pixels = np.array(
            [self._lens.view(truth).pixels(self._points(self.places(truth.t)[:1]))[0] for truth in frames]
        )
        in_frame = ((pixels >= -0.5) & (pixels <= np.subtract(self._lens.size, 0.5))).all(axis=1)
        distances = [math.dist(truth.position_ned, self._points(self.places(truth.t))[0]) for truth in frames]
        return {
            "in_frame": round(float(in_frame.mean()), 4),
            **self._identity(run, states, frames),
            "min_distance_m": round(min(distances), 2),
            **self._errors(self._subjects_tracks(run, states)),
        }

    def _vanished(self, t: float) -> bool:
        return bool(0 <= t - self._go_at - self._hidden_at < self._runner.hidden_s)

    def _identity(self, run: Run, states: list[SubjectState], frames: list[Truth]) -> dict[str, Any]:
        """A GPS that is metres off can put the subject where a decoy is. The second count is without that."""
        own = run.all(Position)
        times = np.array([report.t for report in own])
        errors = (np.array([report.position_ned for report in own]) - run.track.positions_at(times))[:, :2]
        off = np.interp([state.t for state in states], times, errors @ (1, 1j))
        return {
            "identity_switches": self._switches(states, np.zeros_like(off)),
            "switches_less_gps": self._switches(states, off),
        }

    def _switches(self, states: list[SubjectState], off: Array) -> int:
        """How often what it follows by sight became another thing, or nothing.

        Two that touch are not told apart.
        """
        followed, apart_m = [0], 4 * self._runner.size_m
        for state, shift in zip(states, off, strict=True):
            distances = np.abs(np.array(self.places(state.t)) + shift - complex(*state.position_ned[:2]))
            if state.source in ("vision", "both") and distances[followed[-1]] > distances.min() + apart_m:
                followed.append(int(distances.argmin()))
        return sum(a != b for a, b in itertools.pairwise(followed))

    def _subjects_tracks(self, run: Run, states: list[SubjectState]) -> list[tuple[float, ObjectTrack]]:
        """In each frame, every track that was ever followed."""
        ids = {state.track_id for state in states}
        return [(frame.t, track) for frame in run.all(Tracks) for track in frame.tracks if track.id in ids]

    def _errors(self, tracks: list[tuple[float, ObjectTrack]]) -> dict[str, Any]:
        """Of the subject's level position and velocity, hidden or not. An honest filter's NEES averages 4."""
        level, errors, surprises = [0, 1, 3, 4], [], []
        for t, track in tracks:
            place, velocity = self.bearer(t + 0.05)
            place -= 0.05 * velocity
            truth = place.real, place.imag, velocity.real, velocity.imag
            error = np.array([*track.position_ned[:2], *track.velocity_ned[:2]]) - truth
            errors.append(math.hypot(*error[:2]))
            surprises.append(error @ np.linalg.solve(np.array(track.covariance)[np.ix_(level, level)], error))
        if not errors:
            return {}
        return {
            "track_median_error_m": round(float(np.median(errors)), 3),
            "track_nees": round(float(np.mean(surprises)), 2),
        }

    def _points(self, places: list[complex]) -> Array:
        return np.array([(place.real, place.imag, self._down_m) for place in places]).reshape(-1, 3)

    def _on_path(self, run_s: float) -> complex:
        step = min(max(run_s / _STEP_S, 0.0), len(self._path) - 1.001)
        return self._path[int(step)] + (self._path[int(step) + 1] - self._path[int(step)]) * (step % 1)

    def _plan_path(self, rng: np.random.Generator) -> list[complex]:
        """North at full speed, then stretches of turning either way and of changing pace, and a stop."""
        runner = self._runner
        path, speed, heading = [complex(*runner.position_m)], 0.0, rng.normal(0, 0.03)
        wanted, turn, until_s = runner.speed_m_s, 0.0, runner.straight_s
        for t in np.arange(0, runner.run_s + 10, _STEP_S):
            if t > until_s:
                wanted = runner.speed_m_s * (1.0 if rng.random() < 0.6 else rng.uniform(0.4, 1.0))
                turn, until_s = rng.choice([-1, -1, 0, 1, 1]) * runner.turn_m_s2, t + rng.uniform(2, 6)
                outward = cmath.phase((path[-1] - path[0]) * cmath.rect(1, -heading))
                if abs(path[-1] - path[0]) > runner.range_m and abs(outward) < 2:
                    turn = -math.copysign(runner.turn_m_s2, outward)
            change = 0.75 * runner.turn_m_s2 * _STEP_S
            speed += min(max((wanted if t < runner.run_s else 0.0) - speed, -change), change)
            heading += turn / max(speed, 0.4 * runner.speed_m_s) * _STEP_S
            path.append(path[-1] + cmath.rect(speed * _STEP_S, heading))
        return path
