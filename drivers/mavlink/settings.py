"""The `[vehicle]` table for a MAVLink aircraft."""

import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from drivers.links import check_url
from drivers.mavlink._signing import load_key
from drivers.vehicle import VehicleSettings
from estimation.inputs import Count, InputError, Number
from estimation.inputs._keys import UNRECORDED

_Id = Annotated[Count, Field(le=255)]


class MavlinkSettings(VehicleSettings):
    driver: Literal["mavlink"] = "mavlink"
    baud: Annotated[Count, Field(ge=1200, le=12_000_000)] = 57600
    system_id: _Id | None = None  # which autopilot to fly; by default the first one heard
    component_id: Annotated[_Id, Field(ge=2)] = 191  # ours; 1 is the autopilot's
    attitude_hz: Annotated[Number, Field(ge=5, le=200)] = 25.0
    position_hz: Annotated[Number, Field(ge=2, le=200)] = 10.0
    # A servo gimbal reports its angles from the body, and any other from level, with the same flags.
    gimbal: Literal["stabilised", "servo"] | None = None
    forward: tuple[Annotated[str, AfterValidator(check_url)], ...] = ()  # ground stations
    parameters: dict[str, Number] = Field(default_factory=dict)  # written before the flight
    signing_key_file: Annotated[Path | None, UNRECORDED] = None

    @cached_property
    def signing_key(self) -> bytes | None:
        """Read on first use."""
        try:
            return load_key(self.signing_key_file) if self.signing_key_file else None
        except InputError as error:
            raise InputError(f"vehicle.signing_key_file: {error}") from error

    @field_validator("url")
    @classmethod
    def _link_or_simulator(cls, url: str) -> str:
        return url if url == "sim" else check_url(url)

    @field_validator("parameters")
    @classmethod
    def _parameter_names(cls, parameters: dict[str, float]) -> dict[str, float]:
        for name, value in parameters.items():
            if not re.fullmatch(r"[A-Z0-9_]{1,16}", name):
                raise ValueError(f"{name!r} is no parameter name: those are up to 16 capitals, digits and _")
            if abs(value) > 3e38:
                raise ValueError(f"{name} is too large for a parameter")
        return parameters
