"""`init` and `doctor`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from flightd.cli._logs import printable
from flightd.cli._options import ConfigArgument, Out, Overrides


def init(
    file: Annotated[Path, typer.Argument(help="The config to create.")] = Path("flightd.toml"),
    vehicle: Annotated[str, typer.Option(help="mavlink, ardrone or mikrokopter.")] = "mavlink",
    mission: Annotated[str, typer.Option(metavar="KIND", help="Such as survey or waypoints.")] = "survey",
) -> None:
    """Write a commented config for a vehicle and a mission."""
    from flightd._tools.templates import CALIBRATION, config_text
    from flightd.recorder._files import write_new

    text = config_text(vehicle.lower(), mission.lower())
    write_new(file, text.encode())
    name, lens = shlex.quote(str(file)), shlex.quote(str(file.with_name(CALIBRATION)))
    calibrations = [
        f"flightd calibrate camera --config {name} --board 9x6 --square 0.025 --out {lens}",
        f"flightd calibrate latency {name}",
    ]
    steps = [
        "Set its lines marked CHANGE, and take the propellers off.",
        *(calibrations if CALIBRATION in text else ()),
        f"flightd doctor {name}",
        f"Read docs/safety.md. Then: flightd run {name}",
    ]
    numbered = (f"  {number}. {step}" for number, step in enumerate(steps, start=1))
    print(f"Wrote {file}. Next:", *numbered, sep="\n", file=sys.stderr)


def doctor(config: ConfigArgument = None, overrides: Overrides = None, out: Out = None) -> None:
    """Try each link and the camera, and say how to mend what fails. It never arms or writes a parameter."""
    import uvloop

    from flightd._tools.doctor import Verdict, examine
    from flightd.config import find_config

    findings = uvloop.run(examine(config or find_config(), overrides or (), out))
    for finding in findings:
        print(printable(f"{finding.verdict:4}  {finding.subject}: {finding.text}").replace("\n", " "))
    if any(finding.verdict is Verdict.FAIL for finding in findings):
        raise typer.Exit(1)
