"""What the two sources share: the change of axes, and the account of how it is going."""

import asyncio
import math
from typing import Protocol

import numpy as np

from drivers.links import Link
from drivers.links._limit import Limited
from drivers.optitrack.settings import MocapSettings
from drivers.vehicle import Publish
from estimation.frames import Quaternion, Vec3, multiply, quaternion_from_euler, rotation_matrix, vec3
from estimation.state import LinkBytes, LinkHealth, Pose

_LIMIT_PER_S = 2000, 4_000_000  # datagrams and bytes

_FRESH_S = 0.5
_REPORT_S = 0.25
_PATIENCE_S = 3.0  # the opening exchange looks like several faults


class Mocap(Protocol):
    async def run(self, publish: Publish) -> None:
        """For ever, publish each tracked `Pose`, with `LinkHealth` and `LinkBytes`."""


class Source:
    def __init__(self, link: Link, settings: MocapSettings) -> None:
        self._link, self._common = Limited(link, *_LIMIT_PER_S), settings
        self._publish: Publish = lambda message: None
        self._body_from_aircraft = quaternion_from_euler(0, 0, math.radians(settings.nose_deg))
        self._reports = self._packets = self._dropped = self._noise_bytes = 0
        self._pose_at = self._complained_at = -math.inf
        self._complaint: str | None = None

    @property
    def _now(self) -> float:
        return asyncio.get_running_loop().time()

    def _record(self, data: bytes, *, outgoing: bool = False) -> None:
        self._publish(LinkBytes(self._now, outgoing, data))

    def _drop(self, data: bytes, why: str) -> None:
        self._dropped, self._noise_bytes = self._dropped + 1, self._noise_bytes + len(data)
        self._complain(why)

    def _complain(self, why: str) -> None:
        self._complaint, self._complained_at = why, self._now

    def _to_ned(self, vector: Vec3) -> Vec3:
        """Both of Motive's frames are right-handed, so this also serves a quaternion's vector part."""
        x, y, z = vector
        return (x, z, -y) if self._common.up_axis == "y" else (x, -y, -z)

    def _deliver(self, t: float, pivot_ned: Vec3, ned_from_body: Quaternion) -> None:
        ned_from_aircraft = multiply(ned_from_body, self._body_from_aircraft)
        centre = np.array(pivot_ned) - rotation_matrix(ned_from_aircraft) @ self._common.pivot_frd_m
        self._pose_at = self._now
        self._publish(Pose(t - self._common.latency_s, vec3(centre), ned_from_aircraft))

    async def _report(self, silence: str, round_trip_s: float | None = None) -> None:
        """Publish the health, then wait until it is due again."""
        up, problem = self._now - self._pose_at < _FRESH_S, None
        self._reports += 1
        if not up and self._reports < _PATIENCE_S / _REPORT_S and not self._link.problem:
            problem = "motion capture has not given a pose yet"
        elif not up:
            problem = self._complaint if self._now - self._complained_at < 2 else silence
            problem = (
                f"cannot open {self._link.name}: {self._link.problem}" if self._link.problem else problem
            )
        dropped = self._dropped + self._link.dropped
        self._publish(
            LinkHealth(self._now, up, problem, self._packets, self._noise_bytes, round_trip_s, None, dropped)
        )
        await asyncio.sleep(_REPORT_S)
