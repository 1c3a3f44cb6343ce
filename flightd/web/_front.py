"""The flight that the page shows. Under `flightd serve`, one follows another."""

from pathlib import Path

from flightd._service.service import Service
from flightd.daemon import Daemon
from flightd.topics import State
from flightd.web._pictures import Pictures
from flightd.web._views import Json, Views


class Front:
    def __init__(self, daemon: Daemon, folder: Path, service: Service | None = None) -> None:
        self._service = service
        self._take(daemon, folder)

    def show(self, daemon: Daemon, folder: Path) -> None:
        self.pictures.close()
        self._take(daemon, folder)

    def status(self) -> Json:
        status, service = self.views.status() | {"flight": self._name}, self._service
        if service is None:
            return status
        over = self.daemon.supervisor.state is State.FINISHED
        if over and (self.daemon.supervisor.idle or service.problem):
            waiting_for = service.problem or "the next flight is being got ready"
            status |= {"state": State.STANDBY, "ready": False, "waiting_for": waiting_for, "outcome": None}
        last = service.last
        ended = last and {
            "name": last.folder.name,
            "outcome": last.summary["outcome"],
            "problem": last.problem,
        }
        return status | {"last_flight": ended}

    def _take(self, daemon: Daemon, folder: Path) -> None:
        self.daemon, self._name = daemon, folder.name
        self.views, self.pictures = Views(daemon, folder), Pictures(daemon)
