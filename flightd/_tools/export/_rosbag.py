"""A recording as a ROS 2 bag: one MCAP file, and the `metadata.yaml` that Humble and later read."""

import base64
import io
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer
from PIL import Image
from pydantic import TypeAdapter

from drivers.ros2.messages import RosMessage
from estimation.inputs import InputError
from flightd import __version__, topics
from flightd.config import CameraConfig
from flightd.fleet._ros import TRANSLATED, lens_of, picture_messages, translator_for
from flightd.recorder._reading import Reading, Recording
from vision.camera import Calibration

_BAG_VERSION = 5


def write_rosbag(reading: Reading, folder: Path) -> dict[Path, int]:
    """Returns the messages in the bag's one file."""
    path, counts = folder / "flight_0.mcap", Counter[tuple[str, str]]()
    channels: dict[str, int] = {}
    first, last = 2**63, 0
    with path.open("xb") as file:
        writer = Writer(file)
        writer.start("ros2", f"flightd {__version__}")
        for message in _translated(reading):
            topic, stamp = f"/{message.topic}", message.unix_ns
            if topic not in channels:
                schema = writer.register_schema(message.type, "ros2msg", message.definition.encode())
                channels[topic] = writer.register_channel(topic, "cdr", schema, {"offered_qos_profiles": ""})
            writer.add_message(channels[topic], stamp, message.cdr, stamp)
            counts[topic, message.type] += 1
            first, last = min(first, stamp), max(last, stamp)
        writer.finish()  # type: ignore[no-untyped-call]
    (folder / "metadata.yaml").write_text(yaml.safe_dump(_metadata(path, counts, min(first, last), last)))
    return {path: counts.total()}


def _translated(reading: Reading) -> Iterator[RosMessage]:
    unix_minus_t_s = reading.recording.unix_minus_t_s
    adapters = {topic.name: TypeAdapter(topic.type) for topic in TRANSLATED}
    try:
        translator, lens = translator_for(reading.recording.config), _recorded_lens(reading.recording)
        for topic, fields in reading:
            if topic == topics.IMAGE.name:
                unix_s, jpeg = fields["t"] + unix_minus_t_s, base64.b64decode(fields["data"])
                yield from picture_messages(translator, unix_s, jpeg, _size(jpeg), lens)
            elif topic in adapters:
                yield from translator.translate(adapters[topic].validate_python(fields), unix_minus_t_s)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{reading.path}: it holds something that flightd did not write.") from error


def _recorded_lens(recording: Recording) -> Calibration | None:
    """From the recording's own copy of the calibration, never from a file of this machine."""
    camera = recording.config.get("camera", {})
    with tempfile.TemporaryDirectory() as folder:
        copy = recording.unpack_files(Path(folder)).get("camera.calibration")
        if copy is None and (camera.get("calibration") or camera.get("source") != "sim"):
            return None
        return lens_of(CameraConfig.model_validate(camera | {"calibration": copy}))


def _size(jpeg: bytes) -> tuple[int, int]:
    try:
        return Image.open(io.BytesIO(jpeg), formats=["JPEG"]).size
    except (OSError, Image.DecompressionBombError) as error:
        raise ValueError("it is no picture") from error


def _metadata(path: Path, counts: Counter[tuple[str, str]], first: int, last: int) -> dict[str, Any]:
    def extent() -> dict[str, Any]:
        return {
            "starting_time": {"nanoseconds_since_epoch": first},
            "duration": {"nanoseconds": last - first},
            "message_count": counts.total(),
        }

    encoding = {"serialization_format": "cdr", "offered_qos_profiles": ""}
    listed = [
        {"topic_metadata": {"name": name, "type": kind} | encoding, "message_count": count}
        for (name, kind), count in counts.items()
    ]
    bag = {
        "version": _BAG_VERSION,
        "storage_identifier": "mcap",
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": [path.name],
        "files": [{"path": path.name} | extent()],
        "topics_with_message_count": listed,
    }
    return {"rosbag2_bagfile_information": bag | extent()}
