"""Truth, and the random processes that the stand-ins share. Local metres are on WGS 84's tangent plane."""

import math
import zlib
from dataclasses import dataclass

import numpy as np
import pymap3d
from numpy.typing import NDArray

Array = NDArray[np.float64]

OTHER_SEED = 1_000_000  # added for each further aircraft, or they would share their errors


@dataclass(frozen=True, slots=True)
class Truth:
    t: float
    position_ned: tuple[float, float, float]
    velocity_ned: tuple[float, float, float]
    roll_pitch_yaw: tuple[float, float, float]
    rates_frd: tuple[float, float, float]
    gimbal: tuple[float, float, float] | None = None  # its roll, pitch and yaw from north


class Track:
    """Where the aircraft really was."""

    def __init__(self, started: float) -> None:
        self.started = started
        self._rows: list[tuple[float, ...]] = []

    def add(self, truth: Truth) -> None:
        self._rows.append(
            (truth.t, *truth.position_ned, *truth.velocity_ned, *map(math.degrees, truth.roll_pitch_yaw))
        )

    def times(self) -> Array:
        return np.array([row[0] for row in self._rows])

    def positions(self) -> Array:
        return np.array(self._rows).reshape(-1, 10)[:, 1:4]

    def positions_at(self, times: Array) -> Array:
        rows = np.array(self._rows)
        return np.column_stack([np.interp(times, rows[:, 0], rows[:, axis]) for axis in (1, 2, 3)])

    def yaws_at(self, times: Array) -> Array:
        rows = np.array(self._rows)
        return np.asarray(np.interp(times, rows[:, 0], np.unwrap(np.radians(rows[:, 9]))))

    def as_csv(self) -> str:
        """About ten rows a second."""
        lines = ["t_s,north_m,east_m,down_m,v_north_m_s,v_east_m_s,v_down_m_s,roll_deg,pitch_deg,yaw_deg"]
        due = -math.inf
        for t, *values in self._rows:
            if t >= due:
                due = t + 0.099
                lines.append(",".join(f"{value:.3f}" for value in (t - self.started, *values)))
        return "\n".join([*lines, ""])


@dataclass(frozen=True, slots=True)
class Site:
    """The place where the aircraft stands at the start."""

    lat_deg: float
    lon_deg: float

    def to_ne(self, lat_deg: Array | float, lon_deg: Array | float) -> Array:
        north, east, _ = pymap3d.geodetic2ned(lat_deg, lon_deg, 0.0, self.lat_deg, self.lon_deg, 0.0)
        return np.stack([north, east], axis=-1)

    def to_degrees(self, north: float, east: float) -> tuple[float, float]:
        lat, lon, _ = pymap3d.ned2geodetic(north, east, 0.0, self.lat_deg, self.lon_deg, 0.0)
        return float(lat), float(lon)


def generator(seed: int, part: str) -> np.random.Generator:
    """Each part draws from its own stream, so that changing one leaves the others as they were."""
    return np.random.default_rng([seed, zlib.crc32(part.encode())])


class Wander:
    """Smooth noise with a given spread that forgets itself over `period_s`: a sum of random sinusoids."""

    def __init__(self, rng: np.random.Generator, spreads: list[float], period_s: float) -> None:
        shape = len(spreads), 12
        self._amplitudes = np.array(spreads) * math.sqrt(2 / shape[1])
        self._rates = np.exp(rng.uniform(math.log(0.2), math.log(4.0), shape)) / period_s
        self._phases = rng.uniform(0, math.tau, shape)

    def at(self, t: float) -> list[float]:
        return list((self._amplitudes * np.sin(self._rates * t + self._phases).sum(axis=1)).tolist())
