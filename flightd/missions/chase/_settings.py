"""The `[mission]` table of a chase, and what can be known from the config alone."""

from typing import Literal, cast

from pydantic import Field

from control.vantage import VantageSettings
from estimation.inputs import Count, InputError, Number, Positive
from flightd._tables import Tables
from flightd.missions.base import MissionSettings
from vision._follow import check_model

_DODGE_S = 1.5  # how long it takes to start backing off
_HEIGHT_ERROR_M = 0.5


class ChaseSettings(MissionSettings, VantageSettings):
    kind: Literal["chase"] = "chase"
    find: Literal["auto", "colour", "detector", "pick"] = "auto"  # how the subject is first found
    subject_m: tuple[Number, Number] | None = None  # where to look first: north and east of the launch point
    beacon: bool = Field(default=False, strict=True)
    beacon_id: Count | None = None  # its MAVLink system; by default the first one heard
    duration_s: Positive | None = None
    search_s: Positive = 45.0

    @property
    def flies_at_m(self) -> float:
        return self.height_m


def check_chase(config: Tables) -> None:
    settings = cast(ChaseSettings, config.mission)
    config.limits.check_height("mission.height_m", settings.height_m + settings.give_m)
    config.limits.check_height("mission.min_distance_m, as a height", out_of_reach(config).height_m)
    if settings.height_m - settings.give_m <= config.tracker.height_m:
        raise InputError(
            "mission.height_m: less any give_m, it must be above the subject's, tracker.height_m."
        )
    if settings.beacon and (config.vehicle.driver != "mavlink" or config.indoors):
        raise InputError("mission.beacon: it comes over MAVLink, and needs an aircraft that flies by GPS.")
    if settings.find == "detector" and not has_detector(config):
        raise InputError(
            'mission.find: "detector" needs detector.model, and detector.classes, such as ["person"].'
        )
    if config.tracker.model is not None:
        try:
            check_model(config.tracker.model)
        except InputError as error:
            raise InputError(f"tracker.model: {error}") from error
    if not has_gimbal(config) and not -75 <= config.camera.mount.pitch_deg <= 5:
        raise InputError(
            "camera.mount.pitch_deg: a fixed camera must look ahead and down to chase, from 5 to -75. "
            "Try -22, or set vehicle.gimbal."
        )


def has_detector(config: Tables) -> bool:
    return config.detector.model is not None and bool(config.detector.classes)


def out_of_reach(config: Tables) -> ChaseSettings:
    """A subject too quick to dodge, which may also come from out of sight, is kept off by height alone."""
    settings, tracker = cast(ChaseSettings, config.mission), config.tracker
    dodge_m = tracker.speed_m_s * _DODGE_S + tracker.speed_m_s**2 / (2 * config.limits.acceleration_m_s2)
    lowest_m = tracker.height_m + tracker.height_spread_m + settings.min_distance_m + _HEIGHT_ERROR_M
    if dodge_m < settings.min_distance_m or settings.height_m - settings.give_m >= lowest_m:
        return settings
    height_m = max(settings.height_m, lowest_m)
    return settings.model_copy(update={"height_m": height_m, "give_m": height_m - lowest_m})


def has_gimbal(config: Tables) -> bool:
    return getattr(config.vehicle, "gimbal", None) is not None
