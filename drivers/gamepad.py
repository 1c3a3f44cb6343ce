"""A gamepad through Linux's joystick interface, as /dev/input/js0."""

import asyncio
import os
import struct
from dataclasses import replace

from drivers.links import Link, Receive
from drivers.links._base import Reconnecting, read_descriptor
from drivers.tasks import together
from drivers.vehicle import Publish
from estimation.state import GamepadState

_EVENT = struct.Struct("=IhBB")  # milliseconds, value, type, number
_BUTTON, _AXIS, _INITIAL = 0x01, 0x02, 0x80
_LOOK_S = 0.02


class JoystickDevice(Reconnecting):
    """A `Link` that only reads. It is opened again when the gamepad is plugged back in."""

    def send(self, data: bytes) -> None:
        """A gamepad is told nothing."""

    async def _serve(self, receive: Receive) -> None:
        descriptor = os.open(self.name, os.O_RDONLY | os.O_NONBLOCK)
        try:
            self.problem = None
            await read_descriptor(descriptor, receive)
        finally:
            os.close(descriptor)

    def _explain(self, error: OSError) -> str:
        denied = isinstance(error, PermissionError)
        return super()._explain(error) + ("; add this user to the input group" if denied else "")


class Gamepad:
    """Publishes its state at every change, so a state's `t` is when the gamepad was last heard.

    The kernel tells the whole state, in events marked initial, when the device opens. It does so again in
    place of its queue of 64 events if that overflows.
    """

    def __init__(self, link: Link) -> None:
        self._link, self._pending = link, b""
        self._state = GamepadState(0.0, f"nothing has come from {link.name}")
        self._seen_up: set[int] = set()  # a button that is already down when the device opens is not a press

    async def run(self, publish: Publish) -> None:
        publish(replace(self._state, t=asyncio.get_running_loop().time()))
        await together(self._link.run(lambda data: self._receive(data, publish)), self._watch(publish))

    def _receive(self, data: bytes, publish: Publish) -> None:
        data = self._pending + data
        whole = len(data) - len(data) % _EVENT.size
        self._pending, now = data[whole:], asyncio.get_running_loop().time()
        axes, buttons = list(self._state.axes), set(self._state.buttons)
        for _, value, kind, number in _EVENT.iter_unpack(data[:whole]):
            if kind & ~_INITIAL == _AXIS:
                axes += [0.0] * (number + 1 - len(axes))
                axes[number] = max(value / 32767, -1.0)
            elif kind & ~_INITIAL == _BUTTON and not value:
                buttons.discard(number)
                self._seen_up.add(number)
            elif kind == _BUTTON or (kind == _BUTTON | _INITIAL and number in self._seen_up):
                buttons.add(number)
            if kind == _BUTTON:  # a press and its release may come in one read
                publish(GamepadState(now, None, tuple(axes), tuple(sorted(buttons))))
        self._state = GamepadState(now, None, tuple(axes), tuple(sorted(buttons)))
        publish(self._state)

    async def _watch(self, publish: Publish) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            problem = self._link.problem and f"cannot read {self._link.name}: {self._link.problem}"
            if problem and problem != self._state.problem:
                self._state, self._pending = GamepadState(asyncio.get_running_loop().time(), problem), b""
                self._seen_up.clear()
                publish(self._state)
