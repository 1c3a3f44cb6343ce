"""The command line. Data goes to stdout and all else to stderr; exit 1 is a failed flight, 2 is bad input.

Each command imports what it needs when it runs, so that `--help` does not wait for Numba.
"""

import os
import sys
from typing import Annotated

import typer

from estimation.errors import InputError
from flightd import __version__
from flightd.cli import (
    _calibrate,
    _decode,
    _floes,
    _fly,
    _identify,
    _inspect,
    _leds,
    _logs,
    _map,
    _objects,
    _plan,
    _recordings,
    _setup,
    _tags,
    _track,
    _transfer,
    _warm_up,
)

__all__ = ["run_cli"]

_app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
_app.command("run")(_fly.run)
_app.command("serve")(_fly.serve)
_app.command("sim")(_fly.sim)
_app.command("check")(_fly.check)
_app.command("init")(_setup.init)
_app.command("doctor")(_setup.doctor)
_app.command("warm-up")(_warm_up.warm_up)
_app.command("export")(_recordings.export)
_app.command("report")(_recordings.report)
_app.command("map")(_map.map_survey)
_app.command("locate")(_map.locate)
_app.command("replay")(_recordings.replay)
_app.command("plan")(_plan.plan)
_app.command("upload")(_transfer.upload)
_app.command("download")(_transfer.download)
_app.command("pad")(_tags.pad)
_app.command("identify")(_identify.identify)
_app.command("track")(_track.track)
_inspect.detect.command("floes")(_floes.detect_floes)
_inspect.detect.command("leds")(_leds.detect_leds)
_inspect.detect.command("objects")(_objects.detect_objects)
_inspect.detect.command("tags")(_tags.detect_tags)
_app.add_typer(_calibrate.calibrate, name="calibrate")
_app.add_typer(_decode.decode, name="decode")
_app.add_typer(_inspect.detect, name="detect")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"flightd {__version__}")
        raise typer.Exit


@_app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log more.")] = False,
) -> None:
    """A daemon that lets a drone fly by what it sees."""
    _logs.to_console(verbose)


def run_cli() -> None:
    """Run the command in `sys.argv`, and exit."""
    try:
        _app(prog_name="flightd")
    except InputError as error:
        _logs.last_words(f"flightd: {error}")
        raise SystemExit(2) from None
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
