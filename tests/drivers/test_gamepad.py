import os
import struct

from drivers.gamepad import Gamepad, JoystickDevice
from tests.support.tools import on_real_io, running, until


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
