"""A gamepad whose thumbs are the scenario's faults."""

import asyncio
import itertools
import struct
from collections.abc import Sequence

from drivers.links import Receive
from flightd.sim.settings import Fault

_BUTTON, _AXIS, _INITIAL = 1, 2, 0x80
_FULL = 32767
_PRESS_S = 0.2
_TREMOR, _TREMOR_S = 64, 0.25  # of a thumb that holds a stick short of its stop
_SUPERVISION_S = 20.0  # for which Bluetooth keeps a silent device


class ScriptedGamepad:
    """A `Link` that gives the bytes of Linux's joystick interface, which reports nothing but changes."""

    name = "the simulator's gamepad"

    def __init__(self, faults: Sequence[Fault]) -> None:
        self.problem: str | None = None
        self._faults = faults
        self._receive: Receive = lambda data: None
        # The triggers rest at one end, and the sticks a little off their centres.
        self._controls = {(_BUTTON, number): 0 for number in range(11)}
        self._controls |= {(_AXIS, number): -_FULL if number in (2, 5) else 900 for number in range(8)}
        self._reported: dict[tuple[int, int], int] = {}
        self._thumbs: dict[int, asyncio.Task[None]] = {}
        self._in_range = True

    def send(self, data: bytes) -> None:
        """It takes nothing."""

    async def run(self, receive: Receive) -> None:
        self._receive = receive
        self._plug_in()
        for fault in self._faults:
            asyncio.get_running_loop().call_later(fault.at_s, self.inject, fault)
        try:
            await asyncio.Event().wait()
        finally:
            for thumb in self._thumbs.values():
                thumb.cancel()

    def inject(self, fault: Fault) -> None:
        later = asyncio.get_running_loop().call_later
        if fault.kind == "gamepad_unplugged":
            self._unplug()
            later(fault.for_s, self._plug_in)
        elif fault.kind == "gamepad_out_of_range":
            self._in_range = False
            if fault.for_s > _SUPERVISION_S:
                later(_SUPERVISION_S, self._unplug)
            later(fault.for_s, self._come_back)
        elif fault.kind == "stick":
            if thumb := self._thumbs.get(fault.number):
                thumb.cancel()
            self._set(_AXIS, fault.number, round(_FULL * fault.value))
            self._thumbs[fault.number] = thumb = asyncio.create_task(self._tremble(fault.number))
            later(fault.for_s, self._let_go, fault.number, thumb)
        elif fault.kind == "button":
            self._set(_BUTTON, fault.number, 1)
            for_s = fault.for_s if "for_s" in fault.model_fields_set else _PRESS_S
            later(for_s, self._set, _BUTTON, fault.number, 0)

    async def _tremble(self, number: int) -> None:
        held = self._controls[_AXIS, number]
        if 0 < abs(held) < _FULL - _TREMOR:
            for tremor in itertools.cycle((_TREMOR, 0)):
                await asyncio.sleep(_TREMOR_S)
                self._set(_AXIS, number, held + tremor)

    def _let_go(self, number: int, thumb: asyncio.Task[None]) -> None:
        if self._thumbs[number] is thumb:
            thumb.cancel()
            self._set(_AXIS, number, 0)

    def _unplug(self) -> None:
        self.problem = "no such device"

    def _plug_in(self) -> None:
        self.problem, self._reported = None, {}
        self._report(_INITIAL)

    def _come_back(self) -> None:
        self._in_range = True
        if self.problem is None:
            self._report()
        else:
            self._plug_in()

    def _set(self, kind: int, number: int, value: int) -> None:
        self._controls[kind, number] = value
        self._report()

    def _report(self, flag: int = 0) -> None:
        if self.problem is not None or not self._in_range:
            return
        events = [
            struct.pack("=IhBB", 0, value, kind | flag, number)
            for (kind, number), value in self._controls.items()
            if self._reported.get((kind, number)) != value
        ]
        self._reported = dict(self._controls)
        if events:
            self._receive(b"".join(events))
