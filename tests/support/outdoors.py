"""`flightd serve` with its page, for a browser; and a poor network between the two."""

import asyncio
import contextlib
import selectors
import socket
import time
from concurrent.futures import Future, ThreadPoolExecutor

from flightd._tools.report import make_report
from flightd.sim import virtual_time
from flightd.sim.settings import Fault
from flightd.web._app import showing
from flightd.web._front import Front
from tests.support.service import serving
from tests.support.tools import now, until


class _Pace:
    """Virtual time that keeps up with the clock. A busy machine delays the page, and never the flight."""

    def __init__(self, selector):
        self._selector = selector
        self.set(1.0)
        selector.select = self._select

    def set(self, speed):
        self._speed, self._from = speed, (time.monotonic(), self._selector.now)

    def _select(self, timeout):
        wait_s = max(self._selector.now + timeout - self._due(), 0.0) / self._speed
        ready = selectors.SelectSelector.select(self._selector, wait_s)
        self._selector.now += min(max(self._due() - self._selector.now, 0.0), timeout) if ready else timeout
        return ready

    def _due(self):
        return self._from[1] + (time.monotonic() - self._from[0]) * self._speed


class Station:
    """For the test's thread. The service runs on another."""

    def __init__(self, field, pace, url):
        self.field, self.url = field, url
        self._loop, self._pace = asyncio.get_running_loop(), pace

    def call(self, function, *arguments, **options):
        async def run():
            return function(*arguments, **options)

        return asyncio.run_coroutine_threadsafe(run(), self._loop).result(120)

    def latest(self, topic):
        return self.call(lambda: self.field.service.daemon.bus.latest(topic))

    def inject(self, kind, **details):
        self.call(self.field.inject, kind, **details)

    @contextlib.contextmanager
    def hurrying(self):
        self.call(self._pace.set, 8.0)
        yield
        self.call(self._pace.set, 1.0)

    @contextlib.contextmanager
    def camera_suffering(self, kind):
        faults = self.field.rig._camera._faults
        faults.append(Fault(at_s=0, kind=kind))
        yield
        faults.pop()

    @contextlib.contextmanager
    def link_cut(self):
        ports = self.field.aircraft.ports.values()
        for cut in (True, False):
            for channel in (channel for port in ports for channel in (port.up, port.down)):
                channel.cut = cut
            if cut:
                yield


@contextlib.contextmanager
def station(folder, scenario, *overrides):
    async def serve(ready, stop):
        async with serving(folder, scenario, "mission.start=operator", *overrides) as field:
            service = field.service
            await until(lambda: service.daemon)
            front = Front(service.daemon, field.root / service.flights.current, service)
            service.on_standby = front.show
            listener = socket.create_server(("127.0.0.1", 0))
            async with showing(front, listener, service.flights, make_report) as url:
                pace = _Pace(asyncio.get_running_loop()._jumping)
                ready.set_result(Station(field, pace, url))
                await until(stop.done, now() + 3600)
                pace.set(1000.0)

    with _beside(lambda *both: virtual_time.run(serve(*both))) as made:
        yield made


class Network:
    """One bottleneck each way for all connections, with a queue that never drops."""

    def __init__(self, bits_per_s, delay_s):
        self.url, self.stalled, self.bytes_down = None, False, 0
        self._bytes_per_s, self._delay_s = bits_per_s / 8, delay_s
        self._free_at = {"up": 0.0, "down": 0.0}

    async def join(self, port, reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            await asyncio.sleep(2 * self._delay_s)  # the handshake
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(
                self._carry("up", reader, far_writer), self._carry("down", far_reader, writer)
            )

    async def _carry(self, way, reader, writer):
        """Like TCP, a connection keeps a round trip's worth on its way, and so shares the line."""
        packets = asyncio.Queue(int(2 * self._delay_s * self._bytes_per_s / 1400) + 2)

        async def deliver():
            with contextlib.closing(writer):
                while (packet := await packets.get())[1]:
                    await asyncio.sleep(packet[0] - now())
                    await until(lambda: not self.stalled, 600)
                    writer.write(packet[1])

        delivering, data = asyncio.create_task(deliver()), True
        while data:
            data = await reader.read(1400)
            self.bytes_down += len(data) * (way == "down")
            self._free_at[way] = max(self._free_at[way], now()) + (len(data) + 52) / self._bytes_per_s
            await packets.put((self._free_at[way] + self._delay_s, data))
        await delivering


@contextlib.contextmanager
def network(url, bits_per_s=1e9, delay_s=0.0):
    """`delay_s` is each way."""

    async def relay(ready, stop):
        made, port = Network(bits_per_s, delay_s), int(url.rstrip("/").rpartition(":")[2])
        server = await asyncio.start_server(lambda *ends: made.join(port, *ends), "127.0.0.1")
        made.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
        ready.set_result(made)
        await until(stop.done, 3600)
        server.close()

    with _beside(lambda *both: asyncio.run(relay(*both))) as made:
        yield made


@contextlib.contextmanager
def _beside(run):
    """Runs `run(ready, stop)` on a thread, and yields what it makes ready."""
    ready, stop = Future(), Future()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(run, ready, stop)
        running.add_done_callback(lambda _: ready.done() or ready.set_exception(running.exception()))
        try:
            yield ready.result()
        finally:
            stop.set_result(None)
        running.result()
