"""What aircraft tell each other, and what we make of it. It has no clock and does no I/O."""

import math
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from pydantic import BaseModel, Field

from estimation.clock import LONG_WINDOW_S, ClockMap
from estimation.geodesy import LocalFrame
from estimation.inputs import Fraction, Latitude, Longitude
from estimation.state import Origin
from flightd.topics import Peer, State

_T = TypeVar("_T")
_Time = Annotated[float, Field(ge=0, le=1e10)]
_Metres = Annotated[float, Field(ge=-1e6, le=1e6)]
_Speed = Annotated[float, Field(ge=-200, le=200)]

_LONGEST_TRIP_S = 2.0
_BYTES_PER_S, _BURST_BYTES = 200_000, 2_000_000
_LEAST_BYTES = 1000  # that any message counts as


class Envelope(BaseModel, Generic[_T]):
    """Unknown fields are ignored, so that a later release can add some."""

    run: _Time  # another one means that the daemon has started again
    sent_s: _Time  # since it started
    age_s: _Time  # of the message, when it was sent
    message: _T


class Motion(BaseModel):
    origin_deg: tuple[Latitude, Longitude] | None  # indoors all share the room's frame
    position_ne: tuple[_Metres, _Metres]
    height_m: _Metres  # above its own launch point: two receivers can disagree by metres on altitude
    velocity_ned: tuple[_Speed, _Speed, _Speed]
    yaw: Annotated[float, Field(ge=-math.tau, le=math.tau)]


class Presence(BaseModel):
    state: State
    battery: Fraction | None
    motion: Motion | None
    echo: tuple[str, _Time] | None  # one peer in turn, and its last `sent_s` plus the time since we heard it


@dataclass
class _Heard:
    t: float
    presence: Presence


class Correspondent:
    """One other aircraft."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._run: float | None = None
        self._clock = ClockMap(LONG_WINDOW_S)
        self._heard: _Heard | None = None
        self._sent_minus_arrival_s = 0.0
        self._allowance, self._allowed_at = float(_BURST_BYTES), -math.inf

    def may_send(self, size: int, now: float) -> bool:
        """Whether it has kept to its share of our time."""
        self._allowance = min(self._allowance + (now - self._allowed_at) * _BYTES_PER_S, _BURST_BYTES)
        self._allowed_at, cost = now, max(size, _LEAST_BYTES)
        if allowed := cost <= self._allowance:
            self._allowance -= cost
        return allowed

    def measured_at(self, envelope: Envelope[_T], arrival: float) -> float:
        """On our clock, and never after its arrival."""
        if envelope.run != self._run:
            self._run, self._clock = envelope.run, ClockMap(LONG_WINDOW_S)
        self._sent_minus_arrival_s = envelope.sent_s - arrival
        return self._clock.to_local(envelope.sent_s, arrival) - envelope.age_s

    def hear(self, t: float, presence: Presence) -> None:
        self._heard = _Heard(t, presence)

    def observe_round_trip(self, seconds: float) -> None:
        if 0 <= seconds < _LONGEST_TRIP_S:
            self._clock.observe_round_trip(seconds)

    def echo(self, now: float) -> tuple[str, float] | None:
        return (self.name, round(min(now + self._sent_minus_arrival_s, 1e10), 4)) if self._heard else None

    def as_peer(self, now: float, lost_s: float, origin: Origin | None, launch_down_m: float) -> Peer | None:
        """In our local frame, as if it had been launched from our level. None until it has been heard."""
        if self._heard is None:
            return None
        t, said = self._heard.t, self._heard.presence
        motion, lost = said.motion, now - t > lost_s
        if motion is None or (motion.origin_deg is None) != (origin is None):
            return Peer(t, self.name, said.state, lost, said.battery)
        place = motion.position_ne
        if motion.origin_deg is not None and origin is not None:
            degrees = LocalFrame(*motion.origin_deg).to_geodetic(*place)
            place = LocalFrame(origin.lat_deg, origin.lon_deg).to_local(*degrees)
        position = *place, launch_down_m - motion.height_m
        return Peer(t, self.name, said.state, lost, said.battery, position, motion.velocity_ned, motion.yaw)
