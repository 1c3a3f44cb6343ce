"""Runs a navigation filter on live measurements, and says when its position may be flown on."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from drivers.optitrack import Mocap
from drivers.vehicle import Publish
from estimation.frames import Vec3, quaternion_from_euler
from estimation.navigation import Estimate, NavigationFilter, NavigationSettings
from estimation.pad_navigation import PadNavigation
from estimation.sightings import PadSighting
from estimation.state import LinkBytes, LinkHealth, Odometry, Pose, Stamped
from flightd.topics import MocapBytes, MocapHealth

_OUTAGE_S = 0.25  # without a pose for longer, it is dead reckoning
_PAD_OUTAGE_S = 1.0  # a camera is slower, and late
_POSE_S = 0.04


class Navigator(Protocol):
    @property
    def home_ned(self) -> Vec3 | None:
        """Where a return ends, if not where the flight began."""

    async def run(self, publish: Publish, on_pose: Callable[[Pose], None] = ...) -> None:
        """`on_pose` gets the poses that are good enough to pass to an autopilot."""

    def add(self, measurement: Odometry | PadSighting) -> None: ...

    def estimate(self, t: float | None = None) -> Estimate | None: ...

    def in_outage(self, estimate: Estimate) -> bool: ...

    def problem(self, now: float, airborne: bool) -> str | None:
        """Why there is no position to fly on. Dead reckoning bridges an outage, but never begins a flight."""


class MocapNavigator:
    """With no `mocap`, it dead-reckons."""

    home_ned = None

    def __init__(self, settings: NavigationSettings, mocap: Mocap | None) -> None:
        self._settings, self._mocap = settings, mocap
        self._filter = NavigationFilter(settings)
        self._mocap_problem: str | None = None
        self._pose: Pose | None = None  # nothing in the air is in the very same place twice
        self._flying = False

    async def run(self, publish: Publish, on_pose: Callable[[Pose], None] = lambda pose: None) -> None:
        def receive(message: Stamped) -> None:
            if isinstance(message, LinkBytes):
                publish(MocapBytes(message.t, message.outgoing, message.data))
            elif isinstance(message, LinkHealth):
                self._mocap_problem = message.problem
                publish(MocapHealth(message.t, message.problem, message.packets, message.dropped))
            elif isinstance(message, Pose):
                publish(message)
                before, self._pose = self._pose, message
                frozen = self._flying and before is not None and replace(before, t=message.t) == message
                if not frozen and self._filter.add(message):
                    on_pose(message)

        if self._mocap is not None:
            await self._mocap.run(receive)

    def add(self, measurement: Odometry | PadSighting) -> None:
        if isinstance(measurement, Odometry):
            self._flying = measurement.flying
            self._filter.add(measurement)

    def estimate(self, t: float | None = None) -> Estimate | None:
        return self._filter.estimate(t)

    def in_outage(self, estimate: Estimate) -> bool:
        return self._mocap is not None and estimate.mocap_age_s > _OUTAGE_S

    def problem(self, now: float, airborne: bool) -> str | None:
        newest, settings = self._filter.estimate(), self._settings
        if newest is None:
            return self._mocap_problem or "the navigation filter has no position yet"
        outage_s = newest.mocap_age_s + now - newest.t
        if self._mocap is not None and outage_s > (settings.dead_reckon_s if airborne else _OUTAGE_S):
            return (
                self._mocap_problem
                or "motion capture disagrees with the aircraft; Motive may have swapped bodies"
            )
        if newest.level_error_m > settings.max_error_m:
            return f"dead reckoning may be off by more than navigation.max_error_m, {settings.max_error_m:g}"
        return None


class PadNavigator:
    """The pad is the origin, and home: only over it can the aircraft see where it is all the way down."""

    home_ned = (0.0, 0.0, 0.0)

    def __init__(self, settings: NavigationSettings) -> None:
        self._settings, self._filter = settings, PadNavigation()
        self.add, self.estimate = self._filter.add, self._filter.estimate

    async def run(self, publish: Publish, on_pose: Callable[[Pose], None] = lambda pose: None) -> None:
        """An autopilot gets the present, not the late pictures, and faster than a slow camera takes them."""
        while True:
            await asyncio.sleep(_POSE_S)
            now = self._filter.estimate(asyncio.get_running_loop().time())
            if now is not None and not self.in_outage(now):
                on_pose(Pose(now.t, now.position_ned, quaternion_from_euler(*now.roll_pitch_yaw)))

    def in_outage(self, estimate: Estimate) -> bool:
        return estimate.mocap_age_s > _PAD_OUTAGE_S

    def problem(self, now: float, airborne: bool) -> str | None:
        newest, bridged_s = self._filter.estimate(), self._settings.dead_reckon_s * airborne
        if newest is None or newest.mocap_age_s + now - newest.t > max(bridged_s, _PAD_OUTAGE_S):
            return "the pad is not in sight, and the position comes from it"
        return None
