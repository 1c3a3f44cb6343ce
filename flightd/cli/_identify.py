"""`identify`: the fixed-wing model, from one of our recordings or a ground station's log."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from estimation.errors import InputError

if TYPE_CHECKING:
    from estimation.state import Stamped

_MCAP = b"\x89MCAP"
_POOR_FIT = 0.5
_BY_HAND = "MANUAL", "ACRO", "TRAINING", "STABILIZE"  # the sticks move the surfaces


def identify(
    log: Annotated[Path, typer.Argument(help="A run's flight.mcap, or a .tlog.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The model file to write.")],
) -> None:
    """Fit the fixed-wing model to a flight, and report the fit on data held aside."""
    from estimation.identify import identify as fit_model
    from estimation.inputs import unreadable
    from estimation.wing_model import model_file
    from flightd.recorder._files import check_new, write_new

    check_new(out)
    try:
        with log.open("rb") as file:
            ours = file.read(len(_MCAP)) == _MCAP
    except OSError as error:
        raise unreadable(log, error) from error
    messages = list(_from_recording(log) if ours else _from_tlog(log))
    try:
        result = fit_model(messages)
    except InputError as error:
        raise InputError(f"{log}: {error}") from error
    content = model_file(result.model, result.fit)
    write_new(out, json.dumps(content, indent=2).encode() + b"\n")
    print(json.dumps(content | {"fitted_s": result.fitted_s, "held_out_s": result.held_out_s}))
    if poor := [name for name, share in result.fit.items() if share < _POOR_FIT]:
        typer.echo(
            f"warning: the model predicts {' and '.join(poor)} poorly. Fly the sweep in calm air.", err=True
        )


def _from_recording(path: Path) -> Iterator[Stamped]:
    from pydantic import TypeAdapter, ValidationError

    from estimation.state import Attitude, Position
    from estimation.wings import AirData, WingTarget
    from flightd.recorder import Recording

    readers: dict[str, TypeAdapter[Any]] = {
        "vehicle/attitude": TypeAdapter(Attitude),
        "vehicle/position": TypeAdapter(Position),
        "vehicle/air_data": TypeAdapter(AirData),
        "supervisor/wing_target": TypeAdapter(WingTarget),
    }
    for topic, fields in Recording(path).messages():
        try:
            if topic in readers:
                yield readers[topic].validate_python(fields)
        except ValidationError:  # a number that was not finite is recorded as null
            continue


def _from_tlog(path: Path) -> Iterator[Stamped]:
    from drivers.mavlink import _plane
    from drivers.mavlink.telemetry import Telemetry
    from drivers.mavlink.tlog import read_tlog
    from estimation.state import Airframe

    telemetry = Telemetry()
    for t, packet in read_tlog(path):
        measured, status = telemetry.handle(packet, t), telemetry.status
        if not (
            status
            and status.airframe is Airframe.FIXED_WING
            and status.airborne
            and telemetry.is_ours(packet)
        ):
            continue
        if packet.type != "NAV_CONTROLLER_OUTPUT":
            yield from measured
        elif status.mode not in _BY_HAND:
            yield _plane.demanded_attitude(packet.message, t)
