"""The `[web]` table."""

import ipaddress
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

from pydantic import field_validator, model_validator

from estimation.inputs import InputError, Settings, read_text
from estimation.inputs._keys import UNRECORDED
from estimation.inputs._syntax import MAX_MB

_SHORTEST_TOKEN = 16


class WebSettings(Settings):
    bind: str = "127.0.0.1:8080"  # or "off"
    token_file: Annotated[Path | None, UNRECORDED] = None
    hosts: tuple[str, ...] = ()  # other names that this machine is reached by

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
