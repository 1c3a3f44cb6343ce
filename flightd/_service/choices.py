"""What the operator has chosen on the page. It is kept in the state folder, and never in the config."""

import hashlib
import json
import logging
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ValidationError

from estimation.inputs import InputError, Settings, read_text
from flightd._tables.mission import MissionSettings
from flightd.config import CameraConfig, Config, revised_config
from flightd.missions import MISSIONS
from flightd.recorder._files import json_bytes, state_folder
from flightd.recorder._saver import Saver
from vision.blobs import BlobSettings

_log = logging.getLogger(__name__)

_FORMAT_VERSION = 1
_THE_CONFIG_S = {"start", "arm_timeout_s"}  # how a flight starts is never the page's to choose


class _Choice(BaseModel):
    instead_of: str  # a digest of the config's own table. Once that is edited, it wins
    table: dict[str, Any]


class _Stored(BaseModel):
    format_version: int
    tables: dict[str, _Choice] = {}
    flown_in: Path | None = None
    set_aside: dict[str, dict[str, Any]] = {}


class Choices:
    """Make it inside the event loop. It reads what is stored, and passes over whatever no longer fits."""

    def __init__(self, config: Config, path: Path) -> None:
        self.own = self._config = config
        self.set_aside: dict[str, dict[str, Any]] = {}  # by kind, the missions that gave way to another
        self._path, self._saver = path, Saver(path.parent, "the page's choices")
        self._flown_in: Path | None = None  # the folder of the mission's last flight
        self._digests = {name: _digest(table) for name, table in _tables(config).items()}
        self._saved = self._content()  # a file that cannot be read stays, until something is chosen
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists():
                stored = _Stored.model_validate_json(read_text(path))
                self._restore(stored)
                self._saved = stored  # so that what was passed over is dropped, and never comes back
        except (OSError, InputError, ValueError) as error:
            reason = "it is damaged" if isinstance(error, ValueError) else error
            _log.warning("What was chosen on the page cannot be read from %s: %s", path, reason)

    @classmethod
    def for_config(cls, config: Config, path: Path) -> Self:
        """`path` is the config's. What was tried in the simulator never reaches a real aircraft."""
        digest = hashlib.sha256(bytes(path.absolute())).hexdigest()[:12]
        return cls(config, state_folder() / f"choices-{digest}{'-sim' if config._simulated else ''}.json")

    def next_config(self) -> Config:
        """With a mission that carries on from its last flight, if it can. It reads that flight's files."""
        config = self._config
        mission = _sequel(config.mission, self._flown_in)
        try:
            return config if mission is config.mission else revised_config(config, mission=mission)
        except InputError as error:
            _log.warning("The next flight cannot carry on from %s: %s", self._flown_in, error)
            return config

    def choose(self, mission: MissionSettings, flown_in: Path | None = None) -> None:
        own = self.own.mission.model_dump(include=_THE_CONFIG_S)
        self._config = self._config.model_copy(update={"mission": mission.model_copy(update=own)})
        self._flown_in = flown_in and flown_in.absolute()

    def tune(self, blobs: BlobSettings) -> None:
        self._config = self._config.model_copy(update={"blobs": blobs})

    def use_camera(self, camera: CameraConfig) -> None:
        """It is not stored here: `Lenses` keeps it."""
        self._config = self._config.model_copy(update={"camera": camera})

    async def save(self) -> None:
        """If anything has changed."""
        if (content := self._content()) != self._saved:
            self._saved = content
            await self._saver.save({self._path.name: json_bytes(content.model_dump(mode="json"))})

    async def close(self) -> None:
        await self.save()
        await self._saver.keeps_up()
        await self._saver.close({})

    def _content(self) -> _Stored:
        tables = {
            name: _Choice(instead_of=self._digests[name], table=_keys(table))
            for name, table in _tables(self._config).items()
        }
        return _Stored(
            format_version=_FORMAT_VERSION, tables=tables, flown_in=self._flown_in, set_aside=self.set_aside
        )

    def _restore(self, stored: _Stored) -> None:
        if stored.format_version > _FORMAT_VERSION:
            raise InputError("a newer flightd wrote it")
        for name, own in _tables(self.own).items():
            if (choice := stored.tables.get(name)) and choice.instead_of != self._digests[name]:
                _log.info("[%s] has changed in the config, which now replaces what the page had", name)
            elif choice:
                fits = choice.table == _keys(own) or self._adopt(name, choice.table, stored.flown_in)
                if fits and name == "mission":
                    self._flown_in, self.set_aside = stored.flown_in, dict(stored.set_aside)

    def _adopt(self, name: str, table: dict[str, Any], flown_in: Path | None) -> bool:
        try:
            chosen = self._mission_after(table, flown_in) if name == "mission" else table
            self._config = revised_config(self._config, **{name: chosen})
        except (InputError, ValidationError) as error:
            _log.warning("The [%s] chosen on the page no longer fits the config: %s", name, error)
            return False
        _log.info("[%s] is as it was last chosen. For the config's own, delete %s", name, self._path)
        return True

    def _mission_after(self, table: dict[str, Any], flown_in: Path | None) -> MissionSettings:
        """The table itself may name an earlier flight whose folder has since been taken away."""
        if (kind := MISSIONS.get(str(table.get("kind")))) is None:
            raise InputError("there is no such kind of mission")
        own = self.own.mission.model_dump(include=_THE_CONFIG_S)
        return _sequel(kind.settings.model_validate(table | own), flown_in)


def _sequel(mission: MissionSettings, flown_in: Path | None) -> MissionSettings:
    return MISSIONS[mission.kind].sequel(mission, flown_in)


def _tables(config: Config) -> dict[str, Settings]:
    return {"mission": config.mission, "blobs": config.blobs}


def _keys(table: Settings, *, defaults: bool = True) -> dict[str, Any]:
    return table.model_dump(mode="json", exclude=_THE_CONFIG_S, exclude_defaults=not defaults)


def _digest(table: Settings) -> str:
    """Without the defaults, so that a release which adds a key is not taken for an edit."""
    written = _keys(table, defaults=False) | table.model_dump(include={"kind"})
    return hashlib.sha256(json.dumps(written, sort_keys=True).encode()).hexdigest()[:16]
