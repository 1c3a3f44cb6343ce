"""A folder of photographs, such as a camera's card."""

import hashlib
import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from drivers.photos._photo import Photo, describe
from drivers.photos._tags import PhotoError
from estimation.inputs import InputError

_JPEG = {".jpg", ".jpeg"}
_OTHER_PICTURES = {".dng", ".tif", ".tiff", ".png", ".heic", ".heif", ".webp", ".arw", ".cr2", ".cr3", ".nef"}


def read_folder(folder: Path) -> tuple[list[Photo], dict[str, str]]:
    """The photographs in and below a folder, in the order taken; and why each other picture is left out.

    Those left out are named relative to the folder. With no usable photograph, this raises an `InputError`.
    """
    files, left_out = _list(folder)
    jpeg_stems = {path.stem.lower() for path in files if path.suffix.lower() in _JPEG}
    photos = []
    for path in files:
        kind = path.suffix.lower()
        if kind in _JPEG:
            try:
                photos.append(describe(path))
            except PhotoError as error:
                left_out[path] = str(error)
        elif kind in _OTHER_PICTURES and path.stem.lower() not in jpeg_stems:
            left_out[path] = f"{kind[1:].upper()} files are not read. Export it as a JPEG, with its metadata."
    for copy, original in _copies(photos):
        left_out[copy] = f"it is a copy of {original.relative_to(folder).as_posix()}."

    reasons = {path.relative_to(folder).as_posix(): left_out[path] for path in sorted(left_out)}
    photos = [photo for photo in photos if photo.path not in left_out]
    if not photos:
        raise InputError(f"{folder}: {_why_none(reasons)}")
    return sorted(photos, key=_order_taken), reasons


def _list(folder: Path) -> tuple[list[Path], dict[Path, str]]:
    """The files that are not hidden, and the subfolders that cannot be read."""
    files: list[Path] = []
    closed: dict[Path, str] = {}
    visited: set[Path] = set()

    def note(error: OSError) -> None:
        if Path(error.filename) == folder:
            raise InputError(f"{folder}: {_why_closed(error)}") from error
        closed[Path(error.filename)] = _why_closed(error)

    for name, subfolders, names in os.walk(folder, onerror=note, followlinks=True):
        here = Path(name)
        # A link may lead back to a folder above it.
        if here.resolve() in visited:
            subfolders.clear()
            continue
        visited.add(here.resolve())
        subfolders[:] = sorted(filter(_is_shown, subfolders))
        files += [here / name for name in sorted(filter(_is_shown, names))]
    return files, closed


def _is_shown(name: str) -> bool:
    """Desktops keep thumbnails and deleted pictures on a card, under these names."""
    return not name.startswith(".") and name.upper() != "$RECYCLE.BIN"


def _why_closed(error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return "no such folder. Check the spelling."
    if isinstance(error, NotADirectoryError):
        return "this is a file. Name the folder that holds the photographs."
    return f"the folder cannot be read ({error.strerror}). Check its owner and permissions."


def _copies(photos: list[Photo]) -> Iterator[tuple[Path, Path]]:
    """Each file that repeats another byte for byte, and that other. The shortest name is the original."""
    alike: defaultdict[Photo, list[Path]] = defaultdict(list)
    for photo in photos:
        alike[replace(photo, path=Path())].append(photo.path)
    # Only files that say the same of themselves are worth reading whole.
    for paths in (paths for paths in alike.values() if len(paths) > 1):
        originals: dict[bytes, Path] = {}
        for path in sorted(paths, key=lambda path: (len(str(path)), path)):
            try:
                with path.open("rb") as file:
                    digest = hashlib.file_digest(file, "sha256").digest()
            except OSError:
                continue  # `Photo.read` will name the fault.
            if (original := originals.setdefault(digest, path)) != path:
                yield path, original


def _order_taken(photo: Photo) -> tuple[float, Path]:
    """Many clocks count whole seconds, and then the camera's numbering decides."""
    return math.inf if photo.taken_s is None else photo.taken_s, photo.path


def _why_none(reasons: dict[str, str]) -> str:
    if not reasons:
        return "there are no JPEG photographs in it or below it. Name the folder that holds them."
    commonest, count = Counter(reasons.values()).most_common(1)[0]
    example = next(name for name, reason in reasons.items() if reason == commonest)
    others = f" and {count - 1} more" if count > 1 else ""
    return f"no picture in it can be used. {example}{others}: {commonest}"
