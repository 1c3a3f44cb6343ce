"""The fault campaign: every mission on every aircraft that can fly it, with random faults.

Pad and chase flights are sketched, except on the AR.Drone, whose pictures travel as video. Missions are
shortened, so that faults fall in every phase.
"""

import asyncio
import contextlib
import random

from flightd.config import load_config
from flightd.daemon import Daemon
from flightd.sim import virtual_time
from flightd.sim.rig import find_scenario, make_rig
from tests.support.sketch import sketching
from tests.support.tools import ROOT

DEMO = str(ROOT / "flightd.toml")
BRISK = "sim.parameters={RTL_LOIT_TIME=0, LAND_ALT_LOW=200}"
SLOW_CAMERA = "sim.camera.rate_hz=5"
SMALL_FLEET = (
    "mission.area_deg=[[78.24605, 15.4641], [78.2464, 15.4641], [78.2464, 15.4665], [78.24605, 15.4665]]",
    *("mission.height_m=12", "mission.layer_m=5", "mission.linger_s=20", "sim.ice={floes=14, largest_m2=9}"),
    *("sim.fleet.compare=false", "sim.parameters={RTL_ALT=1000, RTL_LOIT_TIME=0, LAND_ALT_LOW=200}"),
)
_ROOM = "mission.area_m=[[0, -0.5], [1, -0.5], [1, 0.5], [0, 0.5]]", SLOW_CAMERA
_ROUND_THE_ROOM = (
    'mission={kind="waypoints", start="auto", speed_m_s=0.5, points_m=[[2, 0, 1.2], [1, 2, 1.2]]}'
)
_BLIND = _ROUND_THE_ROOM, "sim.camera.rate_hz=0.5"
_STICKS = (
    "sim.faults=[{at_s=14, kind='stick', number=4, value=0.99, for_s=4}, {at_s=28, kind='button', number=6}]"
)
_SCRIPT = f'mission={{kind="python", start="auto", script="{ROOT / "tests/support/square.py"}"}}'

# The scenario, the span that faults fall in, and what is changed.
FLIGHTS = {
    "survey": (DEMO, 40, SLOW_CAMERA, "map.mosaic=false"),
    "survey, AR.Drone": ("survey-lab", 25, *_ROOM),
    "survey, ArduCopter indoors": ("survey-lab", 25, "vehicle.driver=mavlink", "sim.radio={}", *_ROOM),
    "survey, fleet": ("survey-fleet", 35, *SMALL_FLEET, "sim.camera.rate_hz=3"),
    "hold": ("hold", 25, "vehicle.driver=mavlink", "mission.duration_s=12", BRISK),
    "hold, MikroKopter": ("hold", 28, "mission.duration_s=12"),
    "land": ("land", 25, BRISK),
    "land, moving": ("land-moving", 35, "mission.search_s=30", BRISK),
    "land, MikroKopter": ("hold", 25, 'mission={kind="land", start="auto"}'),
    "land, AR.Drone": (
        "land",
        18,
        "vehicle.driver=ardrone",
        "vehicle.max_tilt_deg=25",
        "sim.camera.rate_hz=8",
        "mission.search_height_m=2.5",
        "mission.search_m=[1, 0]",
        "mission.search_s=15",
        "sim.pad={position_m=[1, 0]}",
        "sim.wind={speed_m_s=0, gust_m_s=0.3}",
    ),
    "chase": ("chase", 50, "mission.duration_s=25", "mission.search_s=10", BRISK),
    "chase, gimbal": ("chase-gimbal", 50, "mission.duration_s=25", "mission.search_s=10", BRISK),
    "chase, AR.Drone": (
        "chase-lab",
        25,
        "mission.duration_s=15",
        "mission.search_s=10",
        "sim.camera.rate_hz=8",
    ),
    "waypoints": ("waypoints", 70, BRISK),
    "waypoints, AR.Drone": ("survey-lab", 22, *_BLIND),
    "waypoints, MikroKopter": (
        "survey-lab",
        30,
        "vehicle.driver=mikrokopter",
        "sim.radio={}",
        "limits.height_m=3",
        *_BLIND,
    ),
    "teleop": (
        "waypoints",
        28,
        'mission={kind="teleop", start="auto", height_m=8}',
        "gamepad={}",
        _STICKS,
        BRISK,
    ),
    "cmd_vel": (
        "waypoints",
        20,
        'mission={kind="cmd_vel", start="auto", height_m=8, idle_s=5}',
        "fleet.name=solo",
        BRISK,
    ),
    "python": ("waypoints", 35, _SCRIPT, BRISK),
    "circle": ("circle", 50, "mission.duration_s=20"),
    "formation": (
        "formation",
        35,
        "sim.trainer.start={north_m=97, east_m=-22, height_m=57, heading_deg=77}",
        "mission.duration_s=15",
        "mission.give_up_s=30",
        "sim.camera.rate_hz=12",
    ),
}
# Those that take several times as long to simulate come round half as often.
_COSTLY = "survey", "survey, AR.Drone", "survey, fleet", "land, AR.Drone", "chase, AR.Drone", "formation"
ROTA = [*FLIGHTS, *(name for name in FLIGHTS if name not in _COSTLY)]

