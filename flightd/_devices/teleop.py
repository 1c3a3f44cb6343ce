"""From the gamepad's state on the bus to the supervisor."""

import asyncio
import contextlib
import logging
from typing import Literal, Protocol

from control.teleop import Teleop
from drivers.vehicle import CommandError
from estimation.frames import euler_from_quaternion
from estimation.setpoints import VelocityTarget
from estimation.state import GamepadState
from flightd import topics
from flightd.bus import Bus
from flightd.topics import State

_log = logging.getLogger(__name__)

_PERIOD_S = 0.025  # half the supervisor's tick
_SILENT = "the gamepad has been silent for gamepad.silence_s: it is out of range, or a stick is held still"


class _Sticks(Protocol):
    def offer(self, target: VelocityTarget, moved: bool) -> None: ...

    def lose(self, problem: str) -> None: ...


class Supervisor(Protocol):
    """As much of it as a gamepad needs."""

    @property
    def state(self) -> State: ...

    @property
    def sticks(self) -> _Sticks: ...

    def command(self, order: Literal["start", "resume", "land"]) -> None: ...


async def fly_by_hand(bus: Bus, teleop: Teleop, supervisor: Supervisor) -> None:
    """Run for ever. A gamepad at rest is silent, so its target is renewed every tick."""
    loop, states = asyncio.get_running_loop(), bus.subscribe(topics.GAMEPAD, size=1000)
    while True:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_PERIOD_S):
                change = await states.get()
            assert isinstance(change, GamepadState)
            _obey(teleop.update(change), supervisor)
        state, attitude = bus.latest(topics.GAMEPAD), bus.latest(topics.ATTITUDE)
        if teleop.silent(loop.time()):
            supervisor.sticks.lose(_SILENT)
        elif teleop.ready and attitude is not None:
            yaw = euler_from_quaternion(attitude.ned_from_body)[2]
            supervisor.sticks.offer(teleop.target(loop.time(), yaw), teleop.moved)
        elif state is not None and not teleop.ready:
            supervisor.sticks.lose(
                state.problem or "the gamepad's sticks are not at rest; check gamepad.axes"
            )


def _obey(pressed: set[str], supervisor: Supervisor) -> None:
    try:
        if "land" in pressed:
            supervisor.command("land")
        elif "resume" in pressed:
            supervisor.command("start" if supervisor.state is State.STANDBY else "resume")
    except CommandError as error:
        _log.warning("The gamepad's button is ignored: %s", error)
