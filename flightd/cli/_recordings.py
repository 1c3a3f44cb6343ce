"""`replay`, `export` and `report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flightd.cli._options import Out, Overrides

_Log = Annotated[Path, typer.Argument(help="A run's flight.mcap, or its folder.")]


def export(
    log: _Log,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    format_name: Annotated[
        str, typer.Option("--format", help="csv: one file for each topic. rosbag2: a ROS 2 bag.")
    ] = "csv",
) -> None:
    """Convert a recording for other programs."""
    from flightd._tools import export as _export

    written = _export.export(_recording(log), format_name.lower(), out)
    print(f"{out}: {sum(written.values())} messages in {len(written)} files.", file=sys.stderr)


def report(
    log: _Log,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: report.html, beside the recording.")
    ] = None,
) -> None:
    """Draw a flight's track, errors, link and events as one HTML file."""
    from flightd._tools.report import report_html
    from flightd.recorder._files import check_new, write_new

    path = _recording(log)
    out = out or path.with_name("report.html")
    check_new(out)
    write_new(out, report_html(path).encode(errors="replace"))
    print(f"Report: {out}", file=sys.stderr)


def replay(log: _Log, overrides: Overrides = None, out: Out = None) -> None:
    """Run the drivers, vision and estimators again on a recording. Nothing is sent anywhere."""
    from flightd import replay as replaying
    from flightd.cli import _session
    from flightd.recorder import Recording
    from flightd.recorder._files import new_run_folder

    path = Recording(_recording(log)).path  # refused before a folder is made
    folder = new_run_folder(out)
    _session.report(folder, replaying.replay(path, folder, overrides or ()))


def _recording(log: Path) -> Path:
    return log / "flight.mcap" if log.is_dir() else log
