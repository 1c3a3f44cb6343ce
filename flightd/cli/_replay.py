"""`replay`."""

from pathlib import Path
from typing import Annotated

import typer

from flightd.cli._options import Out, Overrides


def replay(
    log: Annotated[Path, typer.Argument(help="A run's flight.mcap, or its folder.")],
    overrides: Overrides = None,
    out: Out = None,
) -> None:
    """Run the drivers, vision and estimators again on a recording. Nothing is sent anywhere."""
    from flightd import replay as replaying
    from flightd._files import new_run_folder
    from flightd.cli._session import report
    from flightd.recorder import Recording

    path = Recording(log / "flight.mcap" if log.is_dir() else log).path  # refused before a folder is made
    folder = new_run_folder(out)
    report(folder, replaying.replay(path, folder, overrides or ()))
