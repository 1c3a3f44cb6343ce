"""The fixed-wing parts in a closed loop, over MAVLink bytes and rendered pixels, without the daemon."""

import asyncio

from drivers.mavlink import _plane
from drivers.mavlink._session import Session
from drivers.mavlink.codec import dialect
from drivers.mavlink.leader import LeaderListener, LeaderSettings
from drivers.mavlink.settings import MavlinkSettings
from drivers.tasks import together
from estimation.formation import WingFilter, WingFilterSettings
from estimation.state import Attitude, Origin, Position
from estimation.wings import AirData
from flightd.config import CameraConfig
from flightd.sim._plane.air import Air
from flightd.sim._plane.aircraft import Arduplane
from flightd.sim._plane.lights import LedLens
from flightd.sim._plane.settings import Lights, Trainer
from flightd.sim._radio import DirectLink, Port
from flightd.sim._world import generator
from flightd.sim.settings import SCENARIOS, Radio
from tests.support.tools import now, until
from vision.camera import Mount
from vision.led_pose import LedLocator, LedSettings
from vision.pattern_file import load_pattern

MOUNT = Mount(pitch_deg=-2.0, position_frd_m=(0.0, 0.0, -0.15))
CAMERA = CameraConfig(source="sim", calibration=SCENARIOS / "trainer-camera.yaml", mount=MOUNT)
LEDS = load_pattern(SCENARIOS / "trainer-leds.toml")
BETWEEN_AIRCRAFT = Radio(latency_s=0.06, jitter_s=0.02, loss=0.1)
RATES_HZ = {"ATTITUDE": 25, "LOCAL_POSITION_NED": 10, "GLOBAL_POSITION_INT": 10, "VFR_HUD": 10}
RATES_HZ |= {"EXTENDED_SYS_STATE": 1, "EKF_STATUS_REPORT": 1, "GPS_GLOBAL_ORIGIN": 0.5}


class Crew:
    """Estimates from one autopilot's messages, and sends it what `steer` makes of each estimate."""

    def __init__(self, link):
        self.link, self.session = link, Session(link, MavlinkSettings(url="sim"))
        self.filter = WingFilter(WingFilterSettings(), MOUNT.body_from_camera, MOUNT.position_frd_m)
        self.steer = self.forward = lambda anything: None
        self.log, self.estimates = [], []

    async def run(self):
        self.session.start(self._take)
        await together(self.link.run(self._receive), self._ask(), self._tick())

    def _receive(self, data):
        for packet in self.session.receive(data):
            self.forward(packet.raw)
            if packet.type == "VFR_HUD":
                for air in _plane.air_data(packet.message, now()):
                    self._take(air)

    def _take(self, message):
        if isinstance(message, Attitude | Position | AirData | Origin):
            self.filter.add(message)
            self.log.append(message)

    async def _ask(self):
        await until(lambda: self.session.up)
        for name, rate_hz in RATES_HZ.items():
            number = getattr(dialect, f"MAVLINK_MSG_ID_{name}")
            await self.session.command(name, dialect.MAV_CMD_SET_MESSAGE_INTERVAL, number, 1e6 / rate_hz)
        while True:
            self.session.ping()
            await asyncio.sleep(1)

    async def _tick(self):
        while True:
            estimate = self.filter.estimate(now())
            target = estimate and self.steer(estimate)
            await asyncio.sleep(0.05)  # as if the supervisor's tick had just been missed
            if target:
                self.estimates.append(estimate)
                self.log.append(target)
                self.session.send(_plane.attitude_target(target, self.session.target))


class Flown:
    """A stand-in and its crew."""

    def __init__(self, sim, air=None, **trainer):
        self.truths = []
        self.aircraft = Arduplane(sim, Trainer(**trainer), air or Air(sim), self.truths.append)
        port = self.aircraft.ports["mavlink"]
        self.crew = Crew(DirectLink(port.up.send))
        port.deliver = self.crew.link.deliver

    async def run(self):
        await together(self.aircraft.run(), self.crew.run())


class Watch:
    """The radio and the camera by which a follower's crew knows its leader's."""

    def __init__(self, sim, own, leader, truths):
        self.radio = Port(BETWEEN_AIRCRAFT, sim.seed, "leader", leader.session.send_raw)
        link = DirectLink(self.radio.up.send)
        self.radio.deliver, leader.forward = link.deliver, self.radio.down.send
        self.listener = LeaderListener(link, LeaderSettings(url="sim"))
        self.dark, self.frames, self.poses = False, 0, 0
        self._sim, self._filter, self._truths = sim, own.filter, truths
        self._lens = LedLens(CAMERA, LEDS, sim.camera, Lights(), generator(sim.seed, "lens"))
        self._locator = LedLocator(LEDS, CAMERA.lens, MOUNT, LedSettings())

    async def run(self):
        await together(self.listener.run(self._filter.add), self._film())

    async def _film(self):
        rng, camera = generator(self._sim.seed, "shutter"), self._sim.camera
        late_s = rng.normal(0, camera.latency_error_s)
        while True:
            await asyncio.sleep(0.04)
            if not self.dark and (truths := self._truths()) and rng.random() > camera.loss:
                t = truths[0].t + late_s + rng.normal(0, camera.jitter_s)
                asyncio.get_running_loop().call_later(0.06, self._look, t, self._lens.render(*truths))

    def _look(self, t, picture):
        self.frames += 1
        if pose := self._locator.locate(t, picture, self._filter.expect(t)):
            self.poses += 1
            self._filter.add(pose)


class Pair:
    """Two stand-ins in the same air. The leader starts 100 m north of home, flying east."""

    def __init__(self, sim, follower_start, **follower):
        self.air = Air(sim)
        other = sim.model_copy(update={"seed": sim.seed + 1_000_000})
        self.leader = Flown(other, self.air, start={"north_m": 100, "heading_deg": 90})
        self.own = Flown(sim, self.air, start=follower_start, **follower)
        self.watch = Watch(sim, self.own.crew, self.leader.crew, self._newest)

    async def run(self):
        await together(self.leader.run(), self.own.run(), self.watch.run())

    def _newest(self):
        count = min(len(self.own.truths), len(self.leader.truths))
        return count and (self.own.truths[count - 1], self.leader.truths[count - 1])
