import asyncio
import os
import struct

from drivers.gamepad import Gamepad, JoystickDevice
from flightd.sim._radio import DirectLink
from tests.support.tools import in_virtual_time, on_real_io, running, until


def event(kind, number, value):
    return struct.pack("=IhBB", 0, value, kind, number)


@on_real_io
async def test_a_device_that_comes_late_is_read_and_missed_when_it_goes(tmp_path):
    states = []
    async with running(Gamepad(JoystickDevice(str(tmp_path / "js0"))).run(states.append)):
        await until(lambda: states and "no such file" in states[-1].problem)
        os.mkfifo(tmp_path / "js0")
        device = os.open(tmp_path / "js0", os.O_RDWR)
        data = (
            event(0x82, 1, -32767) + event(0x81, 7, 1) + event(1, 2, 1) + event(1, 2, 0) + event(2, 0, 16384)
        )
        os.write(device, data[:13])
        await until(lambda: states[-1].problem is None)
        os.write(device, data[13:])
        await until(lambda: states[-1].axes[0] > 0.49)
        assert states[-1].axes[1] == -1 and {state.buttons for state in states} == {(), (2,)}
        os.close(device)
        (tmp_path / "js0").unlink()
        await until(lambda: states[-1].problem and not states[-1].axes)


def whole_state(*down):
    """What the kernel gives at opening, and in place of a queue that overflowed: buttons, then axes."""
    return b"".join(event(0x81, number, number in down) for number in range(8)) + event(0x82, 0, 0)


@in_virtual_time
async def test_after_an_overflow_the_buttons_are_as_the_kernel_says_but_one_held_at_opening_is_no_press():
    link, states = DirectLink(print), []
    async with running(Gamepad(link).run(states.append)):
        for _ in range(2):
            await asyncio.sleep(1)
            link.problem = None
            link.deliver(whole_state(7))
            link.deliver(event(1, 4, 1))
            assert states[-1].buttons == (4,)
            link.deliver(whole_state(5, 7))
            assert states[-1].buttons == (5,)
            link.deliver(whole_state())
            assert states[-1].buttons == ()
            link.problem = "no such device"
    assert not any(7 in state.buttons for state in states)
