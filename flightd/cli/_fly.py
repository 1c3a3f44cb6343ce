"""`run`, `serve`, `sim` and `check`."""

import contextlib
import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

from flightd.cli._options import ConfigArgument, Out, Overrides


def run(config: ConfigArgument = None, overrides: Overrides = None, out: Out = None) -> None:
    """Fly the mission in a config file."""
    gc.disable()  # importing makes no garbage, and looking for it would slow the start
    from flightd.cli._session import fly
    from flightd.config import find_config, load_config

    gc.freeze()
    gc.enable()
    fly(load_config(config or find_config(), overrides or ()), out, virtual=False)


def serve(
    config: ConfigArgument = None,
    overrides: Overrides = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Each flight gets a folder in it.")] = Path("runs"),
) -> None:
    """Stay up for flight after flight. Only the first can start by itself."""
    from flightd.cli import _serve
    from flightd.config import find_config, read_config

    path = config or find_config()
    _serve.serve(read_config(path, overrides or ()), path, out)


def sim(
    scenario: Annotated[str, typer.Argument(help="A built-in name, such as survey, or a config file.")],
    seed: Annotated[
        int | None, typer.Option(min=0, help="Chooses the ice, the wind and every error.")
    ] = None,
    overrides: Overrides = None,
    out: Out = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Run by the clock, over loopback.")] = False,
    serve: Annotated[
        bool, typer.Option("--serve", help="Run only the hardware, for another flightd.")
    ] = False,
) -> None:
    """Fly a scenario on the simulator, in virtual time, and score it."""
    import uvloop

    from flightd.cli._session import fly
    from flightd.config import load_config
    from flightd.sim import rig

    seeded = [] if seed is None else [f"sim.seed={seed}"]
    config = load_config(rig.find_scenario(scenario), [*(overrides or ()), *seeded], simulated=True)
    if serve:
        with contextlib.suppress(KeyboardInterrupt):
            uvloop.run(rig.serve(config))
    else:
        fly(config, out, virtual=not realtime)


def check(config: ConfigArgument = None, overrides: Overrides = None) -> None:
    """Validate a config and every file it names, opening no link."""
    from flightd.config import find_config, load_config
    from flightd.web._ground._sources import check_ground

    path = config or find_config()
    checked = load_config(path, overrides or ())
    check_ground(checked)
    print(
        f"{path} is valid: {checked.mission.kind} by {checked.vehicle.driver} on {checked.vehicle.url}, "
        f"with mission.start = {checked.mission.start!r}.",
        file=sys.stderr,
    )