# PX4 flies ArduCopter's flights, on seeds of its own. Without setpoints it lands indoors, and outdoors
# returns or, as it does by default, waits for its pilot.
PX4_SEEDS_FROM = 20_000
_PX4 = "sim.firmware=px4", "sim.parameters={RTL_RETURN_ALT=15, COM_OBL_RC_ACT=3}"
_STOCK_PX4 = "sim.firmware=px4", "sim.parameters={RTL_RETURN_ALT=15}"
PX4_FLIGHTS = {
    **{f"{name}, PX4": (*FLIGHTS[name], *_PX4) for name in ("survey", "hold", "land", "chase", "waypoints")},
    **{
        f"{name}, PX4": (*FLIGHTS[name], *_STOCK_PX4)
        for name in ("land, moving", "teleop", "cmd_vel", "python")
    },
    "survey, indoors, PX4": (*FLIGHTS["survey, ArduCopter indoors"], "sim.firmware=px4"),
}
_STARTED_S = 2.0


def flown(folder, scenario, *overrides, meanwhile=None, rig=make_rig):
    """The summary and the score. `meanwhile(rig, daemon)` runs beside the flight."""
    config = load_config(find_scenario(scenario), ["recording.frames=false", *overrides], simulated=True)
    drawn = config.mission.kind in ("hold", "land", "chase") and config.vehicle.driver != "ardrone"

    async def fly():
        built = rig(config, sockets=False)
        daemon = Daemon(config, built.hardware, folder)
        asyncio.get_running_loop().call_later(min(config.sim.time_limit_s, 300), daemon.supervisor.shut_down)
        beside = asyncio.ensure_future(meanwhile(built, daemon) if meanwhile else asyncio.sleep(0))
        results = await built.fly(daemon, folder)
        await asyncio.wait_for(beside, 1)
        return results

    with sketching(config) if drawn else contextlib.nullcontext():
        return virtual_time.run(fly())


def campaign_flight(folder, seed, around_s=()):
    """The seed chooses the flight, its conditions and up to three faults. One more falls near each time."""
    rota = list(PX4_FLIGHTS) if seed >= PX4_SEEDS_FROM else ROTA
    name, rng = rota[seed % len(rota)], random.Random(seed)
    scenario, within_s, *overrides = (FLIGHTS | PX4_FLIGHTS)[name]
    faults = f"sim.random_faults={rng.randint(1, 3)}", f"sim.random_within_s={within_s}"
    conditions = "field" if seed // len(rota) % 2 else "mild"
    drawn = f"sim.conditions={conditions}", f"sim.random_around_s={list(around_s)}", f"sim.seed={seed}"
    return f"{name}, {conditions}", *flown(folder, scenario, *overrides, *faults, *drawn)


def campaign_pair(folder, seed):
    """A flight, and the same again with two more faults, aimed at changes of state in the first."""
    for name in ("random", "aimed"):
        (folder / name).mkdir()
    yield (first := campaign_flight(folder / "random", seed))
    changes_s = [t for t in first[2]["changes_s"] if t > _STARTED_S] or first[2]["changes_s"]
    yield campaign_flight(folder / "aimed", seed, random.Random(-seed).choices(changes_s, k=2))
