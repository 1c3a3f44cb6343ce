"""From the bytes that an editor saved to text. Every reader of a user's file comes through here."""

import contextlib
import json
import re

UNKNOWN = "\ufffd"  # stands for a byte of a code page that nothing names

# As XML and Python declare one, in the first two lines.
_CODE_PAGE = re.compile(
    rb"""(?:.*\n)?.*coding[:=][ "']*((?:windows|cp|iso|latin|koi8|shift|euc|gb|big5)[-\w]*)""", re.IGNORECASE
)


def decode(data: bytes) -> str:
    """UTF-8, -16 or -32, marked or not, or a code page that the file declares. Lines end in \\n."""
    text = _decoded(data).lstrip("\ufeff").rstrip("\0\x1a")  # what DOS and some file systems pad with
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes) -> str:
    encoding = json.detect_encoding(data)  # by the mark, or else by the zeros around the first letter
    if encoding.endswith(("-le", "-be")) and data.count(0) < len(data) / 4:
        encoding = "utf-8"
    text = data.decode(encoding, errors="replace")
    if encoding == "utf-8" and UNKNOWN in text and (declared := _CODE_PAGE.match(data[:300])):
        with contextlib.suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode())
    return text
