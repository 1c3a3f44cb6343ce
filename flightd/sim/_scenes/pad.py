"""A pad on the ground or on a vehicle, and the scores of `hold` and `land`. Places are north + east * j."""

import cmath
import math
from typing import Any, cast

import cv2
import numpy as np

from estimation.sightings import PadSighting
from flightd.config import Config
from flightd.missions.hold import HoldSettings
from flightd.sim._lens import Image, Lens, View
from flightd.sim._referee.record import Places
from flightd.sim._scenes.base import LEGS_M, Run, Scene
from flightd.sim._scenes.pad_picture import DECK_GREY, PadPicture, black_cells
from flightd.sim._world import Track, Truth, Wander, generator

_DECK = 2.0  # the vehicle's side, in pads
_AIRBORNE_M, _CONTACT_M = 0.3, 0.01
_SETTLE_S = 10.0
_SURROUNDINGS_M = 50.0


class PadScene(Scene):
    def __init__(self, config: Config, lens: Lens, started: float) -> None:
        super().__init__(config, lens, started)
        self._settings = pad = config.sim.pad
        self._rng = rng = generator(config.sim.seed, "pad")
        self._picture = PadPicture(config, rng)
        self._heading, self._left = rng.uniform(-math.pi, math.pi), rng.random() < 0.5
        self._askew = rng.uniform(-math.pi, math.pi)  # how the pad lies on the vehicle
        if config.navigation.mode == "pad" and (config.vehicle.driver, config.vehicle.url) == (
            "mavlink",
            "sim",
        ):
            self._askew = -self._heading  # the stand-in autopilot cannot turn its north to the pad's top
        self._through = complex(*pad.position_m) + complex(*rng.normal(0, pad.spread_m, 2))
        holding = isinstance(config.mission, HoldSettings)
        self.handover = (
            self._through + cmath.rect(0.3, self._askew),
            -pad.height_m - (2.0 if holding else 3.0),
        )
        self._driver = Wander(rng, [0.05 * pad.speed_m_s], period_s=4.0)
        self._hide_below_m, self._hidden_at = rng.uniform(*pad.hidden_between_m), math.inf
        self._faults = [fault for fault in config.sim.faults if fault.kind == "pad_hidden"]
        self._met_m = rng.uniform(0, pad.straight_m + math.pi * pad.turn_radius_m)  # where on the lap that is
        self._highest_m = -math.inf
        self._last: Truth | None = None
        self._aloft = False
        self._touchdown: Truth | None = None  # the last moment in the air
        self._ghosts = generator(config.sim.seed, "ghosts")
        self._foreign_id = next(i for i in range(1000) if all(tag.id != i for tag in config.pad.layout))

    def pose(self, t: float) -> tuple[complex, float]:
        """The pad's place and yaw. The vehicle laps two straights and two half circles."""
        pad = self._settings
        if not pad.speed_m_s:
            return self._through, self._heading + self._askew
        way_m = pad.speed_m_s * (t - self._started - pad.passes_s) + self._driver.at(t - self._started)[0]
        (place, turned), (met, _) = self._on_lap(self._met_m + way_m), self._on_lap(self._met_m)
        return self._through + (place - met) * cmath.rect(
            1, self._heading
        ), self._heading + self._askew + turned

    def velocity(self, t: float) -> complex:
        return (self.pose(t + 0.005)[0] - self.pose(t - 0.005)[0]) / 0.01 if self._settings.speed_m_s else 0

    def hidden(self, t: float) -> bool:
        by_fault = any(fault.in_force(t - self._started) for fault in self._faults)
        return by_fault or 0 <= t - self._hidden_at < self._settings.hidden_s

    def see(self, truth: Truth) -> None:
        above_deck_m = -truth.position_ned[2] - self._settings.height_m
        self._highest_m = max(self._highest_m, above_deck_m)
        if above_deck_m < self._hide_below_m < self._highest_m - _AIRBORNE_M:
            self._hidden_at = min(self._hidden_at, truth.t)
        floor, _ = self.surface(complex(*truth.position_ned[:2]))
        if floor - truth.position_ned[2] > _AIRBORNE_M:
            self._aloft, self._touchdown = True, None
        elif self._aloft and floor - truth.position_ned[2] < _CONTACT_M:
            self._aloft, self._touchdown = False, self._last
        self._last = truth

    def locates(self, truth: Truth) -> bool:
        if self._config.navigation.mode != "pad":
            return True
        view_m = (
            (-truth.position_ned[2] - self._settings.height_m) * max(self._lens.size) / self._lens.focal_px
        )
        off_m = abs(complex(*truth.position_ned[:2]) - self.pose(truth.t)[0])
        return not self.hidden(truth.t) and off_m < (view_m + self._config.pad.size_m) / 2

    def pad_along(self, track: Track) -> tuple[Places, Places]:
        times = track.times()
        coarse = np.arange(times[0], times[-1] + 0.2, 0.1)
        places = np.array([self.pose(t)[0] for t in coarse.tolist()])
        return np.interp(times, coarse, places), np.interp(times, coarse, np.gradient(places, coarse))

    def surface(self, level: complex) -> tuple[float, complex]:
        pad, last = self._settings, self._last
        if last is None or not -0.1 < -last.position_ned[2] - pad.height_m < 0.5:
            return 0.0, 0
        place, yaw = self.pose(last.t)
        offset = (level - place) * cmath.rect(1, self._askew - yaw)
        on_deck = max(abs(offset.real), abs(offset.imag)) < _DECK * self._config.pad.size_m / 2
        return (-pad.height_m, self.velocity(last.t)) if on_deck else (0.0, 0)

    def paint(self, view: View) -> Image:
        image, pad, size_m, t = super().paint(view), self._settings, self._config.pad.size_m, view.t
        (place, yaw), down_m = self.pose(t), LEGS_M - pad.height_m
        self._lay_tag(view, image, self._foreign_id, self._through + 1.5 * size_m, 1.0, LEGS_M)
        view.follow(self.velocity(t), down_m)
        if pad.speed_m_s or pad.height_m:
            deck = np.full((64, 64, 3), DECK_GREY, np.uint8)
            view.lay(image, deck, place, yaw - self._askew, _DECK * size_m, down_m)
        if not self.hidden(t):
            sharp = self._picture.at(view.pixel_m((place.real, place.imag, down_m)))
            view.lay(image, sharp, place, yaw, self._picture.side_m, down_m)

        for _ in range(self._ghosts.poisson(pad.ghosts_per_frame)):  # one of the pad's own ids, anywhere
            tag = self._config.pad.layout[self._ghosts.integers(len(self._config.pad.layout))]
            near = complex(*view.eye[:2] + self._ghosts.normal(0, 0.25 * abs(down_m - view.eye[2]), 2))
            self._lay_tag(view, image, tag.id, near, self._ghosts.uniform(0, math.tau), down_m)
        return image

    def score(self, run: Run) -> dict[str, Any]:
        mission = self._config.mission
        return self._score_hold(run, mission) if isinstance(mission, HoldSettings) else self._score_landing()

    def _range_m(self) -> float:
        pad = self._settings
        return (
            abs(self._through)
            + _SURROUNDINGS_M
            + (pad.straight_m + 2 * pad.turn_radius_m) * bool(pad.speed_m_s)
        )

    def _on_lap(self, way_m: float) -> tuple[complex, float]:
        """The place, from the middle of a lap whose straights run north, and the turn so far."""
        straight_m, radius_m = self._settings.straight_m, self._settings.turn_radius_m
        half, way_m = divmod(way_m, straight_m + math.pi * radius_m)
        turned = max(way_m - straight_m, 0.0) / radius_m
        place = min(way_m, straight_m) - straight_m / 2 - 1j * cmath.rect(radius_m, turned)
        place, turned = (-place, turned + math.pi) if half % 2 else (place, turned)
        return (place.conjugate(), -turned) if self._left else (place, turned)

    def _lay_tag(
        self, view: View, image: Image, tag_id: int, place: complex, yaw: float, down_m: float
    ) -> None:
        cells = np.pad(225 - 200 * black_cells(self._config.pad.family, tag_id), 1, constant_values=225)
        picture = cv2.merge([cells.repeat(6, axis=0).repeat(6, axis=1).astype(np.uint8)] * 3)
        view.lay(image, cast(Image, picture), place, yaw, 0.45 * self._config.pad.size_m, down_m)

    def _score_hold(self, run: Run, hold: HoldSettings) -> dict[str, Any]:
        """From a fixed time after the mission first has the pad in sight, whatever it makes of that."""
        began, ended = run.mission_span() or (0.0, 0.0)
        first = next((seen.t for seen in run.all(PadSighting) if seen.t > began), ended)
        times, misses, turns = np.arange(first + _SETTLE_S, ended, 0.05), [], []
        for t, (north, east, down), yaw in zip(
            times, run.track.positions_at(times), run.track.yaws_at(times), strict=True
        ):
            place, pad_yaw = self.pose(t)
            level = complex(north, east) - place - complex(*hold.offset_m) * cmath.rect(1, pad_yaw)
            misses.append(math.hypot(abs(level), LEGS_M - down - self._settings.height_m - hold.height_m))
            turns.append(math.degrees(math.remainder(yaw - pad_yaw - math.radians(hold.yaw_deg), math.tau)))
        if not misses:
            return dict.fromkeys(("position_rms_m", "position_max_m", "yaw_rms_deg"))
        return {
            "position_rms_m": round(math.sqrt(np.mean(np.square(misses))), 4),
            "position_max_m": round(max(misses), 4),
            "yaw_rms_deg": round(math.sqrt(np.mean(np.square(turns))), 2),
        }

    def _score_landing(self) -> dict[str, Any]:
        """At the last touchdown, be it on the pad or anywhere else."""
        if (truth := self._touchdown) is None:
            return dict.fromkeys(("touchdown_error_m", "touchdown_speed_m_s", "touchdown_slip_m_s"))
        return {
            "touchdown_error_m": round(abs(complex(*truth.position_ned[:2]) - self.pose(truth.t)[0]), 4),
            "touchdown_speed_m_s": round(truth.velocity_ned[2], 3),
            "touchdown_slip_m_s": round(abs(complex(*truth.velocity_ned[:2]) - self.velocity(truth.t)), 3),
        }
