"""The `[fleet]` table."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from drivers.fleet.settings import NetworkSettings
from estimation.inputs import NonNegative, Positive, Settings
from flightd import topics

_UNSENDABLE = topics.FRAME, topics.LINK_BYTES, topics.MOCAP_BYTES


def _name(text: str) -> str:
    """What both a Zenoh key and a ROS namespace can hold."""
    if not re.fullmatch(r"[A-Za-z](?:_?[A-Za-z0-9]){0,31}", text):
        raise ValueError(f"{text!r} must be up to 32 letters and digits, a letter first; _ may join them")
    return text


_Name = Annotated[str, AfterValidator(_name)]
_Rate = Annotated[Positive, Field(le=50)]


class RosSettings(Settings):
    rate_hz: _Rate = 10.0
    image_hz: Annotated[NonNegative, Field(le=50)] = 2.0
    domain_id: Annotated[int, Field(ge=0, le=2**31 - 1, strict=True)] = 0  # rmw_zenoh's ROS_DOMAIN_ID


class FleetSettings(NetworkSettings):
    name: _Name
    aircraft: Annotated[tuple[_Name, ...], Field(max_length=64)] = ()  # all, in the same order everywhere
    topics: dict[str, _Rate] = Field(default_factory=dict)
    commands: tuple[Literal["start", "hold", "resume", "return", "land"], ...] = ()  # that a peer may give
    lost_s: Positive = 5.0
    ros: RosSettings | None = None

    @property
    def peers(self) -> tuple[str, ...]:
        return tuple(name for name in self.aircraft if name != self.name)

    @field_validator("topics")
    @classmethod
    def _known_topics(cls, rates: dict[str, float]) -> dict[str, float]:
        known = [t.name for t in topics.ALL if t not in _UNSENDABLE and not t.name.startswith("fleet/")]
        if unknown := rates.keys() - set(known):
            raise ValueError(f"{min(unknown)!r} cannot be sent. These can: {', '.join(known)}")
        return rates

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if len(set(self.aircraft)) != len(self.aircraft):
            raise ValueError("aircraft has a name twice")
        if self.aircraft and self.name not in self.aircraft:
            raise ValueError(f"aircraft must hold this one's name too, {self.name!r}")
        return self
