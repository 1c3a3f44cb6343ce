"""The config's plain tables, which `Config` extends. A part takes these, and so need not know the others."""

from typing import Any

from pydantic import Field, SerializeAsAny

from control.limits import Limits
from control.teleop import TeleopSettings
from control.tilt import TiltSettings
from drivers.cameras import without_secrets
from drivers.optitrack.settings import MocapSettings
from drivers.vehicle import VehicleSettings
from estimation.navigation import NavigationSettings
from estimation.tracks import TrackerSettings
from flightd._tables.fleet import FleetSettings
from flightd._tables.mission import MissionSettings
from flightd._tables.vision import CameraConfig, VisionConfig
from flightd._tables.wing import LeaderConfig, WingSettings
from flightd.airspace import FenceSettings

__all__ = ["CameraConfig", "Tables", "VisionConfig"]


class Tables(VisionConfig):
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
    fleet: FleetSettings | None = None

    @property
    def mocap_in_use(self) -> MocapSettings | None:
        """The other modes ignore the table."""
        return self.mocap if self.navigation.mode == "mocap" else None

    @property
    def indoors(self) -> bool:
        """Whether the position comes from flightd rather than GPS, so that there is no latitude."""
        return self.mocap is not None or self.navigation.mode != "mocap"

    def for_recording(self) -> dict[str, Any]:
        """Every setting, as JSON, less passwords."""
        tables = self.model_dump(mode="json")
        tables["camera"]["source"] = without_secrets(self.camera.source)
        return tables
