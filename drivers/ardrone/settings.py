"""The `[vehicle]` table for an AR.Drone 2.0."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from drivers.links import udp_address
from drivers.vehicle import VehicleSettings
from estimation.inputs import Number

_AT_PORT = 5556


class ArdroneSettings(VehicleSettings):
    """`url` is the drone's address, or `udpout:HOST:PORT` with the port for AT commands."""

    driver: Literal["ardrone"] = "ardrone"
    camera: Literal["bottom", "front"] = "bottom"
    navdata: Literal["demo", "full"] = "demo"  # 15 or 200 Hz
    # The drone's own limits, which are also the full scale of its commands.
    max_tilt_deg: Annotated[Number, Field(ge=2, le=30)] = 12.0
    max_climb_m_s: Annotated[Number, Field(ge=0.2, le=2)] = 0.7
    max_yaw_rate_deg_s: Annotated[Number, Field(ge=40, le=350)] = 100.0
    ceiling_m: Annotated[Number, Field(ge=0.5, le=100)] = 3.0

    @field_validator("url")
    @classmethod
    def _address_or_simulator(cls, url: str) -> str:
        if not 2 < udp_address(url, _AT_PORT)[1] < 65533:
            raise ValueError("the drone's other ports lie around this one, so it must be from 3 to 65532")
        return url

    def link_urls(self) -> dict[str, str]:
        """The other ports keep their usual distance from the one for AT commands."""
        host, port = udp_address(self.url, _AT_PORT)
        return {
            "at": f"udpout:{host}:{port}",
            "navdata": f"udpout:{host}:{port - 2}",
            "video": f"tcp:{host}:{port - 1}",
            "config": f"tcp:{host}:{port + 3}",
        }
