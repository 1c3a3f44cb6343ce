"""Every setpoint's last stop: it is slowed to the limits, kept inside the fence, sent and recorded."""

import asyncio

from control.fence import FenceError
from control.limits import Limits, is_finite
from drivers.vehicle import Aiming, CommandError, Vehicle
from estimation.frames import Vec3
from estimation.setpoints import Aim, Setpoint, VelocityTarget
from estimation.state import Position
from estimation.wings import WingTarget
from flightd import topics
from flightd.airspace import Airspace
from flightd.bus import Bus
from flightd.supervisor._checks import Causes, setpoint_causes
from flightd.supervisor._homing import Homing

_POSITION_AGE_S = 1.0
_LOOK_S = 0.05


class Steering:
    def __init__(self, bus: Bus, vehicle: Vehicle, limits: Limits) -> None:
        self._bus, self._vehicle, self._limits = bus, vehicle, limits
        self._record_asked = bus.sink(topics.ASKED_POSITION, topics.ASKED_VELOCITY, topics.ASKED_WING)
        self._record_sent = bus.sink(
            topics.SENT_POSITION, topics.SENT_VELOCITY, topics.SENT_LANDING, topics.SENT_GIMBAL
        )
        self.too_late = False  # the link is so slow that steering home would overshoot
        self._vetted: Setpoint | None = None
        self._homing: Homing | None = None
        self._homeward = VelocityTarget(0.0)
        self.begin(0.0, (0.0, 0.0, 0.0))

    def begin(self, now: float, launch_ned: Vec3) -> None:
        self.airspace, self._launch_ned = Airspace(self._limits, launch_ned), launch_ned
        self.forget(now)

    def forget(self, now: float) -> None:
        """Whatever the mission asked until now."""
        self._asked: Setpoint | WingTarget = VelocityTarget(now)

    def submit(self, setpoint: Setpoint | WingTarget) -> None:
        self._asked = setpoint
        self._record_asked(setpoint)

    def vet(self, now: float) -> Causes:
        """What is wrong with the mission's newest setpoint. Only one that has just passed is ever sent."""
        self._vetted = None
        accepted = self._vehicle.accepts - {WingTarget}
        causes = dict(setpoint_causes(now, self._asked, accepted, self._limits, self._launch_ned))
        if causes.keys() <= {"setpoint_limited"} and not isinstance(self._asked, WingTarget):
            try:
                self._vetted = self._guarded(self._asked)
            except FenceError as error:
                causes["setpoint_invalid"] = f"the mission is heading for a point that is {error}"
        yield from causes.items()

    def breach(self, *, landing: bool) -> Causes:
        position = self._bus.latest(topics.POSITION)
        if position is not None and (how := self.airspace.breach(position.position_ned, landing=landing)):
            yield "fence_breached", f"the aircraft is {how}"

    def follow_mission(self, now: float) -> None:
        self._send(self._vetted or VelocityTarget(now))
        self._vetted = None

    def follow_sticks(self, target: VelocityTarget) -> None:
        self._send(self._guarded(target))

    def stand_still(self, now: float) -> None:
        """Unless it is on its way home round the fence."""
        homing = self._homing is not None and now - self._homeward.t < 2 * _LOOK_S
        self._send(self._guarded(self._homeward) if homing else VelocityTarget(now))

    def aim(self, target: Aim) -> None:
        if isinstance(self._vehicle, Aiming) and is_finite(target):
            self._vehicle.aim(target)
            self._record_sent(target)

    @property
    def homing(self) -> bool:
        return self._homing is not None

    async def fly_home(self) -> None:
        """Until it is above the launch point. With no fresh position it waits."""
        loop = asyncio.get_running_loop()
        self._homing = homing = Homing(self.airspace, self._limits, self._vehicle.response_s)
        try:
            while not homing.arrived:
                if (own := self._fresh_position(loop.time())) is not None:
                    self._homeward = homing.step(loop.time(), own)
                await asyncio.sleep(_LOOK_S)
        except FenceError as error:
            raise CommandError(f"the way home is {error}") from error
        finally:
            self._homing = None

    def _fresh_position(self, now: float) -> Position | None:
        status, position = self._bus.latest(topics.STATUS), self._bus.latest(topics.POSITION)
        return (
            position
            if status
            and status.navigating
            and not self.too_late
            and position
            and now - position.t < _POSITION_AGE_S
            else None
        )

    def _guarded(self, setpoint: Setpoint) -> Setpoint:
        setpoint, own = self._limits.clamp(setpoint), self._bus.latest(topics.POSITION)
        return setpoint if own is None else self.airspace.guard(setpoint, own, self._vehicle.response_s)

    def _send(self, setpoint: Setpoint) -> None:
        self._vehicle.send(setpoint)
        self._record_sent(setpoint)
