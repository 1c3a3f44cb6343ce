"""The config file: the parts' own settings, composed."""

import logging
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticCustomError

from control.limits import Limits
from control.teleop import TeleopSettings
from control.tilt import TiltSettings
from drivers.cameras import CameraSettings, anchor_source, without_secrets
from drivers.fleet.settings import NetworkSettings
from drivers.optitrack.settings import MocapSettings
from drivers.vehicle import VehicleSettings
from estimation.inputs import Count, InputError, Settings
from estimation.navigation import NavigationSettings
from estimation.object_map import MapSettings
from estimation.tracks import TrackerSettings
from flightd.config._text import ConfigText
from flightd._devices import DRIVERS, MOCAP_DRIVERS, check_devices, default_navigation
from flightd.airspace import Airspace, FenceSettings
from flightd._tables.fleet import FleetSettings
from flightd.missions import MISSIONS
from flightd.missions._wing import WingSettings
from flightd.missions.base import MissionSettings
from flightd.missions.formation import LeaderConfig
from flightd.recorder import RecordingSettings
from flightd._tables.sim import NOMINAL_CALIBRATION, SimSettings
from flightd.supervisor import FailsafeSettings, Start
from flightd._tables.web import WebSettings
from vision.blobs import BlobSettings
from vision.calibration_file import load_calibration
from vision.camera import Calibration, Mount
from vision.floes import FloeSettings
from vision.pad import Pad

__all__ = [
    "CameraConfig",
    "Config",
    "VisionConfig",
    "find_config",
    "load_config",
    "load_vision_config",
    "read_config",
]

_log = logging.getLogger(__name__)

_DEFAULT_PATHS = (Path("flightd.toml"), Path("/etc/flightd/flightd.toml"))
_DEVICES = {"vehicle": "url", "camera": "source", "mocap": "url", "gamepad": "device", "leader": "url"}
_FILE_KEYS = {
    "camera": ("calibration",),
    "mission": ("file", "area_file", "script"),
    "fence": ("file",),
    "wing": ("model",),
    "leader": ("pattern",),
    "web": ("token_file",),
    "vehicle": ("signing_key_file",),
    "sim": ("ground",),
    "fleet": ("tls_ca_file", "tls_certificate_file", "tls_key_file"),
}
_UNRECORDED_FILE_KEYS = "script", "token_file", "signing_key_file", *_FILE_KEYS["fleet"], "sim.ground"


class CameraConfig(CameraSettings):
    calibration: Path | None = None  # the simulator brings its own
    calibration_size_px: tuple[Count, Count] | None = None  # for a file that does not say
    mount: Mount = Mount()

    @cached_property
    def lens(self) -> Calibration:
        """The calibration, read on first use."""
        if self.calibration is None and self.source not in ("sim", "none"):
            raise InputError("camera.calibration: missing. Name the camera's ROS or OpenCV YAML file.")
        try:
            return load_calibration(self.calibration or NOMINAL_CALIBRATION, self.calibration_size_px)
        except InputError as error:
            raise InputError(f"camera.calibration: {error}") from error


class VisionConfig(Settings):
    """The tables that matter when there is no aircraft."""

    camera: CameraConfig
    blobs: BlobSettings = BlobSettings()
    floes: FloeSettings = FloeSettings()
    map: MapSettings = MapSettings()
    pad: Pad = Pad()


class Config(VisionConfig):
    vehicle: SerializeAsAny[VehicleSettings]
    mission: SerializeAsAny[MissionSettings]
    mocap: SerializeAsAny[MocapSettings] | None = None
    navigation: NavigationSettings = Field(default=NavigationSettings(), validate_default=True)
    gamepad: TeleopSettings | None = None
    control: TiltSettings = TiltSettings()
    limits: Limits = Limits()
    wing: WingSettings = WingSettings()
    leader: LeaderConfig | None = None
    fence: FenceSettings = FenceSettings()
    tracker: TrackerSettings = TrackerSettings()
    failsafe: FailsafeSettings = FailsafeSettings()
    recording: RecordingSettings = RecordingSettings()
    web: WebSettings = WebSettings()
    fleet: FleetSettings | None = None
    sim: SimSettings = SimSettings()

    @property
    def mocap_in_use(self) -> MocapSettings | None:
        """The other modes ignore the table."""
        return self.mocap if self.navigation.mode == "mocap" else None

    @property
    def leader_in_use(self) -> LeaderConfig | None:
        """The other missions ignore the table."""
        return self.leader if MISSIONS[self.mission.kind].sees == "leds" else None

    @property
    def indoors(self) -> bool:
        """Whether the position comes from flightd rather than GPS, so that there is no latitude."""
        return self.mocap is not None or self.navigation.mode != "mocap"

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

    def files(self) -> dict[str, Path]:
        """Those that a replay needs, by their dotted keys."""
        return dict(_files_in(self.model_dump(), ""))

    def for_recording(self) -> dict[str, Any]:
        """Every setting, as JSON, less passwords."""
        tables = self.model_dump(mode="json")
        tables["camera"]["source"] = without_secrets(self.camera.source)
        return tables

    @field_validator("vehicle", mode="before")
    @classmethod
    def _by_driver(cls, table: Any) -> Any:
        return _chosen(table, "driver", {name: driver.settings for name, driver in DRIVERS.items()})

    @field_validator("mocap", mode="before")
    @classmethod
    def _by_source(cls, table: Any) -> Any:
        return _chosen(table, "driver", {name: driver.settings for name, driver in MOCAP_DRIVERS.items()})

    @field_validator("mission", mode="before")
    @classmethod
    def _by_kind(cls, table: Any) -> Any:
        return _chosen(table, "kind", {name: mission.settings for name, mission in MISSIONS.items()})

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
        if (aircraft or camera) and getattr(self.vehicle, "signing_key_file", None):
            raise ValueError("the simulator cannot sign, so remove vehicle.signing_key_file")
        if aircraft and not ((camera or self.camera.source == "none") and (mocap or self.mocap is None)):
            raise ValueError('vehicle.url is "sim", so camera.source and any mocap.url must be "sim" too')
        if not aircraft and (mocap or camera) and not (camera and self.vehicle.driver == "mavlink"):
            raise ValueError(
                '"sim" can follow only the simulator or ArduPilot SITL, and then camera.source must be "sim"'
            )
        return self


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
        _check(config)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return config


