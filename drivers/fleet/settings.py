"""How to reach the other machines."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from estimation.inputs import Settings
from estimation.inputs._keys import UNRECORDED

_ENDPOINT = re.compile(r"(tcp|udp|tls|quic)/(\[[0-9A-Fa-f:.]+\]|[\w.-]+):(\d{1,5})([?#]\S+)?", re.ASCII)
_ENCRYPTED = "tls/", "quic/"


class NetworkSettings(Settings):
    mode: Literal["peer", "client"] = "peer"  # a client reaches the others through a router
    listen: tuple[str, ...] = ()
    connect: tuple[str, ...] = ()
    scouting: bool = Field(default=False, strict=True)
    tls_ca_file: Annotated[Path | None, UNRECORDED] = None
    tls_certificate_file: Annotated[Path | None, UNRECORDED] = None
    tls_key_file: Annotated[Path | None, UNRECORDED] = None

    @property
    def reaches_out(self) -> bool:
        return bool(self.listen or self.connect or self.scouting)

    @property
    def tls_files(self) -> tuple[Path, ...]:
        """The authority, the certificate and the key; or none."""
        files = self.tls_ca_file, self.tls_certificate_file, self.tls_key_file
        return tuple(file for file in files if file is not None)

    @field_validator("listen", "connect")
    @classmethod
    def _endpoints(cls, endpoints: tuple[str, ...]) -> tuple[str, ...]:
        for endpoint in endpoints:
            if not (match := _ENDPOINT.fullmatch(endpoint)) or int(match[3]) > 65535:
                raise ValueError(f'{endpoint!r} is no endpoint. Write "tcp/HOST:PORT" or "tls/HOST:PORT"')
        return endpoints

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mode == "client" and (self.listen or not self.connect):
            raise ValueError("a client connects to a router, and does not listen")
        if len(self.tls_files) not in (0, 3):
            raise ValueError("give tls_ca_file, tls_certificate_file and tls_key_file together")
        for endpoint in (*self.listen, *self.connect):
            if self.tls_files and not endpoint.startswith(_ENCRYPTED):
                raise ValueError(f"{endpoint} would let anyone in beside TLS. Begin it with tls/")
            if not self.tls_files and endpoint.startswith(_ENCRYPTED):
                raise ValueError(f"{endpoint} needs tls_ca_file, tls_certificate_file and tls_key_file")
        return self
