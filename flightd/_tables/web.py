"""The `[web]` table."""

import ipaddress
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from estimation.inputs import InputError, Settings, read_text
from estimation.inputs._keys import UNRECORDED
from estimation.inputs._syntax import MAX_MB

_SHORTEST_TOKEN = 16


class GroundSettings(Settings):
    """A map of the ground, for the page."""

    file: Annotated[Path | None, UNRECORDED] = None
    url: str | None = Field(default=None, repr=False)  # of a tile server. It may hold a key
    max_zoom: int = Field(default=19, ge=0, le=24, strict=True)  # the server's
    name: str = Field(default="", max_length=80)
    attribution: str = Field(default="", max_length=300)

    @property
    def label(self) -> str:
        return self.name or (self.file.name if self.file else "Tile server")

    @field_validator("url")
    @classmethod
    def _of_tiles(cls, url: str) -> str:
        """The message leaves the address out."""
        fields = {field.replace("-y", "y") for field in re.findall(r"\{([^{}]*)\}", url)}
        plain = re.sub(r"\{(?:[zxy]|-y)\}", "0", url)
        if fields != set("zxy") or not re.fullmatch(r"https?://[\w.:\[\]-]+[/?][!-z|~]*", plain, re.ASCII):
            raise ValueError(
                'write it as "https://HOST/{z}/{x}/{y}.png", with no other braces, no space and no user name'
            )
        return url

    @model_validator(mode="after")
    def _file_or_server(self) -> Self:
        if (self.file is None) == (self.url is None):
            raise ValueError("give either file or url")
        if self.file and "max_zoom" in self.model_fields_set:
            raise ValueError("a file knows its own zooms, so remove max_zoom")
        return self


class WebSettings(Settings):
    bind: str = "127.0.0.1:8080"  # or "off"
    token_file: Annotated[Path | None, UNRECORDED] = None
    hosts: tuple[str, ...] = ()  # other names that this machine is reached by
    ground: tuple[GroundSettings, ...] = Field(default=(), exclude=True)  # so that no recording holds a key

    @property
    def address(self) -> tuple[str, int] | None:
        return None if self.bind == "off" else _split(self.bind)

    @cached_property
    def token(self) -> str | None:
        """Read on first use."""
        if self.token_file is None:
            return None
        try:
            token = read_text(self.token_file, max_mb=MAX_MB).strip()
        except InputError as error:
            raise InputError(f"web.token_file: {error}") from error
        if len(token) < _SHORTEST_TOKEN or not re.fullmatch(r"[!-~]+", token):
            raise InputError(
                f"web.token_file: {self.token_file} must hold {_SHORTEST_TOKEN} or more ASCII characters, "
                "on one line and with no space. Make one with: openssl rand -hex 16"
            )
        return token

    @field_validator("ground", mode="before")
    @classmethod
    def _tables(cls, ground: object) -> object:
        """Any other message would quote the value."""
        if not isinstance(ground, list | tuple) or any(isinstance(entry, str) for entry in ground):
            raise ValueError("write a [[web.ground]] table for each map, with a file or a url in it")
        return ground

    @field_validator("bind")
    @classmethod
    def _host_and_port(cls, bind: str) -> str:
        if bind != "off":
            _split(bind)
        return bind

    @model_validator(mode="after")
    def _token_beyond_loopback(self) -> Self:
        if self.address and not ipaddress.ip_address(self.address[0]).is_loopback and not self.token_file:
            raise ValueError(f"others can reach {self.bind}, so web.token_file must name a token")
        return self


def _split(bind: str) -> tuple[str, int]:
    host, _, port = bind.rpartition(":")
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
    except ValueError:
        address = None
    if address is None or not (port.isascii() and port.isdecimal()) or int(port) > 65535:
        raise ValueError(f'{bind!r} is no IP address and port. Write it as "127.0.0.1:8080", or "off"')
    return str(address), int(port)
