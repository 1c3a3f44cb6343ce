"""The truth of one flight, as arrays. Level places and velocities are north + east * j."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flightd.sim._referee.conduct import ALOFT_M
from flightd.sim._world import Array
from flightd.sim.settings import Fault

Places = NDArray[np.complex128]
Flags = NDArray[np.bool_]

_CONTACT_M = 0.01


class Instant(NamedTuple):
    t_s: float  # into the run
    place: complex
    velocity: complex
    up_m: float  # above the ground
    sink_m_s: float
    height_m: float  # above whatever it would land on
    floor_velocity: complex  # of that
    battery: float
    ours: bool  # flightd has it, in whatever mode
    following: bool  # flightd's setpoints
    located: bool  # it can see whatever its position comes from


@dataclass(frozen=True)
class Record:
    """One array for each field of `Instant`."""

    t_s: Array
    place: Places
    velocity: Places
    up_m: Array
    sink_m_s: Array
    height_m: Array
    floor_velocity: Places
    battery: Array
    ours: Flags
    following: Flags
    located: Flags

    @classmethod
    def of(cls, instants: Sequence[Instant]) -> "Record":
        return cls(*map(np.array, zip(*instants, strict=True)))

    @cached_property
    def airborne(self) -> Flags:
        return np.asarray(self.height_m > _CONTACT_M)

    @cached_property
    def hops(self) -> list[tuple[int, int]]:
        """From each lift-off that got clear of the ground to the next contact, or the end."""
        return [span for span in spans(self.airborne) if self.height_m[slice(*span)].max() > ALOFT_M]

    @cached_property
    def touchdowns(self) -> list[int]:
        """The first instant of each contact since it first flew, a bounce's too."""
        ends = (end for _, end in spans(self.airborne))
        return [end for end in ends if self.hops and self.hops[0][1] <= end < len(self.t_s)]

    def during(self, faults: Sequence[Fault]) -> Flags:
        """Whether any of these is in force."""
        in_force = [(self.t_s >= fault.at_s) & (self.t_s < fault.at_s + fault.for_s) for fault in faults]
        return np.asarray(np.any([np.zeros(len(self.t_s), bool), *in_force], axis=0))

    def at(self, t_s: float) -> int:
        return min(int(np.searchsorted(self.t_s, t_s)), len(self.t_s) - 1)


def spans(flags: Flags) -> Iterator[tuple[int, int]]:
    """The start and the end of each run that is true."""
    edges = np.flatnonzero(np.diff(flags.astype(int), prepend=0, append=0)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
