"""Recordings and result files: writing them, and reading them back. `docs/files.md` has the formats."""

from flightd.recorder._reading import FORMAT_VERSION, Recording
from flightd.recorder._recorder import Recorder, RecordingSettings

__all__ = ["FORMAT_VERSION", "Recorder", "Recording", "RecordingSettings"]
