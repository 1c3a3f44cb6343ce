"""Reads the file, and applies `--set`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from drivers.cameras import anchor_source
from drivers.fleet.settings import NetworkSettings
from estimation.inputs import InputError, Settings
from estimation.inputs._keys import anchor_files
from flightd._tables import VisionConfig
from flightd.config._checks import check
from flightd.config._model import Config, chosen_models
from flightd.config._text import ConfigText

_log = logging.getLogger(__name__)

_DEFAULT_PATHS = (Path("flightd.toml"), Path("/etc/flightd/flightd.toml"))
_DEVICES = {"vehicle": "url", "camera": "source", "mocap": "url", "gamepad": "device", "leader": "url"}


def find_config() -> Path:
    """The config to use when none is named."""
    for path in _DEFAULT_PATHS:
        if path.exists():
            return path
    raise InputError(f"there is no ./{_DEFAULT_PATHS[0]} and no {_DEFAULT_PATHS[1]}. Name a config file.")


def load_config(path: Path, overrides: Sequence[str] = (), *, simulated: bool = False) -> Config:
    """Read and check a config and every file it names. `overrides` are `a.b=VALUE`. No link is opened.

    If `simulated`, the simulator replaces every device, ground station and peer, whatever the file says.
    """
    text = _read(path, overrides)
    if simulated and (cut := _cut_off(text.tables)):
        _log.warning(
            "A simulation calls nobody, so it ignores %s. To be heard, use flightd run, and set vehicle.url "
            'and the other devices to "sim".',
            ", ".join(cut),
        )
    config = text.validated(Config)
    try:
        check(config)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return config


def revised_config(config: Config, **tables: dict[str, Any] | Settings) -> Config:
    """The config with these tables in place of its own, checked as a file would be."""
    text = ConfigText(None, origin="")
    text.tables = dict(config) | tables
    check(revised := text.validated(Config))
    return revised


def read_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """Only the file itself is checked, and none that it names. It serves to set up, never to fly."""
    return _read(path, overrides).validated(Config)


def load_vision_config(path: Path | None, overrides: Sequence[str] = ()) -> VisionConfig:
    """The camera, blobs, floes, detector, map and pad tables of a config, or their defaults."""
    text = _read(path, overrides)
    for table in Config.model_fields.keys() - VisionConfig.model_fields.keys():
        text.tables.pop(table, None)
    if isinstance(camera := text.tables.setdefault("camera", {}), dict):
        camera.setdefault("source", "file")
    return text.validated(VisionConfig)


def _cut_off(tables: dict[str, Any]) -> list[str]:
    """Put stand-ins in place of the devices. Returns the keys that named somebody else, and are now gone."""
    cut = []
    for table, key in _DEVICES.items():
        if isinstance(entries := tables.get(table), dict):
            entries[key] = "sim"
            entries.pop("signing_key_file", None)
            cut += [f"{table}.forward"] if entries.pop("forward", None) else []
    if isinstance(fleet := tables.get("fleet"), dict):
        cut += [f"fleet.{key}" for key in ("listen", "connect", "scouting") if fleet.get(key)]
        tables["fleet"] = {k: v for k, v in fleet.items() if k not in NetworkSettings.model_fields}
    return cut


def _read(path: Path | None, overrides: Sequence[str]) -> ConfigText:
    """Paths in the file start at its folder. Those given with --set start where the user stands."""
    text = ConfigText(path)
    if path is not None:
        anchor_files(Config, text.tables, path.parent)
        for model, table in chosen_models(text.tables):
            anchor_files(model, table, path.parent)
        camera = text.tables.get("camera")
        if isinstance(camera, dict) and isinstance(camera.get("source"), str):
            camera["source"] = anchor_source(camera["source"], path.parent)
    for override in overrides:
        text.override(override)
    return text
