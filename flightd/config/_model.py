"""The whole config: the parts' own settings, composed."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticCustomError

from drivers.mavlink.settings import MavlinkSettings
from estimation.inputs import Settings
from estimation.inputs._keys import recorded_files
from estimation.navigation import NavigationSettings
from flightd._devices import DRIVERS, MOCAP_DRIVERS
from flightd._perception import DETECTORS
from flightd._tables import Tables
from flightd._tables.sim import SimSettings
from flightd._tables.web import WebSettings
from flightd._tables.wing import LeaderConfig
from flightd.missions import MISSIONS
from flightd.missions.base import Mission
from flightd.recorder import RecordingSettings
from flightd.supervisor import FailsafeSettings, Start


class Config(Tables):
    failsafe: FailsafeSettings = FailsafeSettings()
    recording: RecordingSettings = RecordingSettings()
    web: WebSettings = WebSettings()
    sim: SimSettings = SimSettings()

    @property
    def leader_in_use(self) -> LeaderConfig | None:
        """The other missions ignore the table."""
        sees = MISSIONS[self.mission.kind].sees
        return self.leader if sees and DETECTORS[sees].of_leader else None

    @property
    def steered(self) -> bool:
        """Whether the aircraft has no position loop, so that flightd's own fly it."""
        return DRIVERS[self.vehicle.driver].steered

    @property
    def start(self) -> Start:
        """`mission.start`. An aircraft that cannot launch itself is ready when it is handed over."""
        by_pilot = self.mission.start == "auto" and DRIVERS[self.vehicle.driver].handed_over
        return "handover" if by_pilot else self.mission.start

    @property
    def keeps_frames(self) -> bool:
        return self.camera.source == "sim" if self.recording.frames is None else self.recording.frames

    @property
    def _simulated(self) -> bool:
        """Whether the simulator stands in for the aircraft, or for its camera."""
        return "sim" in (self.vehicle.url, self.camera.source)

    def files(self) -> dict[str, Path]:
        """Those that a replay needs, by their dotted keys."""
        return dict(recorded_files(self))

    @field_validator("vehicle", "mocap", "mission", mode="before")
    @classmethod
    def _by_choice(cls, table: Any, info: ValidationInfo) -> Any:
        key, models = _choices()[str(info.field_name)]
        if not isinstance(table, dict):
            return table
        if (model := _chosen(table, key, models)) is None:
            raise PydanticCustomError("unknown_choice", "unknown {key}", {"key": key, "known": list(models)})
        return model.model_validate(table)

    @field_validator("navigation")
    @classmethod
    def _mode_by_default(cls, navigation: NavigationSettings, info: ValidationInfo) -> NavigationSettings:
        vehicle, mission = info.data.get("vehicle"), info.data.get("mission")
        if "mode" in navigation.model_fields_set or info.data.get("mocap") or not (vehicle and mission):
            return navigation
        return navigation.model_copy(
            update={"mode": default_navigation(vehicle.driver, MISSIONS[mission.kind])}
        )

    @model_validator(mode="before")
    @classmethod
    def _camera_by_default(cls, tables: Any) -> Any:
        mission = tables.get("mission") if isinstance(tables, dict) else None
        kind = MISSIONS.get(str(mission.get("kind"))) if isinstance(mission, dict) else None
        return {"camera": {"source": "none"}} | tables if kind is not None and kind.sees is None else tables

    @model_validator(mode="after")
    def _simulated_together(self) -> Self:
        aircraft, camera = self.vehicle.url == "sim", self.camera.source == "sim"
        mocap = self.mocap is not None and self.mocap.url == "sim"
        if self.gamepad is not None and self.gamepad.device == "sim" and not (aircraft or camera):
            raise ValueError('gamepad.device is "sim", but nothing else is simulated')
        if (leader := self.leader_in_use) is not None and (leader.url == "sim") != aircraft:
            raise ValueError('vehicle.url and leader.url must both be "sim", or neither')
        if (
            (aircraft or camera)
            and isinstance(self.vehicle, MavlinkSettings)
            and self.vehicle.signing_key_file
        ):
            raise ValueError("the simulator cannot sign, so remove vehicle.signing_key_file")
        if aircraft and not ((camera or self.camera.source == "none") and (mocap or self.mocap is None)):
            raise ValueError('vehicle.url is "sim", so camera.source and any mocap.url must be "sim" too')
        if not aircraft and (mocap or camera) and not (camera and self.vehicle.driver == "mavlink"):
            raise ValueError(
                '"sim" can follow only the simulator or SITL, and then camera.source must be "sim"'
            )
        return self


def default_navigation(driver: str, mission: type[Mission]) -> str:
    """With no [mocap] and no navigation.mode: what this aircraft can best fly this mission by."""
    if not DRIVERS[driver].steered:
        return "mocap"
    if not mission.needs_position:
        return "none"
    if mission.relative and DRIVERS[driver].measures_speed:
        return "dead_reckoning"
    return "pad" if mission.sees == "pad" else "mocap"


def chosen_models(tables: dict[str, Any]) -> Iterator[tuple[type[Settings], dict[str, Any]]]:
    """Each table that names its own model, with that model."""
    for name, (key, models) in _choices().items():
        if isinstance(table := tables.get(name), dict) and (model := _chosen(table, key, models)):
            yield model, table


def _choices() -> dict[str, tuple[str, Mapping[str, type[Settings]]]]:
    """By table: the key that chooses, and the models."""
    return {
        "vehicle": ("driver", {name: driver.settings for name, driver in DRIVERS.items()}),
        "mocap": ("driver", {name: driver.settings for name, driver in MOCAP_DRIVERS.items()}),
        "mission": ("kind", {name: mission.settings for name, mission in MISSIONS.items()}),
    }


def _chosen(table: dict[str, Any], key: str, models: Mapping[str, type[Settings]]) -> type[Settings] | None:
    """The first, if the table names none."""
    name = table.get(key, next(iter(models)))
    return models.get(name) if isinstance(name, str) else None
