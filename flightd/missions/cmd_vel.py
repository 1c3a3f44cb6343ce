"""Flight by another program's velocities, which come as ROS 2 Twists."""

import cmath
from pathlib import Path
from typing import Literal, cast

from drivers.ros2._twist import FRESH_S
from estimation.frames import euler_from_quaternion
from estimation.inputs import InputError, Positive
from estimation.setpoints import PositionTarget, Setpoint, VelocityTarget
from estimation.state import Airframe, Position
from flightd import topics
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.missions.base import MissionSettings, PlainMission
from flightd.missions.flight import Flight


class CmdVelSettings(MissionSettings):
    kind: Literal["cmd_vel"] = "cmd_vel"
    height_m: Positive = 2.0  # of the take-off
    idle_s: Positive = 30.0  # with no Twist for this long, the mission ends

    @property
    def flies_at_m(self) -> float:
        return self.height_m


class CmdVel(PlainMission):
    settings = CmdVelSettings
    on_page = False
    airframe = Airframe.MULTIROTOR
    setpoints = frozenset({PositionTarget, VelocityTarget})
    sees = None

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        self._settings = cast(CmdVelSettings, config.mission)

    async def fly(self, flight: Flight) -> None:
        idle_s = 0.0

        def step(now: float, dt: float, own: Position) -> Setpoint | None:
            nonlocal idle_s
            if (asked := flight.latest(topics.CMD_VEL, FRESH_S)) is None:
                idle_s += dt
                return None if idle_s > self._settings.idle_s else VelocityTarget(now)
            idle_s, (forward, right, down) = 0.0, asked.velocity_frd
            nose = euler_from_quaternion(flight.ned_from_body)[2]
            level = complex(forward, right) * cmath.rect(1, nose if asked.heading is None else asked.heading)
            return VelocityTarget(asked.t, (level.real, level.imag, down), yaw_rate=asked.yaw_rate)

        await flight.take_off(self._settings.height_m)
        flight.announce("Following cmd_vel")
        await flight.steer(step, topics.CMD_VEL)

    @classmethod
    def check(cls, config: Tables) -> None:
        if config.fleet is None:
            raise InputError("fleet: missing. cmd_vel comes over Zenoh, so give a name and an endpoint.")
        config.limits.check_height("mission.height_m", cast(CmdVelSettings, config.mission).height_m)
