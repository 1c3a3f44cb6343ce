"""The entry point. It checks the environment before anything that needs it is imported."""

import importlib.util
import sys
from pathlib import Path

_SIBLINGS = ("control", "drivers", "estimation", "vision")


def main() -> None:
    if clash := _name_clash():
        print(f"flightd: {clash}", file=sys.stderr)
        raise SystemExit(2)
    from flightd.cli import run_cli

    run_cli()


def _name_clash() -> str | None:
    for name in _SIBLINGS:
        found = importlib.util.find_spec(name)
        origin = Path(found.origin) if found and found.origin else None
        # Installed into the same folder, python-control overwrites our __init__.py and adds its own modules.
        ours = origin and origin.parent.parent == Path(__file__).parent.parent
        if not (origin and ours) or origin.with_name("statesp.py").exists():
            other = "python-control" if name == "control" else "another project"
            return (
                f"our package '{name}' clashes with {other} ({origin}). "
                "Install flightd into an environment of its own: pipx, uv tool or a venv."
            )
    return None


if __name__ == "__main__":
    main()
