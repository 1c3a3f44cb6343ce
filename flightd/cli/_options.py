"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigArgument = Annotated[
    Path | None,
    typer.Argument(help="Default: ./flightd.toml, then /etc/flightd/flightd.toml.", show_default=False),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", help="Take [camera], [blobs] and [map] from this file.")
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a config key.")
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Default: a new folder under ./runs.")]
