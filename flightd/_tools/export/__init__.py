"""The table of formats that a recording can be converted to."""

from collections.abc import Callable
from pathlib import Path

from estimation.inputs import InputError
from flightd._tools.export._csv import write_csv
from flightd._tools.export._rosbag import write_rosbag
from flightd.recorder._reading import Reading

# Each writes into an empty folder, and returns how many messages each of its files holds.
FORMATS: dict[str, Callable[[Reading, Path], dict[Path, int]]] = {"csv": write_csv, "rosbag2": write_rosbag}


def export(log: Path, format_name: str, folder: Path) -> dict[Path, int]:
    """Convert a recording, into a folder that is new or empty."""
    if format_name not in FORMATS:
        raise InputError(f"--format: there is no {format_name!r}. Use {' or '.join(FORMATS)}.")
    reading = Reading(log)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder} is not empty, and files are never overwritten. Use another --out.")
        return FORMATS[format_name](reading, folder)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written ({error.strerror}). Use another --out."
        ) from error
