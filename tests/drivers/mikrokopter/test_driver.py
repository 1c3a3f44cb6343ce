"""The driver against the stand-in board and its pilot."""

import asyncio
import contextlib
import math
import re
import subprocess

import pytest

from drivers.links import make_link
from drivers.mikrokopter import replies, requests
from drivers.mikrokopter.board import Board
from drivers.mikrokopter.codec import parse
from drivers.mikrokopter.driver import MikrokopterVehicle
from drivers.mikrokopter.frames import Decoder
from drivers.mikrokopter.settings import MikrokopterSettings
from drivers.vehicle import RefusedError
from estimation.setpoints import ThrustTarget
from estimation.state import LinkBytes, LinkHealth, Odometry, Regime, VehicleStatus, VehicleText
from flightd.sim._mikrokopter.aircraft import Mikrokopter
from flightd.sim._mikrokopter.flight_ctrl import FlightCtrl
from flightd.sim._radio import DirectLink
from flightd.sim.settings import Fault, SimSettings
from tests.support.tools import FLIGHTD, free_port, in_virtual_time, now, on_real_io, running, until

SETTINGS = MikrokopterSettings(url="sim")
RADIO = {"latency_s": 0.008, "jitter_s": 0.001, "loss": 0, "corruption": 0}
BOTH_LAYOUTS = pytest.mark.parametrize("firmware", ["0.84", "2.12"])
PATH = [replies.Point(8.5 + index / 1000, 47.25, 12.5, heading_deg=360, tolerance_m=3) for index in range(4)]


class Stand:
    def __init__(self, pilot, radio, board, settings):
        wind = {"speed_m_s": 0, "gust_m_s": 0}
        sim = SimSettings(wind=wind, radio=RADIO | radio, mikrokopter={"tilt_deg": 0} | board)
        self.aircraft = Mikrokopter(sim, settings, lambda truth: None)
        if not pilot:
            self.aircraft.pilot.step = lambda now, dt: None
        self.link = DirectLink(self.aircraft.ports["serial"].up.send)
        self.aircraft.ports["serial"].deliver = self.link.deliver
        self.driver, self.published = MikrokopterVehicle(self.link, settings), []
        self.board, self.flight_ctrl = self.driver.board, self.aircraft.flight_ctrl

    def last(self, kind):
        return next((message for message in reversed(self.published) if isinstance(message, kind)), None)

    def sent(self, since=0.0):
        writes = [m for m in self.published if isinstance(m, LinkBytes) and m.outgoing and m.t >= since]
        return [(write.t, parse(frame)) for write in writes for frame in Decoder().feed(write.data)]

    async def handed_over(self):
        await until(lambda: (status := self.last(VehicleStatus)) and status.regime is Regime.OFFBOARD)

    async def steer(self, seconds, roll=0.0, pitch=0.0, thrust=1.0, yaw_rate=0.0):
        for _ in range(round(50 * seconds)):
            self.driver.send(ThrustTarget(now(), roll, pitch, thrust, yaw_rate))
            await asyncio.sleep(0.02)

    async def turns_at(self, deg_s):
        """The rate that the aircraft really settles on, in degrees a second."""
        await self.steer(1, yaw_rate=math.radians(deg_s))
        before = self.aircraft.airframe.yaw
        await self.steer(0.8, yaw_rate=math.radians(deg_s))
        return math.degrees(math.remainder(self.aircraft.airframe.yaw - before, math.tau)) / 0.8

    async def store(self, slot, yaw_gain):
        """As the vendor's tool would. It makes that slot the active one."""
        await until(lambda: self.board.motors_running is False)
        block = bytes([85, *[99] * 24, yaw_gain, *[99] * 65])
        assert await self.board.request(requests.WriteSettings(slot, block)) == replies.SettingsWritten(slot)

    def warnings(self):
        return [m.text for m in self.published if isinstance(m, VehicleText) and m.warning]


@contextlib.asynccontextmanager
async def stand(pilot=True, radio=None, settings=SETTINGS, **board):
    rig = Stand(pilot, radio or {}, board, settings)
    async with running(rig.aircraft.run()), running(rig.driver.run(rig.published.append)):
        await until(lambda: rig.last(VehicleStatus))
        yield rig


