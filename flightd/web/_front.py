"""The flight that the page shows. Under `flightd serve`, one follows another."""

from pathlib import Path

from flightd._service.service import Service
from flightd.daemon import Daemon
from flightd.recorder._files import state_folder
from flightd.topics import State
from flightd.web._answers import Json
from flightd.web._pictures import Pictures
from flightd.web._preview import Previews
from flightd.web._uploads import Uploads
from flightd.web._views import Views


class Front:
    def __init__(self, daemon: Daemon, folder: Path, service: Service | None = None) -> None:
        self.uploads = Uploads((state_folder() if service else folder) / "plans")
        self.own_colour = service.choices.own.blobs if service else daemon.config.blobs
        self._service = service
        self._set_aside: dict[str, Json] = service.choices.set_aside if service else {}
        self.show(daemon, folder)

    def show(self, daemon: Daemon, folder: Path) -> None:
        self.daemon, self._name = daemon, folder.name
        self.views, self.pictures, self.previews = Views(daemon, folder), Pictures(daemon), Previews(daemon)

    def missions(self) -> dict[str, Json]:
        """By kind: the table in force, and the last of each other kind."""
        mission = self.daemon.config.mission
        return self._set_aside | {mission.kind: mission.model_dump(mode="json")}

    def choose_mission(self, table: Json) -> None:
        before = self.missions()
        self.daemon.choose_mission(table)
        self._set_aside.update(before)
        self._set_aside.pop(self.daemon.config.mission.kind, None)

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
