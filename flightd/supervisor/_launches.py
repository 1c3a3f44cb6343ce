"""Remembers the last launch, so that a restart never starts a second flight by itself."""

import hashlib
import os
import threading
import time
from pathlib import Path
from typing import Self

from flightd.recorder._files import state_folder, write_atomically

# With one battery for both, the autopilot's clock starts at most this long before the computer's.
_SHARED_POWER_ON_S = 30.0


class LaunchRecord:
    """An automatic start is allowed once each time the autopilot is switched on.

    A service can be restarted at any moment, a battery change included, so it gets one for each boot of
    the computer too. Times are since the computer booted: a Pi's wall clock cannot be trusted.
    """

    def __init__(self, path: Path | None = None, *, service: bool = False) -> None:
        """With no `path` nothing is remembered, which suits an aircraft that ends with the process."""
        self._path, self._service = path, service
        self._writing = threading.Lock()

    @classmethod
    def for_vehicle(cls, url: str) -> Self:
        """The record in systemd's state folder, or else in the user's."""
        name = f"launch-{hashlib.sha256(url.encode()).hexdigest()[:12]}"
        return cls(state_folder() / name, service=bool(os.environ.get("STATE_DIRECTORY")))

    def objection(self, vehicle_uptime_s: float) -> str | None:
        """Why an automatic start is not allowed now, or None."""
        if self._path is None:
            return None
        try:
            boot, launched_text = self._path.read_text().split()
            same_boot, launched = boot == _boot_id(), float(launched_text)
        except FileNotFoundError:
            return None
        except (OSError, ValueError):
            return f"the record of the last launch cannot be read; delete {self._path} to fly"
        if same_boot and self._service:
            return (
                f"this service has already flown since the computer started; reboot, or delete {self._path}"
            )
        if _uptime_s() - vehicle_uptime_s < (launched if same_boot else -_SHARED_POWER_ON_S):
            return (
                f"the aircraft has already flown since it was switched on; restart it, or delete {self._path}"
            )
        return None

    def note_launch(self) -> None:
        """Raises `OSError` if it cannot be remembered."""
        if self._path is not None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._writing:
                write_atomically(self._path, f"{_boot_id()} {_uptime_s():.3f}\n".encode())


def _boot_id() -> str:
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


def _uptime_s() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)
