"""An AR.Drone whose navdata thins out and then stops, in forward flight."""

import asyncio
import math

import pytest

from flightd.sim._ardrone.firmware import HOVERING, LANDED
from flightd.topics import State
from tests.support.card import actions, lab_card
from tests.support.tools import in_virtual_time, now, until


class Thinned:
    """Passes on one datagram in each `period_s`."""

    def __init__(self, deliver):
        self.period_s, self.passed = 0.0, [-math.inf]
        self._deliver = deliver

    def __call__(self, data):
        if now() - self.passed[-1] >= self.period_s:
            self.passed.append(now())
            self._deliver(data)


@in_virtual_time
async def test_it_flies_on_at_5_hz_then_hovers_then_lands_blind_and_stays_down(tmp_path):
    async with lab_card(tmp_path, 'vehicle.navdata="full"') as flight:
        drone, frame, port = flight.drone, flight.drone.airframe, flight.stage.aircraft.ports["navdata"]

        def cruising():
            return -frame.down > 0.7 and abs(frame.level_velocity) > 0.2

        await flight.reach(State.MISSION)
        await until(cruising)
        port.deliver = navdata = Thinned(port.deliver)
        await asyncio.sleep(0.5)
        assert len(navdata.passed) > 45  # the stand-in steps at 100 Hz

        navdata.period_s, navdata.passed = 0.195, [now()]
        for _ in range(60):
            await asyncio.sleep(0.1)
            assert flight.supervisor.state is State.MISSION
            assert abs(frame.level_velocity) < 0.5 and -frame.down == pytest.approx(0.9, abs=0.15)
        assert len(navdata.passed) == pytest.approx(30, abs=2)

        await until(cruising, 5)
        navdata.period_s, lost_at, lost_over = math.inf, now(), frame.level
        await until(lambda: drone.stage == HOVERING, 0.5)
        await flight.reach(State.HOLD, 1.5)
        await until(lambda: drone.stage == LANDED, 15)
        assert now() - lost_at > 10 and abs(frame.level - lost_over) < 0.8 and not drone.emergency

        navdata.period_s = 0.0
        summary = await flight.summary()
        assert drone.stage == LANDED
    assert summary["outcome"] == "aborted" and actions(summary)[0] == ("link_lost", "hold")
