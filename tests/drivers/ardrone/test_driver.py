import asyncio
import contextlib
import math
import re

import pytest

from drivers.ardrone.driver import ArdroneVehicle
from drivers.ardrone.settings import ArdroneSettings
from drivers.vehicle import NoAnswerError, RefusedError
from estimation.setpoints import TiltTarget
from estimation.state import LinkBytes, LinkHealth, Odometry, VehicleStatus
from flightd.sim._ardrone.aircraft import Ardrone
from flightd.sim._ardrone.firmware import HOVERING, LANDED, LANDING
from flightd.sim._radio import DirectLink
from flightd.sim.settings import Fault, SimSettings
from tests.support.tools import in_virtual_time, now, running, until

SIM = SimSettings(
    heading_deg=0,
    wind={"speed_m_s": 0, "gust_m_s": 0},
    radio={"baud": 10**7, "latency_s": 0.003, "loss": 0.05},
)
FLY, TOGGLE = 1 << 9, 1 << 8


class Rig:
    def __init__(self, **settings):
        self.aircraft, self.published = Ardrone(SIM, lambda truth: None, None), []
        self.drone, self.frame = self.aircraft.firmware, self.aircraft.firmware.airframe
        self.settings = ArdroneSettings(url="sim", **settings)

    def new_driver(self):
        links = [DirectLink(self.aircraft.ports[name].up.send) for name in ("at", "navdata", "config")]
        for name, link in zip(("at", "navdata", "config"), links, strict=True):
            self.aircraft.ports[name].deliver = link.deliver
        self.driver = ArdroneVehicle(*links, self.settings)
        return self.driver.run(self.published.append)

    def last(self, kind):
        return next((message for message in reversed(self.published) if isinstance(message, kind)), None)

    def sent(self, name, since=0.0):
        """The arguments of each such command."""
        text = b"".join(
            m.data for m in self.published if isinstance(m, LinkBytes) and m.outgoing and m.t >= since
        )
        return re.findall(rf"AT\*{name}=\d+,?([^\r]*)", text.decode())

    def outage(self, seconds):
        self.aircraft.inject(Fault(at_s=0, kind="link_outage", for_s=seconds))

    async def ready(self):
        await asyncio.sleep(0.5)
        await until(lambda: self.last(VehicleStatus) and self.last(VehicleStatus).navigating, 30)

    async def hover(self):
        await self.driver.take_control()
        await self.driver.arm()
        await self.driver.take_off(1)

    async def steer(self, seconds, roll=0.0, pitch=0.0, climb=0.0, turn=0.0):
        for _ in range(round(seconds / 0.03)):
            self.driver.send(TiltTarget(now(), roll, pitch, climb, turn))
            await asyncio.sleep(0.03)


@contextlib.asynccontextmanager
async def connected(**settings):
    rig = Rig(**settings)
    async with running(rig.aircraft.run(), rig.new_driver()):
        await rig.ready()
        yield rig


@pytest.mark.parametrize(
    ("settings", "channel", "rate_hz"), [({}, "1", 15), ({"camera": "front", "navdata": "full"}, "0", 100)]
)
@in_virtual_time
async def test_from_bootstrap_it_is_configured_through_a_lossy_link(settings, channel, rate_hz):
    async with connected(max_tilt_deg=20, **settings) as rig:
        began = now()
        await asyncio.sleep(4)
        assert rig.drone.config["video:video_channel"] == channel
        assert float(rig.drone.config["control:euler_angle_max"]) == pytest.approx(math.radians(20), abs=1e-3)
        assert sum(isinstance(m, Odometry) and m.t > began for m in rig.published) > 0.85 * 4 * rate_hz
        assert rig.sent("REF") == []


@in_virtual_time
async def test_a_setting_that_is_acknowledged_but_not_taken_keeps_it_on_the_ground(caplog):
    class Stubborn(dict):
        def __setitem__(self, key, value):
            super().__setitem__(key, "0" if key == "video:video_channel" else value)

    rig = Rig()
    rig.drone.config = Stubborn(rig.drone.config)
    async with running(rig.aircraft.run(), rig.new_driver()):
        await asyncio.sleep(20)
    assert "acknowledged video:video_channel = 1, but has 0" in caplog.text
    assert not rig.last(VehicleStatus).navigating


@in_virtual_time
async def test_a_whole_flight_with_each_axis_the_right_way_round():
    async with connected() as rig:
        await rig.hover()
        assert rig.drone.stage == HOVERING and max(abs(rig.drone.trim_error)) < math.radians(1)
        began = now()
        await rig.steer(2, roll=0.05, pitch=-0.1, climb=0.3)
        assert len(rig.sent("REF", since=began)) == pytest.approx(60, abs=2)
        assert rig.frame.truth(0).roll_pitch_yaw[:2] == pytest.approx((0.05, -0.1), abs=0.012)
        assert rig.frame.down_velocity == pytest.approx(-0.3, abs=0.03)
        velocity = rig.frame.level_velocity
        assert rig.last(Odometry).velocity_m_s == pytest.approx((velocity.real, velocity.imag), abs=0.15)
        await rig.steer(1, turn=0.5)
        assert rig.frame.yaw_rate == pytest.approx(0.5, abs=0.01)
        await rig.driver.arm()
        assert rig.sent("FTRIM", since=began) == []
        await rig.driver.land()
        await until(lambda: not rig.last(VehicleStatus).armed, 10)


