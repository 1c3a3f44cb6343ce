"""Watches one aircraft from its take-off until it disarms, and gives the verdict on the daemon."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimation.state import Airframe
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.sim._radio import Port
from flightd.sim._referee import harm
from flightd.sim._referee.conduct import Conduct
from flightd.sim._referee.findings import Finding, disabling, last_disabling, tally
from flightd.sim._referee.record import Instant, Record
from flightd.sim._stand_in import StandIn
from flightd.sim._world import Truth
from flightd.topics import Event


class Referee:
    def __init__(self, config: Config, aircraft: StandIn, mocap: Port | None) -> None:
        self.conduct = Conduct(config, aircraft, mocap)
        self._config, self._aircraft = config, aircraft
        self._by_sight = config.navigation.mode == "pad"
        self._loop = asyncio.get_running_loop()
        self._started = self._loop.time()
        self._instants: list[Instant] = []

    def see(self, truth: Truth, located: bool) -> None:
        """`located` is false while the pad that the position comes from is out of view."""
        self.conduct.look()
        aircraft, place, velocity = self._aircraft, truth.position_ned, truth.velocity_ned
        self._instants.append(
            Instant(
                truth.t - self._started,
                complex(*place[:2]),
                complex(*velocity[:2]),
                -place[2],
                velocity[2],
                aircraft.height_m,
                aircraft.floor_velocity,
                aircraft.battery,
                aircraft.flown_by == "flightd",
                aircraft.following and aircraft.flown_by == "flightd",
                located,
            )
        )

    def verdict(self, around: harm.Surroundings, events: Sequence[Event], completed: bool) -> dict[str, Any]:
        """Harm that follows a disabling fault is "not judged" yet: that takes a second flight."""
        config, record = self._config, Record.of(self._instants)
        faults = [fault for fault in config.sim.faults if fault.at_s <= self._loop.time() - self._started]
        harms = list(harm.of_any_aircraft(record, config, around))
        if MISSIONS[config.mission.kind].airframe is Airframe.MULTIROTOR:
            orders = [replace(event, t=event.t - self._started) for event in events]
            harms += harm.of_a_multirotor(record, config, around, orders, completed)

        def weighed(finding: Finding) -> Finding:
            if finding.at_s < self.conduct.first_command_at - self._started:  # it had been silent so far
                return replace(finding, verdict="no worse than silence")
            fault = last_disabling(faults, finding.at_s, self._by_sight)
            return finding if fault is None else replace(finding, verdict="not judged", after_fault=fault)

        disabled_s = min((fault.at_s for fault in faults if disabling(fault, self._by_sight)), default=np.inf)
        seconds, sound = np.diff(record.t_s, prepend=0.0) * record.airborne, record.t_s < disabled_s
        return {
            "faults_injected": len(faults),
            **tally([*self.conduct.findings, *map(weighed, harms)]),
            "faults": [fault.model_dump(exclude_unset=True) for fault in faults],
            "judged": {
                "airborne_s": round(float(seconds.sum()), 2),
                "flown_by_flightd_s": round(float(seconds[record.ours].sum()), 2),
                "outright_s": round(float(seconds[sound].sum()), 2),
                "against_silence_s": 0.0,
                "touchdowns": len(record.touchdowns),
                "touchdowns_outright": int(sound[record.touchdowns].sum()),
                "touchdowns_against_silence": 0,
            },
        }