@BOTH_LAYOUTS
@in_virtual_time
async def test_every_sign_is_right_in_both_layouts(firmware):
    async with stand(firmware=firmware, navi_ctrl=firmware == "0.84") as rig:
        await rig.handed_over()
        await rig.steer(1.2, roll=0.1, pitch=-0.05, thrust=1.15, yaw_rate=0.5)
        truth, told = rig.aircraft.airframe.truth(now()), rig.last(Odometry)
        assert truth.roll_pitch_yaw[:2] == pytest.approx((0.1, -0.05), abs=0.035)
        assert told.roll_pitch_yaw[:2] == pytest.approx(truth.roll_pitch_yaw[:2], abs=0.01)
        assert rig.aircraft.airframe.yaw_rate == pytest.approx(0.5, rel=0.3) and truth.velocity_ned[2] < -0.3
        heights = [m.barometer_m for m in rig.published if isinstance(m, Odometry) and m.barometer_m]
        assert heights[-1] == pytest.approx(-truth.position_ned[2], abs=0.6)


@pytest.mark.parametrize(
    ("firmware", "counts", "units"),
    [
        ("0.84", 1, 1),
        ("0.84", -4, -6),
        ("0.84", 100, 117 + 150),
        ("2.12", 4, 0),
        ("2.12", -5, -1),
        ("2.12", 127, 118 + 123),
    ],
)
def test_the_stand_in_turns_as_the_firmware_does(firmware, counts, units):
    """Worked from fc.c with the factory's Gier_P, 6 and 4. A unit is 1/1220 of a degree every 2.048 ms."""
    board = FlightCtrl(firmware == "0.84", 57600, lambda data: None)
    board.sensed.sticks.switch = True
    old, new = requests.OldControl(yaw=counts, config=1), requests.Control(0, 0, -counts, 0, 0, 1)
    board.receive(0.0, (old if firmware == "0.84" else new).frame().encode())
    assert board.turn_deg_s(board.mixed()[2]) == pytest.approx(0.4002 * units, rel=1e-3)


@BOTH_LAYOUTS
@in_virtual_time
async def test_it_turns_at_the_rate_asked_from_a_creep_to_the_limit(firmware):
    async with stand(firmware=firmware, scale_error=0) as rig:
        await rig.handed_over()
        for deg_s in (0.15, -1, 5, -30, 90):
            assert await rig.turns_at(deg_s) == pytest.approx(deg_s, rel=0.02, abs=0.03)
        assert await rig.turns_at(1000) == pytest.approx({"0.84": 151.7, "2.12": 96.5}[firmware], rel=0.01)
        await rig.steer(0.1)  # what it could not give is not owed
        assert rig.flight_ctrl.mixed()[2] == 0
        assert not rig.flight_ctrl.harmed and not rig.warnings()


@in_virtual_time
async def test_the_yaw_gain_is_read_again_when_the_pilot_may_have_chosen_another_slot():
    async with stand(pilot=False, scale_error=0) as rig:
        await asyncio.sleep(1)
        rig.flight_ctrl.sensed.sticks.gas = 120
        await asyncio.sleep(0.5)
        rig.flight_ctrl.active_slot, rig.flight_ctrl.sensed.sticks.gas = 1, -120  # twice as lively
        await asyncio.sleep(3)
        assert sum(isinstance(message, requests.GetSettings) for _, message in rig.sent()) == 2
        del rig.aircraft.pilot.step
        await rig.handed_over()
        assert await rig.turns_at(30) == pytest.approx(30, rel=0.02)


@pytest.mark.parametrize(("yaw_gain", "deg_s"), [(20, 30), (1, 10), (0, 0)])
@in_virtual_time
async def test_the_yaw_gain_is_read_again_after_the_board_has_been_away(yaw_gain, deg_s):
    async with stand(pilot=False, scale_error=0) as rig:
        await asyncio.sleep(1)
        await rig.store(2, yaw_gain)
        rig.aircraft.inject(Fault(at_s=0, kind="link_outage", for_s=3))
        await asyncio.sleep(6)
        del rig.aircraft.pilot.step
        await rig.handed_over()
        assert await rig.turns_at(deg_s or 30) == pytest.approx(deg_s, rel=0.02)
        assert any("Gier_P is 0" in text for text in rig.warnings()) == (yaw_gain == 0)


@in_virtual_time
async def test_a_board_first_met_with_its_motors_running_is_not_asked_for_its_settings():
    rig = Stand(True, {}, {"scale_error": 0}, SETTINGS)
    async with running(rig.aircraft.run()):
        await until(lambda: rig.aircraft.armed)
        async with running(rig.driver.run(rig.published.append)):
            await rig.handed_over()
            assert await rig.turns_at(30) == pytest.approx(30, rel=0.02) and not rig.flight_ctrl.harmed


