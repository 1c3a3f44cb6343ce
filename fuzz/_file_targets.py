"""Each reader of files, as far as a command takes what it read, and the files that fuzzing starts from."""

import contextlib
import io
import json
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from mcap.writer import CompressionType, Writer

from drivers.plans import fence_items, load_plan, rally_items, refusals, waypoints_text
from estimation.inputs import InputError
from estimation.wing_model import load_model
from flightd.config import read_config
from flightd.missions._zones import outside_own_fence
from flightd.recorder import Recording
from tests.support import plans
from vision.calibration_file import calibration_text, load_calibration
from vision.pattern_file import load_pattern

_ROOT = Path(__file__).parents[1]
_SHARED = _ROOT.parent / "shared" / "data"


@dataclass(frozen=True)
class Target:
    read: Callable[[Path], object]
    seeds: Callable[[], Iterator[bytes]]
    suffixes: tuple[str, ...] = ("",)  # where the name matters too

    def run(self, data: bytes, folder: Path) -> None:
        path = folder / f"input{self.suffixes[len(data) % len(self.suffixes)]}"
        path.unlink(missing_ok=True)  # ext4 syncs a file that is overwritten
        path.write_bytes(data)
        self.read(path)


def _plan(path: Path) -> None:
    plan = load_plan(path)
    refusals(plan, height_m=20)
    list(outside_own_fence(plan))
    waypoints_text([*plan.items, *rally_items(plan), *fence_items(plan)], plan.home)


def _calibration(path: Path) -> None:
    calibration_text(load_calibration(path, (640, 480) if path.suffix == ".yml" else None))


def _settings(path: Path) -> None:
    """`read_config` opens no file that the config names, so no script is run."""
    for read in (read_config, load_pattern, load_model):
        with contextlib.suppress(InputError):
            read(path)


def _recording(path: Path) -> None:
    recording = Recording(path)
    for _, fields in recording.messages():
        fields.get("t")
    for file in recording.unpack_files(path.with_name("inputs")).values():
        file.unlink()


def _files(folder: Path, *patterns: str) -> Iterator[bytes]:
    return (path.read_bytes() for pattern in patterns for path in sorted(folder.glob(pattern)))


def _row_seeds() -> Iterator[bytes]:
    yield from _files(_SHARED / "plans", "*.waypoints", "*.txt", "*.poly")
    for text in (plans.ROUTE, plans.FENCE, plans.poly([plans.HOLE[0], *plans.SQUARE, plans.SQUARE[0]])):
        yield from (text.encode(), text.replace(".", ",").encode("utf-16"))


def _json_seeds() -> Iterator[bytes]:
    yield from _files(_SHARED / "plans", "*.plan", "*.geojson")
    yield from (text.encode() for text in (plans.PLAN, plans.FIELD_JSON, plans.DRAWING_JSON))


def _kml_seeds() -> Iterator[bytes]:
    yield from _files(_SHARED / "plans", "*.kml")
    for text in (plans.FIELD_KML, plans.DRAWING_KML):
        yield from (text.encode(), plans.zipped(doc=text), plans.zipped(zipfile.ZIP_STORED, doc=text))


def _calibration_seeds() -> Iterator[bytes]:
    yield from _files(_SHARED / "calibration", "*.yaml", "*.yml")
    yield from _files(_ROOT, "examples/*.yaml", "tests/flightd/*.yaml")


def _settings_seeds() -> Iterator[bytes]:
    yield from _files(_ROOT, "flightd.toml", "examples/*.toml", "flightd/sim/**/*.toml")
    yield from _files(_ROOT / "tests", "flightd/format-1*.toml", "flightd/format-1*.json")


def _recording_seeds() -> Iterator[bytes]:
    """Compression and checksums turn away nearly every change, so one seed has neither."""
    yield from _files(_ROOT / "tests", "flightd/format-1.mcap")
    for compression in (CompressionType.NONE, CompressionType.ZSTD):
        data = io.BytesIO()
        writer = Writer(data, compression=compression, enable_crcs=False)
        writer.start()
        about = {"format_version": "1", "flightd_version": "1", "unix_minus_t_s": "0.5", "config": "{}"}
        writer.add_metadata("flightd", about)
        writer.add_attachment(0, 0, "fence.file/field.poly", "", plans.poly(plans.SQUARE).encode())
        channel = writer.register_channel("mission/phase", "json", writer.register_schema("", "", b"{}"))
        for t in range(3):
            writer.add_message(channel, t, json.dumps({"t": t, "text": "lane"}).encode(), t)
        writer.finish()
        yield data.getvalue()


TARGETS = {
    "plan-rows": Target(_plan, _row_seeds, (".txt", ".poly", ".fen")),
    "plan-json": Target(_plan, _json_seeds),
    "plan-kml": Target(_plan, _kml_seeds),
    "calibration": Target(_calibration, _calibration_seeds, (".yaml", ".yml")),
    "settings": Target(_settings, _settings_seeds),
    "recording": Target(_recording, _recording_seeds),
}
