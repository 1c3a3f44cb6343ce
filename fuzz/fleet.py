"""Fuzzes what a peer sends, as far as the merged map: `python -m fuzz.fleet [libFuzzer flags]`.

The first byte chooses the key. Any exception is a finding, but for GEOS's, which the shared map reports.
"""

import asyncio
import contextlib
import hashlib
import json
import logging
import struct
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import atheris

with atheris.instrument_imports(
    include=["flightd.fleet", "drivers.ros2", "estimation.map_merge", "flightd.missions.survey._parts"]
):
    import shapely

    from estimation.map_merge import merge_maps
    from estimation.state import Origin
    from flightd import topics
    from flightd.bus import Bus
    from flightd.config import load_config
    from flightd.fleet.bridge import Bridge
    from flightd.missions.survey._parts import snapshot_of
    from flightd.sim._mesh import Mesh
    from flightd.sim.rig import find_scenario

_KEYS = [*(f"flightd/bravo/{topic}" for topic in ("presence", "map", "vehicle/battery"))]
_KEYS += ["flightd/alpha/command", "alpha/cmd_vel"]


class _Hurried(asyncio.SelectorEventLoop):
    """Each look at the clock finds it later, so that no peer's allowance runs out."""

    now = 0.0

    def time(self) -> float:
        self.now += 0.1
        return self.now


def _seeds() -> list[bytes]:
    def square(north: int, side: int) -> list[list[int]]:
        return [[north, 0, north + side, 0, north + side, side, north, side]]

    motion = {
        "origin_deg": [60, 10],
        "position_ne": [1, 2],
        "height_m": 3,
        "velocity_ned": [0, 1, 0],
        "yaw": 0,
    }
    part = {"t": 0, "survey": "a", "aircraft": "bravo", "flight": 1, "version": 1, "final": False}
    part |= {"seen": [square(0, 90_000)], "whole": [square(500, 1000)], "cut": [square(9000, 7000)]}
    messages = (
        {"state": "mission", "battery": 1, "motion": motion, "echo": ["alpha", 1]},
        part,
        {"voltage_v": 1},
    )
    payloads = [json.dumps({"run": 1, "sent_s": 2, "age_s": 0, "message": m}).encode() for m in messages]
    payloads += [b'{"command": "hold"}', b"\0\1\0\0" + struct.pack("<iII4s6d", 1, 2, 4, b"map", *range(6))]
    return [bytes([index]) + payload for index, payload in enumerate(payloads)]


async def _fuzz() -> None:
    keys = 'mission={kind="cmd_vel"}', 'fleet.topics={"vehicle/battery"=1}', 'fleet.commands=["hold"]'
    config, bus = load_config(find_scenario("survey-fleet"), keys), Bus()
    bridge, maps = (
        Bridge(bus, config, Mesh(config.sim).node("alpha"), lambda order: None),
        bus.subscribe(topics.MAP_HEARD, size=1),
    )

    def hear(data: bytes) -> None:
        bridge._receive(_KEYS[sum(data[:1]) % len(_KEYS)], data[1:])
        bridge._peers["bravo"].as_peer(0.0, 5.0, Origin(0.0, 60.0, 10.0, 0.0), 0.0)
        for _, heard in maps.drain():
            with contextlib.suppress(shapely.errors.GEOSException):
                snapshot = snapshot_of(heard.part, config.map, shapely.box(0, 0, 100, 100), 20.0)
                merge_maps([snapshot, snapshot], config.map, 20.0)

    _run(hear)


def _run(hear: Callable[[bytes], None]) -> None:
    corpus = Path(tempfile.gettempdir(), "flightd-fuzz/fleet/corpus")
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in _seeds():
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    flags = "-max_total_time=300", "-timeout=10", "-print_final_stats=1", f"-artifact_prefix={corpus.parent}/"
    atheris.Setup([sys.argv[0], *flags, *sys.argv[1:], str(corpus)], hear)
    atheris.Fuzz()


if __name__ == "__main__":
    logging.disable()
    with asyncio.Runner(loop_factory=_Hurried) as runner:
        runner.run(_fuzz())