@pytest.mark.parametrize(("revision", "size"), [(84, 91), (107, 91), (85, 20)])
@in_virtual_time
async def test_no_gain_is_taken_from_settings_of_an_unknown_layout(revision, size):
    rig = Stand(False, {}, {}, SETTINGS)
    rig.flight_ctrl._slots[3], rig.flight_ctrl.turn_deg_s = bytes([revision] * size), lambda turn: 0.0
    async with running(rig.aircraft.run()), running(rig.driver.run(rig.published.append)):
        await asyncio.sleep(2)
    (warning,) = rig.warnings()
    assert "unknown layout: set vehicle.yaw_deg_s_per_count" in warning


@in_virtual_time
async def test_a_configured_yaw_scale_is_obeyed_and_a_board_that_differs_is_reported():
    async with stand(settings=MikrokopterSettings(url="sim", yaw_deg_s_per_count=1.2), scale_error=0) as rig:
        await rig.handed_over()
        assert await rig.turns_at(30) == pytest.approx(15, rel=0.05)
        assert rig.warnings() == ["vehicle.yaw_deg_s_per_count is 1.2, but the board's settings give 0.6"]


@in_virtual_time
async def test_control_at_50_hz_leaves_at_once_and_a_burst_sends_only_the_newest():
    async with stand() as rig:
        await rig.handed_over()
        await rig.steer(0.5)
        began, dropped = now(), rig.flight_ctrl.dropped
        await rig.steer(6)
        times = [t for t, message in rig.sent(began) if isinstance(message, requests.OldControl)]
        assert times == pytest.approx([began + index / 50 for index in range(300)], abs=1e-4)
        assert rig.flight_ctrl.dropped - dropped <= 3
        assert now() - rig.last(Odometry).t < 0.06  # the streams outlive their four seconds

        began = now()
        for count in range(1, 30):
            rig.board.steer((count, 0, 0, 120))
        await asyncio.sleep(0.02)
        assert [m.nick for _, m in rig.sent(began) if isinstance(m, requests.OldControl)] == [1, 29]


@BOTH_LAYOUTS
@in_virtual_time
async def test_an_old_lean_is_not_kept_alive_and_the_sticks_go_back_at_the_end(firmware):
    async with stand(firmware=firmware) as rig:
        await rig.handed_over()
        await rig.steer(1.5, pitch=-0.2)
        await asyncio.sleep(0.5)
        nick, _, _, gas = rig.flight_ctrl.mixed()
        assert rig.flight_ctrl.obeying and abs(nick) < 0.5 and gas < rig.flight_ctrl.sensed.sticks.gas + 100
    await asyncio.sleep(0.1)
    assert not rig.flight_ctrl.obeying


@in_virtual_time
async def test_nothing_counts_before_the_handover_and_a_low_gas_stick_is_reported():
    async with stand() as rig:
        with pytest.raises(RefusedError, match="pilot"):
            await rig.driver.arm()
        await rig.steer(2, pitch=0.3)
        assert not any(
            message.config for _, message in rig.sent() if isinstance(message, requests.OldControl)
        )
        await rig.handed_over()
        await rig.steer(3, thrust=2.0)
        assert "raise it" in rig.last(VehicleText).text and rig.last(Odometry).thrust < 1.7


@in_virtual_time
async def test_what_is_unsafe_is_refused_with_the_motors_running_or_unheard():
    unsafe = [
        requests.GetSettings(1),
        requests.WriteSettings(1, b"U"),
        requests.ChooseSettings(2),
        requests.WriteMixer(1, "X", (0,) * 64),
        requests.TestMotors((9,) * 16),
        requests.WriteMotorConfig(1, (0,) * 8),
        requests.SetCompass(1.0),
        requests.Reset(),
    ]
    async with stand(pilot=False) as rig:
        await asyncio.sleep(1)  # at rest, the driver reads the settings itself
        rig.flight_ctrl.sensed.motors_on, started = True, now()
        await asyncio.sleep(0.3)
        for request in unsafe:
            with pytest.raises(RefusedError):
                await rig.board.request(request)
        with pytest.raises(RefusedError, match="motors run"):
            await rig.board.write_waypoints(PATH)
        assert not rig.flight_ctrl.harmed and not any(message.danger for _, message in rig.sent(started))

        rig.flight_ctrl.sensed.motors_on = False
        await until(lambda: rig.board.motors_running is False)
        rig.aircraft.inject(Fault(at_s=0, kind="link_outage"))
        await asyncio.sleep(1.2)
        with pytest.raises(RefusedError, match="may be running"):
            await rig.board.request(unsafe[0])


