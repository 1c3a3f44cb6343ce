"""A bag's pictures. A whole flight's bag is read in tests/flights/test_fleet.py."""

import asyncio

import cv2
import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from estimation.inputs import InputError
from flightd import topics
from flightd._tools.export import export
from flightd.bus import Bus
from flightd.config import load_config
from flightd.recorder import Recorder, RecordingSettings
from flightd.sim import virtual_time
from flightd.sim.rig import find_scenario
from tests.support.ros import LENS
from tests.support.tools import running
from vision.calibration_file import calibration_text

JPEG = cv2.imencode(".jpg", np.zeros((240, 320, 3), np.uint8))[1].tobytes()


def recorded(folder, jpeg, *, with_files=True):
    """One picture, by a camera whose calibration has since been deleted."""

    async def record():
        bus, files = Bus(), config.files() if with_files else {}
        recorder = Recorder(bus, path, config.for_recording(), RecordingSettings(frames=True), files)
        async with running(recorder.run()):
            bus.publish(topics.IMAGE, topics.Image(1.0, 0, jpeg))
            await asyncio.sleep(1)
        await recorder.close()

    path, calibration = folder / "flight.mcap", folder / "lens.yaml"
    calibration.write_text(calibration_text(LENS, "lens"))
    config = load_config(find_scenario("survey"), [f"camera.calibration={calibration}"])
    virtual_time.run(record())
    calibration.unlink()
    return path


@pytest.mark.parametrize(("with_files", "focal_px"), [(True, 250), (False, 0)])
def test_a_picture_has_the_camera_info_of_the_recorded_calibration_at_its_size(
    with_files, focal_px, tmp_path
):
    export(recorded(tmp_path, JPEG, with_files=with_files), "rosbag2", tmp_path / "bag")
    with AnyReader([tmp_path / "bag"]) as bag:
        seen = {topic.topic: bag.deserialize(data, topic.msgtype) for topic, _, data in bag.messages()}
    info, picture = seen["/drone/camera/camera_info"], seen["/drone/camera/image/compressed"]
    assert (info.header, info.width, info.height, info.k[0]) == (picture.header, 320, 240, focal_px)


def test_a_picture_that_is_no_jpeg_is_blamed_on_the_recording(tmp_path):
    with pytest.raises(InputError, match="did not write"):
        export(recorded(tmp_path, JPEG[:30]), "rosbag2", tmp_path / "bag")
