"""Runs the navigation filter on live measurements, and says when its position may be flown on."""

from collections.abc import Callable

from drivers.optitrack import Mocap
from drivers.vehicle import Publish
from estimation.navigation import Estimate, NavigationFilter, NavigationSettings
from estimation.state import LinkBytes, LinkHealth, Odometry, Pose, Stamped
from flightd.topics import MocapBytes, MocapHealth

_OUTAGE_S = 0.25  # without a pose for longer, it is dead reckoning


class Navigator:
    def __init__(self, settings: NavigationSettings, mocap: Mocap | None) -> None:
        self._settings, self._mocap = settings, mocap
        self._filter = NavigationFilter(settings)
        self._mocap_problem: str | None = None

    async def run(self, publish: Publish, on_pose: Callable[[Pose], None] = lambda pose: None) -> None:
        """Listen to motion capture, if there is any. `on_pose` gets the poses that the filter believes."""

        def receive(message: Stamped) -> None:
            if isinstance(message, LinkBytes):
                publish(MocapBytes(message.t, message.outgoing, message.data))
            elif isinstance(message, LinkHealth):
                self._mocap_problem = message.problem
                publish(MocapHealth(message.t, message.problem, message.packets, message.dropped))
            elif isinstance(message, Pose):
                publish(message)
                if self._filter.add(message):
                    on_pose(message)

        if self._mocap is not None:
            await self._mocap.run(receive)

    def add(self, odometry: Odometry) -> None:
        self._filter.add(odometry)

    def estimate(self, t: float | None = None) -> Estimate | None:
        return self._filter.estimate(t)

    def in_outage(self, estimate: Estimate) -> bool:
        return self._mocap is not None and estimate.mocap_age_s > _OUTAGE_S

    def problem(self, now: float, airborne: bool) -> str | None:
        """Why there is no position to fly on. Dead reckoning bridges an outage, but never begins a flight."""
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
