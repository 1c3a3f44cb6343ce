"""The scenarios, and the rigs that connect their stand-ins to a daemon."""

from pathlib import Path

from estimation.inputs import InputError
from estimation.state import Airframe
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.sim._fleet import FleetRig
from flightd.sim._multirotor import Rig
from flightd.sim._plane.rig import WingRig
from flightd.sim._serve import serve
from flightd.sim.settings import SCENARIOS

__all__ = ["FleetRig", "Rig", "WingRig", "find_scenario", "make_rig", "serve"]


def find_scenario(name: str) -> Path:
    """A built-in scenario's file, or the file named."""
    built_in = {path.stem: path for path in sorted(SCENARIOS.glob("*.toml"), key=lambda path: path.stem)}
    if name not in built_in and not Path(name).exists():
        raise InputError(f"{name}: no such scenario or file. The built-in ones are: {', '.join(built_in)}.")
    return built_in.get(name, Path(name))


def make_rig(config: Config, *, sockets: bool) -> Rig | WingRig | FleetRig:
    """The rig for the mission's kind of aircraft. A fleet with no endpoints is simulated whole."""
    if (
        (fleet := config.fleet)
        and fleet.peers
        and not fleet.reaches_out
        and config.mission.kind == "fleet_survey"
    ):
        return FleetRig(config, sockets=sockets)
    winged = MISSIONS[config.mission.kind].airframe is Airframe.FIXED_WING
    return WingRig(config, sockets=sockets) if winged else Rig(config, sockets=sockets)