@in_virtual_time
async def test_every_request_is_answered_on_a_lossy_link():
    async with stand(pilot=False, radio={"loss": 0.08}) as rig:
        ask = rig.board.request
        block = (await ask(requests.GetSettings(2))).block[:91]
        assert await ask(requests.WriteSettings(4, block)) == replies.SettingsWritten(4)
        assert (await ask(requests.GetSettings(4))).block.startswith(block)
        assert isinstance(await ask(requests.ChooseSettings(1)), replies.SettingsChosen)
        assert (await ask(requests.WriteMixer(1, "Hexa", (3,) * 64))).stored
        assert await ask(requests.GetMixer()) == replies.Mixer(1, "Hexa", (3,) * 64)
        assert (await ask(requests.WriteMotorConfig(2, (7,) * 8))).ok
        assert (await ask(requests.GetMotorConfig(2))).block == (7,) * 8
        for _ in range(4):  # motors that turn for a test are not taken for running
            assert await ask(requests.TestMotors((20,) * 16)) == replies.MotorTestDone()
            await asyncio.sleep(0.2)
        assert (await ask(requests.GetLabel(9))).text.startswith("Voltage")
        assert (await ask(requests.GetMenuPage(3))).page == 3
        assert "MikroKopter" in (await ask(requests.StreamDisplay(interval_s=0.5))).text
        assert isinstance(await ask(requests.GetControl()), requests.StoredOldControl)
        for _ in range(3):
            await ask(requests.SetSerialChannels((-5,) * 12))
        assert (await ask(requests.GetChannels())).channels[13] == -5

        with pytest.raises(RefusedError, match="navi_ctrl"):
            await ask(requests.GetErrorText())
        async with rig.board.navi_ctrl():
            assert await ask(requests.TestLink(513)) == replies.Echo(513)
            assert await ask(requests.GetErrorText()) == replies.ErrorText("No Error")
            assert await ask(requests.AccessParameter(True, 1, -90)) == replies.Parameter(1, -90)
        await rig.board.write_waypoints(PATH)
        stored = await rig.board.read_waypoints()
        assert [(p.index, p.longitude_deg, p.height_m) for p in stored] == [
            (index + 1, point.longitude_deg, 12.5) for index, point in enumerate(PATH)
        ]
        with pytest.raises(RefusedError, match="waypoint 32"):
            await rig.board.write_waypoints(PATH * 8)
        assert not rig.aircraft.navi_ctrl.points
        await until(lambda: rig.board.health().up, 5)  # and it finds its way back to the FlightCtrl


@in_virtual_time
async def test_link_health_counts_control_frames_and_needs_no_reply_to_fail():
    async with stand(radio={"loss": 0.05}) as rig:
        await rig.handed_over()
        await rig.steer(10)
        health = rig.last(LinkHealth)
        assert health.control_loss == pytest.approx(0.1, abs=0.04) and 0.02 < health.loss < 0.25
        assert health.round_trip_s < health.smoothed_round_trip_s == pytest.approx(0.028, abs=0.006)
        rig.aircraft.inject(Fault(at_s=0, kind="link_outage", for_s=4))
        await rig.steer(3.5)
        health = rig.last(LinkHealth)
        assert not health.up and "silent" in health.problem and health.control_loss > 0.25
        await until(lambda: rig.last(LinkHealth).up, 4)


@on_real_io
async def test_serve_puts_the_stand_in_on_a_terminal():
    camera = f"--set=sim.serve_camera=127.0.0.1:{free_port()}"
    command = [*FLIGHTD, "sim", "hold", "--serve", camera, "--set=sim.camera.rate_hz=1"]
    process = await asyncio.create_subprocess_exec(*command, stderr=subprocess.PIPE)
    try:
        board = Board(make_link(re.search(r"/dev/pts/\d+", (await process.stderr.readline()).decode())[0]))
        async with running(board.run()):
            await until(lambda: board.motors_running)
            assert str(board.version) == "0.84a" and board.has_navi_ctrl
    finally:
        process.kill()
        await process.wait()
