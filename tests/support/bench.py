"""The real MAVLink driver against the stand-in autopilot, with the wire open to inspection."""

import contextlib

from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.mavlink.driver import MavlinkVehicle
from drivers.mavlink.settings import MavlinkSettings
from flightd.sim._ardupilot.aircraft import Arducopter
from flightd.sim._px4.aircraft import Px4
from flightd.sim._radio import DirectLink
from flightd.sim.settings import Fault, SimSettings
from tests.support.tools import now, running, until

IDEAL = {
    "booted_s": 60,
    "wind": {"speed_m_s": 0, "gust_m_s": 0},
    "radio": {"loss": 0, "corruption": 0, "jitter_s": 0},
    "navigation": {"position_m": 0, "height_m": 0, "tilt_deg": 0, "yaw_deg": 0},
}
STEERING = {
    mav.MAV_CMD_DO_SET_MODE,
    mav.MAV_CMD_COMPONENT_ARM_DISARM,
    mav.MAV_CMD_NAV_TAKEOFF,
}


def packed(message, system=1, component=1, version=2):
    return message.pack(mav.MAVLink(None, system, component), force_mavlink1=version == 1)


def heartbeat(kind=mav.MAV_TYPE_QUADROTOR, autopilot=mav.MAV_AUTOPILOT_ARDUPILOTMEGA, mode=0, armed=False):
    return mav.MAVLink_heartbeat_message(kind, autopilot, 1 | 128 * armed, mode, mav.MAV_STATE_STANDBY, 3)


class Wire:
    """A simulated aircraft and the link to it. `lose_up` and `lose_down` choose messages to drop."""

    def __init__(self, settings):
        self.sent = []  # (time, message), from the driver
        self.lose_up = self.lose_down = lambda message: False
        self.link = DirectLink(self._up)
        self.aircraft = (Px4 if settings.firmware == "px4" else Arducopter)(settings, lambda truth: None)
        self.aircraft.ports["mavlink"].deliver = self._down
        self.copter = self.aircraft.copter

    @property
    def height_m(self):
        return -self.copter.airframe.down

    @property
    def speed_m_s(self):
        return abs(self.copter.airframe.level_velocity)

    def inject(self, kind, **details):
        self.aircraft.inject(Fault(at_s=0, kind=kind, **details))

    def tell_autopilot(self, message):
        """As a ground station on another of its ports would."""
        self.aircraft.autopilot.receive(packed(message, 255, 190))

    def commands(self, command, since=0.0):
        return [m for t, m in self.sent if t >= since and getattr(m, "command", None) == command]

    def setpoints(self, since=0.0):
        return [m for t, m in self.sent if t >= since and m.get_type() == "SET_POSITION_TARGET_LOCAL_NED"]

    def steering(self, since=0.0):
        """Everything sent that could move the aircraft."""
        return self.setpoints(since) + [m for command in STEERING for m in self.commands(command, since)]

    def _up(self, data):
        messages = mav.MAVLink(None).parse_buffer(data)
        self.sent += [(now(), message) for message in messages]
        if not self.lose_up(messages[0]):
            self.aircraft.ports["mavlink"].up.send(data)

    def _down(self, data):
        with contextlib.suppress(mav.MAVError):
            if self.lose_down(mav.MAVLink(None).decode(bytearray(data))):
                return
        self.link.deliver(data)


class Bench(Wire):
    def __init__(self, sim, stations, vehicle):
        super().__init__(SimSettings(**IDEAL | sim))
        self.published = []
        self.driver = MavlinkVehicle(self.link, MavlinkSettings(url="sim", **vehicle), stations)

    def all(self, kind, since=0.0):
        return [message for message in self.published if isinstance(message, kind) and message.t >= since]

    def last(self, kind):
        return next((message for message in reversed(self.published) if isinstance(message, kind)), None)

    async def hover(self, height_m=10.0):
        await self.driver.take_control()
        await self.driver.arm()
        await self.driver.take_off(height_m)


@contextlib.asynccontextmanager
async def bench(sim=None, stations=(), **vehicle):
    """A connected driver, with its message rates set."""
    rig = Bench(sim or {}, stations, vehicle)
    rates = 8 - rig.aircraft.needs_stream  # PX4's heartbeat has none
    async with running(rig.aircraft.run(), rig.driver.run(rig.published.append)):
        await until(lambda: len(rig.commands(mav.MAV_CMD_SET_MESSAGE_INTERVAL)) >= rates and now() > 3)
        yield rig
