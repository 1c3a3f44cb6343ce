"""The `[mocap]` table."""

from ipaddress import IPv4Address
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from drivers.links import check_url, udp_address
from drivers.optitrack.natnet import parse_version
from estimation.inputs import Count, Degrees, Latitude, Longitude, NonNegative, Number, Positive, Settings

COMMAND_PORT = 1510

_Byte = Annotated[int, Field(strict=True, ge=0, le=255)]


class MocapSettings(Settings):
    """What every source has. Motive's x is north, and a body at rest in it has its nose along x."""

    driver: str
    url: str
    up_axis: Literal["y", "z"] = "y"
    nose_deg: Degrees = 0.0  # how far clockwise the aircraft's nose is from the body's x
    pivot_frd_m: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)  # from the aircraft's centre
    latency_s: Annotated[NonNegative, Field(le=0.5)] = 0.0  # beyond what the stream itself reports
    origin_deg: tuple[Latitude, Longitude] = (63.4, 10.4)  # told to an autopilot that needs one


class NatNetSettings(MocapSettings):
    """`url` is Motive's address, or `udpout:HOST:PORT` with its command port."""

    driver: Literal["natnet"] = "natnet"
    body: str | int  # its name or streaming id
    # Each of these is otherwise learnt from the server, or is Motive's default.
    natnet_version: str | None = None
    transport: Literal["multicast", "unicast"] | None = None
    group: IPv4Address | None = None
    data_port: Annotated[Count, Field(le=65535)] | None = None

    @field_validator("url")
    @classmethod
    def _address(cls, url: str) -> str:
        udp_address(url, COMMAND_PORT)
        return url

    @field_validator("body", mode="before")
    @classmethod
    def _name_or_id(cls, body: Any) -> Any:
        if type(body) not in (str, int):
            raise ValueError("give the rigid body's name in quotes, or its streaming id")
        return body

    @field_validator("natnet_version", mode="before")
    @classmethod
    def _version(cls, text: Any) -> Any:
        if isinstance(text, float) and text != 2.1:  # TOML cannot tell 2.10 from 2.1
            text = str(text)
        if isinstance(text, str):
            parse_version(text)
        return text

    @field_validator("group")
    @classmethod
    def _multicast(cls, group: IPv4Address | None) -> IPv4Address | None:
        if group is not None and not group.is_multicast:
            raise ValueError("a multicast group lies from 224.0.0.0 to 239.255.255.255")
        return group


class LabviewSettings(MocapSettings):
    """`url` is where the packets arrive, such as `udpin:0.0.0.0:PORT`.

    The thesis gives neither the marker bytes nor the order and scale of the angles, so there are no defaults.
    """

    driver: Literal["labview"] = "labview"
    start_byte: _Byte
    stop_byte: _Byte
    order: Literal["velocity_first", "angles_first"]  # of what follows the position
    angle_unit_deg: Positive  # what one count of an angle is
    angles: Literal["roll_pitch_yaw", "yaw_pitch_roll"] = "roll_pitch_yaw"

    @field_validator("url")
    @classmethod
    def _listens(cls, url: str) -> str:
        if url != "sim" and not check_url(url).startswith(("udpin:", "udp:")):
            raise ValueError("LabVIEW sends to us, so write udpin:HOST:PORT")
        return url
