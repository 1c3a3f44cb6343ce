"""Fuzzes one reader of files: `python -m fuzz.files NAME [libFuzzer flags]`.

Anything but a result or an `InputError` is a finding. The corpus, and each finding's input, are kept in
`flightd-fuzz/NAME` in the temporary folder.
"""

import contextlib
import hashlib
import logging
import sys
import tempfile
from pathlib import Path

import atheris

_READERS = [
    "drivers.plans",
    "estimation.inputs._syntax",
    "estimation.inputs._text",
    "estimation.inputs",
    "estimation.wing_model",
    "flightd.config._text",
    "flightd.recorder._reading",
    "flightd.missions._zones",
    "flightd.config",
    "fuzz._file_targets",
    "mcap",
    "tomllib",
    "vision.calibration_file",
    "vision.pattern_file",
    "yaml",
    "zipfile",
]
_DEFAULT_FLAGS = "-max_total_time=300", "-timeout=10", "-print_final_stats=1"


def main() -> None:
    with atheris.instrument_imports(include=_READERS):
        from estimation.inputs import InputError
        from fuzz._file_targets import TARGETS

    name, *flags = sys.argv[1:] or [""]
    if name not in TARGETS:
        sys.exit(f"Name one of {', '.join(TARGETS)}.")
    target, home = TARGETS[name], Path(tempfile.gettempdir(), "flightd-fuzz", name)
    corpus = home / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in target.seeds():
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    logging.disable()

    def read(data: bytes) -> None:
        with contextlib.suppress(InputError):
            target.run(data, home)

    inputs = [] if any(not flag.startswith("-") for flag in flags) else [str(corpus)]
    atheris.Setup([sys.argv[0], *_DEFAULT_FLAGS, f"-artifact_prefix={home}/", *flags, *inputs], read)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
