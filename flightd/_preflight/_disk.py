"""Checks where a run will be written."""

import os
import shutil
from pathlib import Path

from flightd.topics import Finding, Verdict

_SCANT_BYTES, _LITTLE_BYTES = 200e6, 2e9


def check_disk(out: Path) -> Finding:
    """It blocks for as long as the disk does."""
    folder = next(place for place in (out.absolute(), *out.absolute().parents) if os.path.lexists(place))
    if not (os.access(folder, os.W_OK | os.X_OK) and folder.is_dir()):
        return Finding(
            Verdict.FAIL, "disk", f"cannot write to {folder}; run from another folder, or use --out"
        )
    free = shutil.disk_usage(folder).free
    found, verdict = f"{free / 1e9:.1f} GB free", Verdict.FAIL if free < _SCANT_BYTES else Verdict.WARN
    if free >= _LITTLE_BYTES:  # with no figure, so that a seed's recording repeats
        return Finding(Verdict.OK, "disk", f"over {_LITTLE_BYTES / 1e9:g} GB free")
    return Finding(verdict, "disk", f"{found}; move old runs out of {folder}")
