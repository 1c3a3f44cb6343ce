"""A gamepad whose thumbs are the scenario's faults."""

import asyncio
import struct
from collections.abc import Sequence

from drivers.links import Receive
from flightd.sim.settings import Fault

_BUTTON, _AXIS, _INITIAL = 1, 2, 0x80
_PRESS_S = 0.2


class ScriptedGamepad:
    """A `Link` that gives the bytes of Linux's joystick interface."""

    name = "the simulator's gamepad"

    def __init__(self, faults: Sequence[Fault]) -> None:
        self.problem: str | None = None
        self._faults = faults
        self._receive: Receive = lambda data: None

    def send(self, data: bytes) -> None:
        """It takes nothing."""

    async def run(self, receive: Receive) -> None:
        self._receive = receive
        self._plug_in()
        for fault in self._faults:
            asyncio.get_running_loop().call_later(fault.at_s, self.inject, fault)
        await asyncio.Event().wait()

    def inject(self, fault: Fault) -> None:
        later = asyncio.get_running_loop().call_later
        if fault.kind == "gamepad_unplugged":
            self.problem = "no such device"
            later(fault.for_s, self._plug_in)
        elif fault.kind == "stick":
            self._event(_AXIS, fault.number, round(32767 * fault.value))
            later(fault.for_s, self._event, _AXIS, fault.number, 0)
        elif fault.kind == "button":
            self._event(_BUTTON, fault.number, 1)
            later(
                fault.for_s if "for_s" in fault.model_fields_set else _PRESS_S,
                self._event,
                _BUTTON,
                fault.number,
                0,
            )

    def _plug_in(self) -> None:
        self.problem = None
        for axis in range(8):  # the triggers rest at one end, and the sticks a little off their centres
            self._event(_AXIS | _INITIAL, axis, -32767 if axis in (2, 5) else 900)

    def _event(self, kind: int, number: int, value: int) -> None:
        if self.problem is None:
            self._receive(struct.pack("=IhBB", 0, value, kind, number))
