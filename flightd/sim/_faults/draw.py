"""Turns `sim.random_faults` into scheduled ones."""

from typing import Any

import numpy as np

from estimation.state import Airframe
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.sim._multicopter import POSITION_S
from flightd.sim._world import generator
from flightd.sim.settings import Fault

_ANYWHERE = (
    *("link_outage", "link_noise", "link_delay", "reboot", "battery", "order"),
    *("task_raises", "task_hangs", "disk_full", "disk_stalled", "clock_jump"),
)
_AIMLESS = "disk_full", "disk_stalled", "clock_jump"  # the supervisor never hears of these
_BEFORE_S, _AFTER_S = 3.0, 2.0
_CAMERA = "camera_outage", "camera_freeze", "camera_blackout", "camera_lag"
_SHORTEST_S, _LONGEST_S = 0.3, 30.0
_YEAR_S = 365 * 86_400.0


def with_random_faults(config: Config) -> Config:
    """Each is of a kind that this aircraft and mission can have, and every such kind is as likely."""
    sim = config.sim
    if not (sim.random_faults or sim.random_around_s):
        return config
    rng, kinds = generator(sim.seed, "faults"), _kinds(config)
    ready_s = max(POSITION_S - sim.booted_s, 0.0) * (not config.indoors)
    times = np.sort(rng.uniform(0, sim.random_within_s, sim.random_faults)) + ready_s
    drawn = tuple(_fault(config, str(rng.choice(kinds)), round(float(at_s), 2), rng) for at_s in times)
    aim = generator(sim.seed, "aimed faults")
    for around_s in sim.random_around_s:
        at_s = round(max(around_s + aim.uniform(-_BEFORE_S, _AFTER_S), 0.0), 2)
        drawn += (_fault(config, str(aim.choice([k for k in kinds if k not in _AIMLESS])), at_s, aim),)
    faults = {"faults": sim.faults + drawn, "random_faults": 0, "random_around_s": ()}
    return config.model_copy(update={"sim": sim.model_copy(update=faults)})


def _kinds(config: Config) -> list[str]:
    driver, sees = config.vehicle.driver, MISSIONS[config.mission.kind].sees
    offered = (
        (True, _ANYWHERE),
        (driver != "mikrokopter", ("nans",)),  # it sends only integers
        (driver != "ardrone", ("takeover", "rc_loss")),
        (driver == "mavlink", ("streams", "autopilot_failsafe")),
        (driver == "mavlink" and not config.indoors, ("gps_loss", "position_jump", "autopilot_fence")),
        (config.mocap_in_use, ("mocap_outage", "mocap_freeze", "mocap_swap")),
        (config.camera.source == "sim", _CAMERA),
        (sees == "pad", ("pad_hidden",)),
        (config.leader_in_use, ("leader_outage",)),
        (config.fleet and config.fleet.peers, ("fleet_outage",)),
    )
    return [kind for applies, kinds in offered if applies for kind in kinds]


def _tasks(config: Config) -> list[str]:
    optional = {
        "navigator": config.navigation.mode == "pad",
        "leader": config.leader_in_use,
        "teleop": config.gamepad,
        "fleet": config.fleet,
    }
    always = ["vehicle", "mission", "estimator", "vision", "camera", "recorder", "journal"]
    return always + [name for name, runs in optional.items() if runs]


def _fault(config: Config, kind: str, at_s: float, rng: np.random.Generator) -> Fault:
    def spread(low: float, high: float) -> float:
        return round(float(np.exp(rng.uniform(np.log(low), np.log(high)))), 2)

    winged = MISSIONS[config.mission.kind].airframe is Airframe.FIXED_WING
    by_hand = ["FBWA", "LOITER"] if winged else ["ALT_HOLD", "LOITER"]
    by_itself = ["RTL"] if winged else ["LAND"] if config.indoors else ["RTL", "LAND"]
    reach_m = (0.7, 0.7, 0.4) if config.indoors else (20.0, 20.0, 10.0)
    move_m = tuple(round(float(rng.uniform(-most, most)), 1) for most in reach_m)
    lasting: dict[str, Any] = {"for_s": spread(_SHORTEST_S, _LONGEST_S)}
    details: dict[str, dict[str, Any]] = {
        "link_noise": lasting | {"share": spread(0.1, 0.8)},
        "link_delay": lasting | {"delay_s": spread(0.1, 2.0)},
        "camera_lag": lasting | {"delay_s": spread(0.1, 2.0)},
        "takeover": lasting | {"mode": str(rng.choice([*by_hand, *by_itself])), "move_m": move_m},
        "autopilot_failsafe": lasting | ({"mode": str(rng.choice(by_itself))} if rng.random() < 0.7 else {}),
        "order": lasting | {"order": str(rng.choice(["hold", "hold", "return", "land", "stop"]))},
        "position_jump": {"jump_m": spread(1.0, 50.0) * int(rng.choice([-1, 1]))},
        "battery": {"remaining": spread(0.04, 0.3)},
        "streams": {"rate_hz": float(rng.choice([0, 1, 2, 50]))},
        "clock_jump": {"jump_s": float(rng.choice([_YEAR_S, -_YEAR_S, -3600.0]))},
        "reboot": {},
        "task_raises": {"task": str(rng.choice(_tasks(config)))},
        "task_hangs": {"task": str(rng.choice(_tasks(config)))},
    }
    whose = (
        {"aircraft": str(rng.choice(config.fleet.aircraft))} if config.fleet and config.fleet.peers else {}
    )
    return Fault.model_validate({"at_s": at_s, "kind": kind} | details.get(kind, lasting) | whose)
