"""Where the aircraft went, and what it flew by. Tracks are rows of time, north, east and down."""

import math

import numpy as np

from estimation.frames import Array
from estimation.geodesy import LocalFrame
from flightd import topics
from flightd._tools.report import _errors
from flightd._tools.report._flight import RecordedFlight, numbers


class Tracks:
    """They leave out the standby before the flight, and any truth from after the recording."""

    def __init__(self, flight: RecordedFlight) -> None:
        self._flight = flight
        self.own = self._flown(flight.series(topics.POSITION, "position_ned", 3))
        self.true = self._flown(_errors.true_track(flight, self.own))
        self.placed = self.own[np.isfinite(self.own).all(axis=1)]
        launches = flight.series(topics.LAUNCH, "position_ned", 3)
        starts = np.vstack([launches[np.isfinite(launches).all(axis=1)], self.placed[:1], np.zeros((1, 4))])
        self.launch_ned: Array = starts[0, 1:]
        self.targets = {
            "pad": self._flown(flight.series(topics.PAD_STATE, "position_ned", 3)),
            "subject": self._flown(flight.series(topics.SUBJECT, "position_ned", 3)),
            "leader": self._flown(flight.series(topics.WING_ESTIMATE, "leader.position_ned", 3)),
        }
        self.routes = _errors.routes(flight) + self._circle()

    def off_target(self, name: str) -> Array:
        """Rows of time and distance: level from what is on the ground, and straight to a leader."""
        if name != "leader":
            return _errors.level(_errors.difference(self.own, self.targets[name]))
        way = self._flight.series(topics.WING_ESTIMATE, "leader.position_frd_m", 3)
        return self._flown(np.column_stack([way[:, 0], np.linalg.norm(way[:, 1:], axis=1)]))

    def off_route(self, track: Array) -> Array:
        """Rows of time and distance. A route that was broken off is not being followed."""
        return self.in_mission(_errors.off_route(track, self.routes))

    def in_mission(self, rows: Array) -> Array:
        """With NaN for the values from while the mission did not have the aircraft."""
        during = np.full(len(rows), not self._flight.counts[topics.SUPERVISOR.name])
        for start, end in self._flight.spells(topics.SUPERVISOR, "state", topics.State.MISSION):
            during |= (rows[:, 0] >= start) & (rows[:, 0] < end)
        return np.column_stack([rows[:, 0], np.where(during, rows[:, 1], np.nan)])

    def _flown(self, rows: Array) -> Array:
        return np.asarray(
            rows[(rows[:, 0] >= self._flight.start_s) & (rows[:, 0] <= self._flight.duration_s)]
        )

    def _circle(self) -> list[tuple[float, float, Array]]:
        """A plane's route is in its settings alone."""
        flight, mission = self._flight, self._flight.mission
        if mission.get("kind") != "circle":
            return []
        centre = self.launch_ned[:2] + numbers(mission.get("centre_m") or [0, 0], 2)
        if mission.get("centre_deg"):
            origins = [
                [origin.get("lat_deg"), origin.get("lon_deg")] for origin in flight.messages(topics.ORIGIN)
            ]
            degrees = [numbers(origins[-1] if origins else None, 2), numbers(mission["centre_deg"], 2)]
            if not (np.abs(degrees) <= (90, 180)).all():
                return []
            centre = np.array(LocalFrame(*degrees[0]).to_local(*degrees[1]))
        turns, (radius_m,) = np.linspace(0, 2 * math.pi, 181), numbers(mission.get("radius_m"), 1)
        points = centre + radius_m * np.column_stack([np.cos(turns), np.sin(turns)])
        spells = flight.spells(topics.SUPERVISOR, "state", topics.State.MISSION)
        return [(start, end, points) for start, end in spells if np.isfinite(points).all()]