@in_virtual_time
async def test_an_old_movement_is_never_kept():
    async with connected() as rig:
        await rig.hover()
        await rig.steer(1, pitch=-0.1)
        stopped = now()
        await asyncio.sleep(2)
        assert set(rig.sent("PCMD", since=stopped + 0.25)) == {"0,0,0,0,0"} and rig.drone.stage == HOVERING


@pytest.mark.parametrize("gap_s", [0.4, 1.5, 6])
@in_virtual_time
async def test_it_flies_on_after_a_gap_in_the_wifi(gap_s):
    async with connected() as rig:
        await rig.hover()
        rig.outage(gap_s)
        await asyncio.sleep(gap_s + 2.5)
        assert rig.last(LinkHealth).up and rig.drone.stage == HOVERING
        await rig.steer(1.5, pitch=-0.1)
        assert rig.frame.level_velocity.real > 0.5 and rig.sent("COMWDG", since=now() - 4)


@in_virtual_time
async def test_a_drone_that_landed_unheard_is_not_launched_again():
    async with connected() as rig:
        await rig.hover()
        rig.outage(20)
        await until(lambda: rig.drone.stage == LANDED)
        landed = now()
        await asyncio.sleep(20)
        assert rig.drone.stage == LANDED and not any(
            int(bits) & FLY for bits in rig.sent("REF", since=landed)
        )
        assert rig.last(LinkHealth).up and not rig.last(VehicleStatus).armed


@in_virtual_time
async def test_the_drone_s_own_landing_is_a_failsafe_and_is_not_fought():
    async with connected() as rig:
        await rig.hover()
        rig.drone.battery = 0.04
        await until(lambda: rig.drone.stage == LANDING)
        await asyncio.sleep(0.3)
        assert (rig.last(VehicleStatus).mode, rig.last(VehicleStatus).failsafe) == ("LAND", True)
        assert not int(rig.sent("REF")[-1]) & FLY


@in_virtual_time
async def test_an_emergency_is_cleared_only_when_asked_and_without_a_take_off():
    async with connected() as rig:
        await rig.hover()
        assert not any(int(bits) & TOGGLE for bits in rig.sent("REF"))
        rig.drone.cut_motors()
        await asyncio.sleep(3)
        assert rig.drone.emergency and not rig.last(VehicleStatus).armed
        with pytest.raises(RefusedError, match="emergency"):
            await rig.driver.take_off(1)
        for _ in range(2):  # the second must not toggle it on again
            await rig.driver.set_emergency(False)
            await asyncio.sleep(3)
            assert not rig.drone.emergency and rig.drone.stage == LANDED


@in_virtual_time
async def test_the_toggle_cuts_the_motors_when_asked_and_is_never_sent_blind():
    async with connected() as rig:
        await rig.hover()
        rig.outage(1.5)
        await asyncio.sleep(0.5)
        with pytest.raises(NoAnswerError):
            await rig.driver.set_emergency(True)
        await asyncio.sleep(3)
        assert not any(int(bits) & TOGGLE for bits in rig.sent("REF"))
        await rig.driver.set_emergency(True)
        await asyncio.sleep(2)
        assert rig.drone.emergency and rig.frame.on_ground


@in_virtual_time
async def test_a_new_driver_leaves_a_flying_drone_alone_until_told_and_is_then_obeyed():
    rig = Rig()
    async with running(rig.aircraft.run()):
        async with running(rig.new_driver()):
            await rig.ready()
            await rig.hover()
        await asyncio.sleep(0.01)
        restarted = now()
        async with running(rig.new_driver()):
            await asyncio.sleep(5)
            assert rig.sent("[A-Z_]+", since=restarted) == [] and rig.last(VehicleStatus).airborne
            assert rig.last(LinkHealth).vehicle_uptime_s == math.inf
            await rig.driver.take_control()
            await asyncio.sleep(12)
            assert rig.drone.stage == HOVERING
            await rig.driver.land()


@in_virtual_time
async def test_foreign_and_old_datagrams_are_counted_and_dropped():
    async with connected() as rig:
        before, deliver = rig.last(LinkHealth).dropped, rig.aircraft.ports["navdata"].deliver
        old = next(
            m.data
            for m in reversed(rig.published)
            if isinstance(m, LinkBytes) and len(m.data) > 100 and not m.outgoing
        )
        count = len(rig.published)
        for data in (b"", b"hello", old[:-1], old):
            deliver(data)
        assert all(isinstance(message, LinkBytes) for message in rig.published[count:])
        await asyncio.sleep(0.3)
        assert rig.last(LinkHealth).dropped >= before + 4


@in_virtual_time
async def test_link_health():
    async with connected() as rig:
        await rig.hover()
        await rig.steer(10)
        health = rig.last(LinkHealth)
        assert 0.01 < health.loss < 0.1 and 0 < health.control_loss < 0.15
        assert 0.006 < health.smoothed_round_trip_s < 0.12


@in_virtual_time
async def test_a_new_driver_is_obeyed_though_its_first_commands_are_lost():
    rig = Rig()
    async with running(rig.aircraft.run()):
        async with running(rig.new_driver()):
            await asyncio.sleep(120)
        rig.aircraft.ports["at"].up.cut = True
        async with running(rig.new_driver()):
            await asyncio.sleep(0.2)
            rig.aircraft.ports["at"].up.cut = False
            await rig.ready()
            await rig.hover()
            assert now() < 135 and rig.frame.down < -0.5
