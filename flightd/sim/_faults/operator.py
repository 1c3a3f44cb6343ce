"""The person at the page, whose orders are among the scenario's faults."""

import asyncio
import logging
from collections.abc import Sequence

from drivers.vehicle import CommandError
from flightd.sim.settings import Fault
from flightd.supervisor import Supervisor
from flightd.topics import State

_log = logging.getLogger(__name__)

_PATIENCE_S = 35.0  # longer than any random fault


async def give_orders(supervisor: Supervisor, faults: Sequence[Fault]) -> None:
    """A hold is resumed after its `for_s`."""
    orders = [(fault.at_s, fault.order) for fault in faults if fault.kind == "order"]
    orders += [(f.at_s + f.for_s, "resume") for f in faults if f.kind == "order" and f.order == "hold"]
    loop = asyncio.get_running_loop()
    started = loop.time()
    for at_s, order in sorted(orders):
        await asyncio.sleep(started + at_s - loop.time())
        try:
            supervisor.shut_down() if order == "stop" else supervisor.command(order)
        except CommandError as error:
            _log.info("The order to %s is refused: %s", order, error)


async def lose_patience(supervisor: Supervisor, after_s: float) -> None:
    """A random fault can leave the daemon rightly waiting for a person, who in the end stops it."""
    await asyncio.sleep(after_s)
    waited_s = 0.0
    while waited_s < _PATIENCE_S:
        await asyncio.sleep(1.0)
        waited_s = waited_s + 1 if supervisor.state in (State.STANDBY, State.RELEASED) else 0.0
    supervisor.shut_down()
