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

__all__ = ["FleetRig", "Rig", "WingRig", "find_scenario", "lasting_rig", "make_rig", "serve"]


def find_scenario(name: str) -> Path:
    """A built-in scenario's file, or the file named."""
    built_in = {path.stem: path for path in sorted(SCENARIOS.glob("*.toml"), key=lambda path: path.stem)}
    if name not in built_in and not Path(name).exists():
        raise InputError(f"{name}: no such scenario or file. The built-in ones are: {', '.join(built_in)}.")
    return built_in.get(name, Path(name))


def make_rig(config: Config, *, sockets: bool) -> Rig | WingRig | FleetRig:
    """The rig for the mission's kind of aircraft. A fleet with no endpoints is simulated whole."""
    return _kind_of_rig(config)(config, sockets=sockets)


def lasting_rig(config: Config, *, sockets: bool) -> Rig:
    """For flight after flight, with no referee and no score."""
    if _kind_of_rig(config) is not Rig:
        raise InputError(
            "serve: only one multirotor can be simulated for flight after flight. Use `flightd run`."
        )
    return Rig(config, sockets=sockets, scored=False)


def _kind_of_rig(config: Config) -> type[Rig | WingRig | FleetRig]:
    fleet, kind = config.fleet, config.mission.kind
    if fleet and fleet.peers and not fleet.reaches_out and kind == "fleet_survey":
        return FleetRig
    return WingRig if MISSIONS[kind].airframe is Airframe.FIXED_WING else Rig
