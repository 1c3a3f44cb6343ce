"""The JPEG file: its header, whether it is whole, and its pixels."""

import os
import stat
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags
from PIL.JpegImagePlugin import JpegImageFile

from drivers.photos._tags import PhotoError, Table, Tags, xmp_properties
from estimation.inputs import unreadable

_SHRINKS = (1, 2, 4, 8)
_MAX_MEGAPIXELS = 250
_START, _END = b"\xff\xd8\xff", b"\xff\xd9"
_BLOCK_BYTES = 1 << 16
_NO_DATA_GREY = 128
_BAND_ROWS = 256
_COPY_AGAIN = "Copy it from the camera again."
_CUT = f"the file is cut short. {_COPY_AGAIN}"
# What Pillow raises for bytes that make no sense.
_MALFORMED = (OSError, SyntaxError, ValueError, TypeError, KeyError, IndexError, struct.error)


def read_tags(path: Path) -> Tags:
    """What the header says. Of the picture's own data, only the end is looked at."""
    with _opened(path) as image:
        main, exif, gps = _exif_tables(image)
        packets = (data for name, data in image.applist if name == "APP1" and not data.startswith(b"Exif"))
        return Tags(image.size, main, exif, gps, xmp_properties(b"".join(packets)))


def read_pixels(path: Path, size_px: tuple[int, int], shrink: int) -> NDArray[np.uint8]:
    """BGR. OpenCV would print libjpeg's complaints and return what it had, so Pillow decodes."""
    if shrink not in _SHRINKS:
        raise ValueError(f"shrink must be one of {_SHRINKS}, not {shrink}")
    with _opened(path) as image:
        if image.size != size_px:
            raise PhotoError("the file changed while it was in use. Try again.")
        image.draft(None, (max(image.width // shrink, 1), max(image.height // shrink, 1)))
        try:
            image.load()
        except _MALFORMED as error:
            raise PhotoError(f"the picture in it is damaged. {_COPY_AGAIN}") from error
        bgr = _as_bgr(image)
    # Where the data stops at an early end marker, libjpeg reports nothing and fills the rest with grey.
    if (bgr[-1] == _NO_DATA_GREY).all() and (bgr[0] != _NO_DATA_GREY).any():
        raise PhotoError(f"the lower part of the picture is missing. {_COPY_AGAIN}")
    return bgr


@contextmanager
def _opened(path: Path) -> Iterator[JpegImageFile]:
    """The file's first picture. In an MPO file the others are previews."""
    try:
        mode = path.stat().st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
            raise PhotoError("this is not an ordinary file. Name a JPEG file.")
        with path.open("rb") as file, warnings.catch_warnings():
            # Pillow warns of each odd tag. Those that matter are checked where they are used.
            warnings.filterwarnings("ignore", module=r"PIL\.")
            image = _header(file)
            if not _has_end(file):
                raise PhotoError(_CUT)
            yield image
    except OSError as error:
        raise PhotoError(str(unreadable(path, error)).removeprefix(f"{path}: ")) from error


def _header(file: BinaryIO) -> JpegImageFile:
    """Leaves the file at the start of the picture's data."""
    start = file.read(len(_START))
    if not start:
        raise PhotoError(f"the file is empty. {_COPY_AGAIN}")
    if start != _START:
        raise PhotoError("this is not a JPEG file. Export it as one, with its metadata.")
    file.seek(0)
    try:
        image = JpegImageFile(file)
    except _MALFORMED as error:
        raise PhotoError(f"its header is damaged. {_COPY_AGAIN}" if file.read(1) else _CUT) from error
    if image.width * image.height > _MAX_MEGAPIXELS * 1e6:
        raise PhotoError(f"it has more than {_MAX_MEGAPIXELS} megapixels. Use a smaller copy.")
    return image


def _has_end(file: BinaryIO) -> bool:
    """Whether an end marker follows the header.

    Compressed data never holds the marker, so one in a preview or trailer also shows that the picture
    before it is whole. Searching backwards therefore reads one block of a sound file.
    """
    start = file.tell()
    for end in range(file.seek(0, os.SEEK_END), start, -_BLOCK_BYTES):
        first = file.seek(max(end - _BLOCK_BYTES, start))
        if _END in file.read(end - first + 1):
            return True
    return False


def _exif_tables(image: JpegImageFile) -> tuple[Table, Table, Table]:
    """The main, Exif and GPS tables. One that is damaged is empty, and does not spoil the others."""

    def table(which: ExifTags.IFD | None) -> Table:
        try:
            return dict(image.getexif() if which is None else image.getexif().get_ifd(which))
        except _MALFORMED:
            return {}

    return table(None), table(ExifTags.IFD.Exif), table(ExifTags.IFD.GPSInfo)


def _as_bgr(image: JpegImageFile) -> NDArray[np.uint8]:
    """Converted in bands, which saves two passing copies of a large picture."""
    bgr = np.empty((image.height, image.width, 3), np.uint8)
    for top in range(0, image.height, _BAND_ROWS):
        band = image.crop((0, top, image.width, min(top + _BAND_ROWS, image.height)))
        rgb = np.asarray(band if band.mode == "RGB" else band.convert("RGB"))
        cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR, dst=bgr[top : top + _BAND_ROWS])
    return bgr
