"""Whether anybody is in the way of a landing, and where else there is room. Places are north + east * j."""

import cmath
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import shapely

from estimation.frames import wrap_angle
from estimation.subject import SubjectState
from estimation.tracks import Track
from flightd.missions.flight import Flight

_AHEAD_S = 15.0  # they are taken to carry on for so long
_STILL_M_S, _STAYS_S = 0.7, 40.0
_SPREADS = 2.0
_RINGS, _BEARINGS = (1.0, 1.5, 2.0, 3.0), 16


class Bystanders:
    """Somebody who stood still is probably still there when the camera has turned away."""

    def __init__(self) -> None:
        self._standing: dict[int, tuple[float, Track]] = {}  # by id, with when each was last seen

    def see(self, t: float, tracks: Iterable[Track]) -> None:
        self._standing = {key: last for key, last in self._standing.items() if t - last[0] < _STAYS_S}
        for track in (track for track in tracks if not track.unseen_s):
            self._standing.pop(track.id, None)
            if math.hypot(*track.velocity_ned) < _STILL_M_S:
                self._standing[track.id] = t, replace(track, velocity_ned=(0.0, 0.0, 0.0))

    def standing(self) -> list[Track]:
        return [track for _, track in self._standing.values()]


class Clearing:
    def __init__(self, people: Iterable[Track | SubjectState], least_m: float) -> None:
        self._least_m, self._ways = least_m, []
        for person in people:
            place, velocity = np.array(person.position_ned[:2]), np.array(person.velocity_ned[:2])
            spread_m = math.sqrt(max(person.covariance[0][0], person.covariance[1][1]))
            keep_m = least_m + min(_SPREADS * spread_m, least_m)
            self._ways.append((shapely.LineString([place, place + velocity * _AHEAD_S]), keep_m))

    def is_clear(self, place: complex) -> bool:
        point = shapely.Point(place.real, place.imag)
        return all(way.distance(point) > keep_m for way, keep_m in self._ways)

    def nearest(self, home: complex, own: complex, allowed: Callable[[complex], bool]) -> complex:
        """Close round `home`, and on the aircraft's side of it. Failing that, it is below the aircraft."""
        for ring in _RINGS:
            turns = (math.tau * step / _BEARINGS for step in range(_BEARINGS))
            places = (home + cmath.rect(ring * self._least_m, turn) for turn in turns)
            if free := [place for place in places if self.is_clear(place) and allowed(place)]:
                return min(free, key=lambda place: abs(place - own))
        return own


async def land_aside(
    flight: Flight, room: Clearing, speed_m_s: float, subject: complex, askew: float
) -> None:
    """With the camera, which looks `askew` of the nose, towards the subject. It does not return."""
    home, (north, east, down) = complex(*flight.launch_ned[:2]), flight.position_ned

    def allowed(place: complex) -> bool:
        point = place.real, place.imag, down
        return math.dist(flight.airspace.fence.nearest_allowed(point)[:2], point[:2]) < 1e-6

    place = room.nearest(home, complex(north, east), allowed)
    flight.announce(f"Landing {abs(place - home):.0f} m from the launch point, to keep clear of people")
    await flight.go_to(
        (place.real, place.imag, down), speed_m_s, wrap_angle(cmath.phase(subject - place) - askew)
    )
    await flight.land()
