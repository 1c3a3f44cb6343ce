"""Fuzzes one parser of a link's bytes: `python -m fuzz.wire NAME [libFuzzer flags]`.

The corpus, and each finding's input, are kept in `flightd-fuzz/NAME` in the temporary folder.
"""

import hashlib
import logging
import sys
import tempfile
from pathlib import Path

import atheris

_DEFAULT_FLAGS = "-max_total_time=300", "-timeout=10", "-max_len=8192", "-print_final_stats=1"


def main() -> None:
    import drivers.mavlink._framing  # noqa: F401 - Numba cannot compile instrumented code

    with atheris.instrument_imports(include=["drivers", "estimation.clock"]):
        from fuzz._wire_targets import TARGETS

    name, *flags = sys.argv[1:] or [""]
    if name not in TARGETS:
        sys.exit(f"Name one of {', '.join(TARGETS)}.")
    (run, seeds), home = TARGETS[name], Path(tempfile.gettempdir(), "flightd-fuzz", name)
    corpus = home / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in seeds():
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    logging.disable()

    inputs = [] if any(not flag.startswith("-") for flag in flags) else [str(corpus)]
    atheris.Setup([sys.argv[0], *_DEFAULT_FLAGS, f"-artifact_prefix={home}/", *flags, *inputs], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
