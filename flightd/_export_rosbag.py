"""A recording as a ROS 2 bag: one MCAP file, and the `metadata.yaml` that Humble and later read."""

import base64
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer
from pydantic import TypeAdapter

from drivers.ros2.messages import RosMessage
from estimation.inputs import InputError
from flightd import __version__, topics
from flightd._reading import Reading
from flightd.fleet._ros import TRANSLATED, translator_for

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
        translator = translator_for(reading.recording.config)
        for topic, fields in reading:
            if topic == topics.IMAGE.name:
                yield translator.image(fields["t"] + unix_minus_t_s, base64.b64decode(fields["data"]))
            elif topic in adapters:
                yield from translator.translate(adapters[topic].validate_python(fields), unix_minus_t_s)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{reading.path}: it holds something that flightd did not write.") from error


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
