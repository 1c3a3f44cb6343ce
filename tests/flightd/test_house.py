"""The shape of the code: no circles, and what it takes to add to it."""

import asyncio
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Literal

import grimp
import pytest

from drivers.vehicle import VehicleSettings
from estimation.inputs import InputError
from estimation.setpoints import VelocityTarget
from estimation.state import Airframe, Attitude, LinkHealth, Position, Regime, VehicleStatus
from flightd import topics
from flightd._devices import DRIVERS
from flightd._devices._table import Driver
from flightd._perception import DETECTORS, Detector
from flightd.config import load_config
from flightd.daemon import Daemon, Hardware
from flightd.missions import MISSIONS
from flightd.missions.base import MissionSettings, PlainMission
from flightd.sim.settings import NOMINAL_CALIBRATION
from tests.support.card import BlankCamera
from tests.support.tools import ROOT, in_virtual_time, now

PACKAGES = "flightd", "drivers", "vision", "control", "estimation"


def test_no_import_goes_round_in_a_circle_even_for_types():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    TopologicalSorter(
        {each: graph.find_modules_directly_imported_by(each) for each in graph.modules}
    ).prepare()


def test_flightd_has_no_loose_private_file():
    assert [path.name for path in (ROOT / "flightd").glob("_[!_]*.py")] == []


class LiftSettings(VehicleSettings):
    driver: Literal["lift"] = "lift"


class Lift:
    """A vehicle that goes only up and down."""

    accepts, response_s, self_reliant = frozenset({VelocityTarget}), 0.1, True

    def __init__(self, settings, open_link):
        self.regime, self.armed, self.down = Regime.OTHER, False, 0.0

    async def run(self, publish):
        while True:
            publish(LinkHealth(now(), True, None, 1, 0, 0.0, 100 + now()))
            airborne = self.down < 0
            publish(
                VehicleStatus(
                    now(), Airframe.MULTIROTOR, self.regime, self.regime, self.armed, airborne, True, False
                )
            )
            publish(Position(now(), (0.0, 0.0, self.down), (0.0, 0.0, 0.0)))
            publish(Attitude(now(), (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
            if self.regime is Regime.RETURNING:
                self.armed, self.down = airborne, min(self.down + 0.1, 0.0)
            await asyncio.sleep(0.1)

    async def take_control(self):
        self.regime = Regime.OFFBOARD

    async def arm(self):
        self.armed = True

    async def take_off(self, height_m):
        self.down = -height_m

    async def return_home(self):
        self.regime = Regime.RETURNING

    def send(self, setpoint):
        """It stands still."""


class RowCounter(Detector):
    def _job(self, frame):
        return lambda frame: len(frame.bgr)

    def _publish(self, result):
        return result


class LookSettings(MissionSettings):
    kind: Literal["look"] = "look"
    notes: Path
    from_m: float = 2.0

    @property
    def flies_at_m(self):
        return self.from_m


class Look(PlainMission):
    settings, airframe, setpoints, sees = (
        LookSettings,
        Airframe.MULTIROTOR,
        frozenset({VelocityTarget}),
        "rows",
    )

    def __init__(self, config, bus, folder):
        self._settings, self._rows = config.mission, None

    @classmethod
    def check(cls, config):
        """Anything will do."""

    async def fly(self, flight):
        await flight.launch(self._settings.from_m)
        await flight.hover(0.5)
        self._rows = flight.latest(topics.LOOKED).found

    def results(self):
        return {"rows": self._rows, "notes": self._settings.notes.read_text()}


@in_virtual_time
async def test_a_new_vehicle_mission_and_detector_each_take_one_line(tmp_path, monkeypatch):
    monkeypatch.setitem(DRIVERS, "lift", Driver(LiftSettings, Lift, Lift.accepts))
    monkeypatch.setitem(MISSIONS, "look", Look)
    monkeypatch.setitem(DETECTORS, "rows", RowCounter)

    (tmp_path / "notes.txt").write_text("beside the config")
    (path := tmp_path / "flightd.toml").write_text(
        'vehicle = { driver = "lift", url = "shaft" }\n'
        'mission = { kind = "look", start = "auto", notes = "notes.txt" }\n'
        f'camera = {{ source = "mjpeg:tcp:127.0.0.1:9", calibration = "{NOMINAL_CALIBRATION}" }}\n'
    )
    with pytest.raises(InputError, match="flies at 2 m"):
        load_config(path, ["fence.floor_m=3"])
    config = load_config(path)
    assert config.files()["mission.notes"] == tmp_path / "notes.txt"
    real = Hardware.from_config(config)
    summary = await Daemon(config, Hardware(real.vehicle, BlankCamera(), real.launches), tmp_path).run()
    assert (summary["outcome"], summary["rows"], summary["notes"]) == ("completed", 36, "beside the config")
