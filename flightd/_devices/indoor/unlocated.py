"""Flight by hand, on an aircraft whose position nobody knows."""

import math

from control.limits import Limits
from drivers.vehicle import Publish, RefusedError, TiltVehicle
from estimation.frames import quaternion_from_euler
from estimation.setpoints import Setpoint, TiltTarget, VelocityTarget
from estimation.state import Attitude, Odometry, Stamped


class UnlocatedVehicle:
    """A `Vehicle` that publishes no position. A velocity only sets the lean, so it drifts with the wind."""

    accepts: frozenset[type[Setpoint]] = frozenset({VelocityTarget})
    response_s = 2.0
    self_reliant = False

    def __init__(
        self, aircraft: TiltVehicle, limits: Limits, full_speed_m_s: float, max_tilt_deg: float
    ) -> None:
        self._aircraft, self._yaw = aircraft, 0.0
        self._tilt_per_m_s = math.radians(max_tilt_deg) / min(full_speed_m_s, limits.speed_m_s)
        self.take_control, self.arm = aircraft.take_control, aircraft.arm
        self.take_off, self.land = aircraft.take_off, aircraft.land

    async def run(self, publish: Publish) -> None:
        def relay(message: Stamped) -> None:
            publish(message)
            if isinstance(message, Odometry):
                self._yaw = message.roll_pitch_yaw[2]
                publish(Attitude(message.t, quaternion_from_euler(*message.roll_pitch_yaw), (0.0, 0.0, 0.0)))

        await self._aircraft.run(relay)

    async def return_home(self) -> None:
        raise RefusedError("with no position there is no way home")

    def send(self, setpoint: Setpoint) -> None:
        assert isinstance(setpoint, VelocityTarget)
        north, east, down = setpoint.velocity_ned
        cos, sin = (self._tilt_per_m_s * part for part in (math.cos(self._yaw), math.sin(self._yaw)))
        roll, pitch = cos * east - sin * north, -cos * north - sin * east
        self._aircraft.send(TiltTarget(setpoint.t, roll, pitch, -down, setpoint.yaw_rate))
