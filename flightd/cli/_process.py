"""What a process that flies owes its signals and its service manager."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Callable

from drivers.ticks import SWITCH_S
from drivers.vehicle import CommandError
from flightd import topics
from flightd._service.systemd import Notifier
from flightd.daemon import Daemon
from flightd.topics import State

_log = logging.getLogger("flightd")

_STALLED_S = 0.5


def settle() -> None:
    """Call it once, when all is loaded."""
    gc.freeze()  # a full collection over Numba's and SciPy's objects would cost the loop several ticks
    sys.setswitchinterval(SWITCH_S)


async def keep_notifying(current: Callable[[], Daemon], notifier: Notifier, *, lasting: bool) -> None:
    """Until cancelled. Health is the control tick's alone: with no aircraft, the daemon is well, and waits.

    Between two flights there is no tick, and a `lasting` process is well as long as its loop turns.
    """
    loop = asyncio.get_running_loop()

    def healthy() -> bool:
        supervisor = current().supervisor
        if supervisor.state is not State.FINISHED:
            return loop.time() - supervisor.ticked_at < _STALLED_S
        if not lasting:
            notifier.stopping()
        return lasting

    def status() -> str:
        said = current().bus.latest(topics.SUPERVISOR)
        return (said and said.waiting_for) or current().supervisor.state

    await notifier.run(healthy, status)
    await asyncio.Event().wait()


def handle_signals(
    current: Callable[[], Daemon | None], shut_down: Callable[[], None], notifier: Notifier
) -> None:
    def stop() -> None:
        notifier.stopping()
        shut_down()

    def start() -> None:
        try:
            if (daemon := current()) is None:
                raise CommandError("the daemon is starting")
            daemon.supervisor.command("start")
        except CommandError as error:
            _log.warning("Cannot start: %s", error)

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGUSR1, start)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number is not signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:  # respect nohup
            loop.add_signal_handler(number, stop)
