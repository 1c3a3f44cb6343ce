"""A mission that the user has written in Python. `docs/python.md` describes what it can use."""

import inspect
import json
import logging
import sys
import traceback
import types
from collections.abc import Awaitable, Callable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from pydantic import Field, field_validator

from estimation.inputs import InputError, read_text
from estimation.inputs._keys import UNRECORDED
from estimation.inputs._syntax import MAX_MB
from estimation.setpoints import PositionTarget, VelocityTarget
from estimation.state import Airframe
from flightd._perception import DETECTORS, Detector
from flightd._tables import Tables
from flightd.bus import Bus
from flightd.missions.base import MissionSettings, PlainMission
from flightd.missions.flight import Flight, MissionError

_log = logging.getLogger(__name__)

_MODULE = "flightd_script"


class ScriptSettings(MissionSettings):
    kind: Literal["python"] = "python"
    script: Annotated[Path, UNRECORDED]
    detector: str | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)  # keyword arguments for its `fly`

    @cached_property
    def function(self) -> Callable[..., Awaitable[Any]]:
        """The script's `fly`. The file is run on first use."""
        module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
        module.__file__, source = str(self.script), read_text(self.script, max_mb=MAX_MB)
        try:
            exec(compile(source, self.script, "exec", dont_inherit=True), module.__dict__)
        except (Exception, SystemExit) as error:
            raise InputError(f"mission.script: {_describe(error, self.script)}") from error
        fly = getattr(module, "fly", None)
        if not inspect.iscoroutinefunction(fly):
            raise InputError(f"mission.script: {self.script} must define `async def fly(flight)`.")
        return fly

    @field_validator("detector")
    @classmethod
    def _known_detector(cls, name: str | None) -> str | None:
        known = [key for key, detector in DETECTORS.items() if not detector.of_leader]
        if name is not None and name not in known:
            raise ValueError(f"must be {' or '.join(map(repr, known))}, not {name!r}")
        return name


class Script(PlainMission):
    settings = ScriptSettings
    airframe = Airframe.MULTIROTOR
    setpoints = frozenset({PositionTarget, VelocityTarget})
    sees = None
    on_page = False

    def __init__(self, config: Tables, bus: Bus, folder: Path) -> None:
        self._settings = cast(ScriptSettings, config.mission)
        self._result: Any = None

    async def fly(self, flight: Flight) -> None:
        try:
            result = await self._settings.function(flight, **self._settings.parameters)
        except MissionError:
            raise
        except (Exception, SystemExit) as error:  # left alone, an exit would end the daemon in the air
            _log.exception("The script failed")
            raise MissionError(_describe(error, self._settings.script)) from error
        try:
            self._result = json.loads(json.dumps(result, allow_nan=False, default=_plain))
        except (TypeError, ValueError):
            self._result = repr(result)

    @classmethod
    def check(cls, config: Tables) -> None:
        settings = cast(ScriptSettings, config.mission)
        try:
            inspect.signature(settings.function).bind(None, **settings.parameters)
        except TypeError as error:
            raise InputError(f"mission.parameters: they do not fit the script's fly: {error}.") from error
        if settings.detector is not None:
            if config.camera.source == "none":
                raise InputError("camera.source: mission.detector needs a camera.")
            _ = config.camera.lens  # reading it checks it

    def detector(self, config: Tables, bus: Bus) -> Detector | None:
        return DETECTORS[self._settings.detector](bus, config) if self._settings.detector else None

    def results(self) -> dict[str, Any]:
        return {"result": self._result}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _describe(error: BaseException, script: Path) -> str:
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(script)
    ]
    if isinstance(error, SyntaxError) and not lines:
        return f"{script}, line {error.lineno}: {error.msg}"
    return f"{script}{f', line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}"