def revised_config(config: Config, **tables: dict[str, Any]) -> Config:
    """The config with these tables in place of its own, checked as a file would be."""
    text = ConfigText(None, origin="")
    text.tables = dict(config) | tables
    _check(revised := text.validated(Config))
    return revised


def read_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """Only the file itself is checked, and none that it names. It serves to set up, never to fly."""
    return _read(path, overrides).validated(Config)


def load_vision_config(path: Path | None, overrides: Sequence[str] = ()) -> VisionConfig:
    """The camera, blobs, floes, map and pad tables of a config, or their defaults."""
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


def _files_in(value: Any, key: str) -> Iterator[tuple[str, Path]]:
    if isinstance(value, Path) and not key.endswith(_UNRECORDED_FILE_KEYS):
        yield key[1:], value
    elif isinstance(value, dict | tuple):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _files_in(part, f"{key}.{name}")


def _check(config: Config) -> None:
    if config.camera.size_px is not None:
        config.camera.lens.scaled_to(*config.camera.size_px)
    _ = config.web.token, getattr(config.vehicle, "signing_key", None)  # reading them checks them
    check_devices(config, MISSIONS[config.mission.kind])
    _check_fence(config)
    MISSIONS[config.mission.kind].check(config)


def _check_fence(config: Config) -> None:
    zones, fence = MISSIONS[config.mission.kind].zones(config), config.fence
    if config.indoors and any(zone.in_degrees for zone in zones):
        raise InputError("fence: indoors there is no latitude. Give the zones in metres.")
    if config.navigation.mode == "none" and (zones or fence.ceiling_m or fence.floor_m is not None):
        raise InputError("fence: it cannot be kept with no position. Add [mocap], or remove it.")
    in_metres = [zone for zone in zones if not zone.in_degrees and fence.zones_from == "launch"]
    Airspace(config.limits, (0.0, 0.0, 0.0), fence, in_metres).check_launch()
    height_m = getattr(config.mission, "search_height_m", None) or getattr(config.mission, "height_m", None)
    if (
        height_m
        and config.mission.kind != "waypoints"
        and not (fence.floor_m or -math.inf) < height_m < (fence.ceiling_m or math.inf)
    ):
        raise InputError(
            f"fence: the mission flies at {height_m:g} m, which is not between floor_m and ceiling_m."
        )


def _read(path: Path | None, overrides: Sequence[str]) -> ConfigText:
    """Paths in the file start at its folder. Those given with --set start where the user stands."""
    text = ConfigText(path)
    if path is not None:
        fence, camera = text.tables.get("fence"), text.tables.get("camera")
        zones = fence.get("zones") if isinstance(fence, dict) else None
        places = [(text.tables.get(name), key) for name, keys in _FILE_KEYS.items() for key in keys]
        for table, key in (*places, *((zone, "file") for zone in (zones if isinstance(zones, list) else ()))):
            if isinstance(table, dict) and isinstance(table.get(key), str):
                table[key] = path.parent / os.path.expanduser(table[key])  # noqa: PTH111 - a Path's raises
        if isinstance(camera, dict) and isinstance(camera.get("source"), str):
            camera["source"] = anchor_source(camera["source"], path.parent)
    for override in overrides:
        text.override(override)
    return text


def _chosen(table: Any, key: str, models: Mapping[str, type[Settings]]) -> Any:
    """Validate a table by the model that its `key` names; by the first, if it names none."""
    if not isinstance(table, dict):
        return table
    name = table.get(key, next(iter(models)))
    if not isinstance(name, str) or name not in models:
        raise PydanticCustomError("unknown_choice", "unknown {key}", {"key": key, "known": list(models)})
    return models[name].model_validate(table)
