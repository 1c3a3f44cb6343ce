"""A photograph's EXIF and XMP as plain values, whatever their writer made of the standards."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from PIL.ExifTags import Base

Table = Mapping[int, Any]

# A prefix is only a nickname for its namespace, and some editors choose another when they save.
_PREFIXES = {
    "dji.com/drone-dji/": "drone-dji",
    "ns.sensefly.com/sensefly/": "sensefly",
    "ns.sensefly.com/camera/": "camera",
    "pix4d.com/camera/": "camera",
}
_PROPERTY = re.compile(
    r"""(?<![\w./-])([\w.-]++):([\w.-]++)\s*+(?:=\s*+["']([^"'<>]*+)["']|(?:\s[^<>]{0,200})?>([^<>]*+)</)"""
)


class PhotoError(Exception):
    """Why a file cannot be used, and the cure. Whoever catches it adds the file's name."""


@dataclass(frozen=True, slots=True)
class Tags:
    size_px: tuple[int, int]
    main: Table
    exif: Table
    gps: Table
    xmp: Mapping[str, str]

    @property
    def make(self) -> str:
        return text(self.main.get(Base.Make))

    @property
    def model(self) -> str:
        return text(self.main.get(Base.Model))

    def xmp_number(self, *names: str) -> float | None:
        """The first of these properties that holds a number."""
        return first_known(*(number(self.xmp.get(name.lower())) for name in names))


def xmp_properties(packet: bytes) -> dict[str, str]:
    """Each simple property by its "prefix:name" in lower case, whether it is an attribute or an element.

    Cameras write packets that no XML parser accepts: padded, cut, or with stray bytes. The names and
    numbers wanted are all ASCII, so dropping the zero bytes reads UTF-16 too.
    """
    found = [
        (prefix.lower(), name.lower(), (attribute or element).strip())
        for prefix, name, attribute, element in _PROPERTY.findall(
            packet.replace(b"\0", b"").decode("latin-1")
        )
    ]
    usual = {
        name: known
        for prefix, name, value in found
        for address, known in _PREFIXES.items()
        if prefix == "xmlns" and address in value.lower()
    }
    return {f"{usual.get(prefix, prefix)}:{name}": value for prefix, name, value in found if value}


def text(value: object) -> str:
    """A tag's text without its padding, or "" if it has none."""
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    if not isinstance(value, str):
        return ""
    return "".join(filter(str.isprintable, value.partition("\0")[0])).strip()


def number(value: Any) -> float | None:
    """A tag's finite number, or None. EXIF writes 0/0 for "unknown", and XMP may hold a fraction."""
    try:
        if isinstance(value, str) and "/" in value:
            above, below = value.split("/")
            value = float(above) / float(below)
        result = float(value)
    except (TypeError, ValueError, ZeroDivisionError):
        return None
    return result if math.isfinite(result) else None


def positive(value: object) -> float | None:
    """For lengths and ratios, of which zero means "unknown"."""
    result = number(value)
    return result if result is not None and result > 0 else None


def first_known(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)
