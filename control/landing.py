"""Lands on a pad, still or moving: align, descend in a funnel, and commit, or climb and try again."""

import math
from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import numpy as np
from pydantic import Field

from control.limits import Limits
from control.station import keep_station, way_to
from estimation.inputs import Count, Positive, Settings
from estimation.pad_track import PadState
from estimation.setpoints import VelocityTarget
from estimation.state import Position

_FUNNEL_SLOPE = 0.12  # how its radius grows with height
_HURRY_PER_S = 0.2  # and the speed of the descent, down to
_FINAL_M = 0.7
_FAR_OUT, _FAR_OUT_S = 3.0, 1.0  # funnel radii; a shorter swing is waited out
_BLINK_S = 0.35  # unseen for longer, the descent waits
_KNOWN_M_S = 0.4  # the pad's velocity must be known this well
_RETRY_CLIMB_M = 1.5
_CONTACT_S, _CONTACT_M_S = 0.4, 0.1
_COMMIT_SPARE_S = 3.0
_PAUSE_S = 0.5


class LandingSettings(Settings):
    descent_m_s: Positive = 0.5  # at the touchdown
    commit_m: Positive = 0.45  # above the pad, from where it goes on whatever it sees
    tolerance_m: Positive = 0.06  # the miss allowed there
    lost_s: Positive = 1.5
    attempts: Annotated[Count, Field(le=100)] = 4
    attempt_s: Positive = 60.0


class Stage(StrEnum):
    ALIGN = "aligning"
    DESCEND = "descending"
    COMMIT = "committed"
    DOWN = "down"
    CLIMB = "climbing to try again"
    ABANDON = "climbing away"
    GIVEN_UP = "given up"


class Lander:
    """`ceiling_down_m` is as high as it climbs to see the pad again."""

    def __init__(
        self,
        settings: LandingSettings,
        limits: Limits,
        response_s: float,
        ceiling_down_m: float,
    ) -> None:
        self.stage = Stage.ALIGN
        self.failures: list[str] = []  # why each attempt was called off
        self._settings, self._limits, self._response_s = settings, limits, response_s
        self._descent_m_s = min(settings.descent_m_s, limits.descent_m_s)
        self._ceiling_down_m = self._climb_to_m = ceiling_down_m
        self._stepped_at = self._began = self._moving_at = self._near_at = -math.inf

    def step(self, own: Position, pad: PadState, unseen_s: float) -> VelocityTarget:
        """The target for `pad.t`. `unseen_s` is the time since a sighting last came in."""
        point = Position(pad.t, pad.position_ned, pad.velocity_ned)
        if pad.t - self._stepped_at > _PAUSE_S:  # someone else has been flying, or it has been searching
            self._enter(Stage.ALIGN if self.stage is not Stage.ABANDON else self.stage, pad.t)
        self._stepped_at = pad.t

        way = way_to(point, own)
        slip = np.subtract(pad.velocity_ned, own.velocity_ned)
        # The miss now, and as it will be when a change of mind could take effect.
        miss_m = max(math.hypot(*way[:2]), math.hypot(*(way + self._response_s * slip)[:2]))
        radius_m = self._settings.tolerance_m + _FUNNEL_SLOPE * max(way[2] - self._settings.commit_m, 0.0)
        fresh = unseen_s < _BLINK_S and pad.speed_error_m_s < _KNOWN_M_S
        self._advance(pad.t, own, way[2], miss_m / radius_m, fresh, unseen_s)

        if self.stage is Stage.DOWN:  # it rides on whatever it stands on, and presses down
            return VelocityTarget(pad.t, (*own.velocity_ned[:2], self._descent_m_s))
        target = keep_station(
            own, point, self._limits, self._response_s, acceleration_ned=pad.acceleration_ned
        )
        down_m_s = self._sink(own, way[2], miss_m, radius_m, fresh)
        return replace(
            target, velocity_ned=(*target.velocity_ned[:2], min(down_m_s, self._limits.descent_m_s))
        )

    def _advance(
        self, now: float, own: Position, height_m: float, radii: float, fresh: bool, unseen_s: float
    ) -> None:
        settings, self._near_at = self._settings, now if radii < _FAR_OUT else self._near_at
        if self.stage is Stage.COMMIT:
            if own.velocity_ned[2] > _CONTACT_M_S:
                self._moving_at = now
            stopped = self._moving_at > self._began and now - self._moving_at > _CONTACT_S
            if stopped or now - self._began > settings.commit_m / self._descent_m_s + _COMMIT_SPARE_S:
                self._enter(Stage.DOWN, now)
        elif self.stage in (Stage.CLIMB, Stage.ABANDON):
            high = own.position_ned[2] < self._climb_to_m + 0.3
            if self.stage is Stage.ABANDON and (high or now - self._began > settings.attempt_s):
                self._enter(Stage.GIVEN_UP, now)
            elif self.stage is Stage.CLIMB and fresh and (high or radii < 1):
                self._enter(Stage.ALIGN, now)
            elif self.stage is Stage.CLIMB and now - self._began > settings.attempt_s:
                self._fail(now, own, "the pad did not come back into sight")
        elif self.stage in (Stage.ALIGN, Stage.DESCEND):
            descending = self.stage is Stage.DESCEND
            if unseen_s > settings.lost_s:
                self._fail(now, own, "the pad was lost")
            elif descending and now - self._near_at > _FAR_OUT_S:
                self._fail(now, own, "the aircraft was pushed out of the funnel")
            elif now - self._began > settings.attempt_s:
                self._fail(now, own, "the aircraft did not settle over the pad")
            elif fresh and radii < 1 and not descending:
                self.stage = Stage.DESCEND
            elif fresh and radii < 1 and height_m < settings.commit_m:
                self._enter(Stage.COMMIT, now)

    def _sink(self, own: Position, height_m: float, miss_m: float, radius_m: float, fresh: bool) -> float:
        if self.stage is Stage.COMMIT:
            return self._descent_m_s
        if self.stage is Stage.DESCEND:
            above_m = height_m - self._settings.commit_m
            fastest_m_s = min(
                self._descent_m_s + _HURRY_PER_S * max(above_m - _FINAL_M, 0.0), 2.5 * self._descent_m_s
            )
            if fresh and miss_m < self._settings.tolerance_m:
                return fastest_m_s
            # It must be able to stop at the gate, where it waits for a calm moment.
            share = fresh * min(max(2 - 1.5 * miss_m / radius_m, 0.0), 1.0)
            return min(share * fastest_m_s, 0.6 * above_m / self._response_s)
        if self.stage is Stage.ALIGN:
            return min(height_m - self._settings.commit_m, 0.0)
        top_m = self._climb_to_m if fresh or self.stage is not Stage.CLIMB else self._ceiling_down_m
        return min(max(top_m - own.position_ned[2], -self._limits.climb_m_s), 0.0)

    def _fail(self, now: float, own: Position, why: str) -> None:
        self.failures.append(why)
        self._climb_to_m = max(own.position_ned[2] - _RETRY_CLIMB_M, self._ceiling_down_m)
        self._enter(Stage.CLIMB if len(self.failures) < self._settings.attempts else Stage.ABANDON, now)

    def _enter(self, stage: Stage, now: float) -> None:
        self.stage, self._began = stage, now
