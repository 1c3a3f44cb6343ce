"""Steers a multirotor that smooths its setpoints, keeps its place without them, and takes off by itself."""

from drivers.mavlink._guidance import SLOWEST_CLIMB_M_S, Pace, velocity_message
from drivers.mavlink._session import Session
from drivers.mavlink.codec import dialect
from drivers.vehicle import CommandError, RefusedError
from estimation.setpoints import VelocityTarget

_LIFT_OFF_S = 6.0  # the motors spool up for 3.3 s, and an idle aircraft disarms after 10


class Guided:
    def __init__(self, session: Session) -> None:
        self._session = session

    async def prepare(self) -> None:
        """Its mode can be entered at any time."""

    def send(self, target: VelocityTarget, pace: Pace) -> None:
        self._session.send_control(velocity_message(target, self._session.target))

    async def take_off(self, height_m: float, pace: Pace) -> None:
        session = self._session
        # Someone else's setpoint can cancel it on the ground, silently. A second command works.
        if not (await self._lift_off(height_m) or await self._lift_off(height_m)):
            raise CommandError("the autopilot agreed to take off, but stayed on the ground")
        await session.until(lambda: not session.telemetry.taking_off, height_m / SLOWEST_CLIMB_M_S + 10)

    async def _lift_off(self, height_m: float) -> bool:
        session = self._session

        def airborne() -> bool:
            return session.status.airborne

        try:
            await session.command(
                "take off", dialect.MAV_CMD_NAV_TAKEOFF, *[0] * 6, height_m, settled=airborne
            )
        except RefusedError:
            # When only the acknowledgement was lost, the repeat is refused and the aircraft still climbs.
            if not session.status.armed or not await session.until(airborne, _LIFT_OFF_S):
                raise
        return await session.until(airborne, _LIFT_OFF_S)
