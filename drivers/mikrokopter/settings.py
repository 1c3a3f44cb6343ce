"""The `[vehicle]` table for a MikroKopter."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from drivers.links import check_url
from drivers.vehicle import VehicleSettings
from estimation.inputs import Count, Number

_Channel = Annotated[Count, Field(le=16)]


class MikrokopterSettings(VehicleSettings):
    driver: Literal["mikrokopter"] = "mikrokopter"
    baud: Annotated[Count, Field(ge=19200, le=1_000_000)] = 57600
    gas_channel: _Channel = 1
    switch_channel: _Channel = 5  # the one that the FlightCtrl's ExternalControl setting is bound to
    # What one count of the sticks does near the centre. Both depend on the FlightCtrl's settings.
    tilt_deg_per_count: Annotated[Number, Field(ge=0.1, le=3)] = 0.7
    yaw_deg_s_per_count: Annotated[Number, Field(ge=0.1, le=10)] | None = None  # else read from the board

    @field_validator("url")
    @classmethod
    def _link_or_simulator(cls, url: str) -> str:
        return url if url == "sim" else check_url(url)
