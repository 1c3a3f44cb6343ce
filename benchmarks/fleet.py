"""Traffic per aircraft over real Zenoh: `make bench-fleet`. It counts all of loopback, so it needs its own.

Every aircraft sends its presence, and the largest map of a `survey-fleet` run, whose folder is the argument.
"""

import asyncio
import json
import sys
from dataclasses import replace
from pathlib import Path

import uvloop
from pydantic import TypeAdapter

from drivers.fleet.network import ZenohNetwork
from drivers.tasks import beside, together, until
from estimation.state import Attitude, Battery, Origin, Position
from flightd import topics
from flightd.bus import Bus
from flightd.config import load_config
from flightd.fleet.bridge import Bridge
from flightd.missions.survey._shared_map import EXCHANGE_S
from flightd.recorder import Recording
from flightd.sim.rig import find_scenario
from flightd.topics import MapPart

_FIRST_PORT, _MEASURED_S = 17447, 15.0


def _loopback_bytes() -> int:
    (line,) = (line for line in Path("/proc/net/dev").read_text().splitlines() if "lo:" in line)
    return int(line.split()[1])


async def _aircraft(bus: Bus, rank: int, count: int, routed: bool, part: MapPart) -> None:
    names, endpoints = (
        [f"drone{i}" for i in range(count)],
        [f"tcp/127.0.0.1:{_FIRST_PORT + i}" for i in range(count + 1)],
    )
    table = {"name": names[rank], "aircraft": names}
    table |= (
        {"mode": "client", "connect": endpoints[-1:]}
        if routed
        else {"listen": [endpoints[rank]], "connect": endpoints[:rank]}
    )
    config = load_config(
        find_scenario("survey-fleet"),
        ["mission.layer_m=3", *(f"fleet.{k}={json.dumps(v)}" for k, v in table.items())],
    )
    loop = asyncio.get_running_loop()

    async def fly() -> None:
        bus.publish(topics.ORIGIN, Origin(0.0, 78.2460123, 15.4650123, 2.0))
        for tick in range(10**9):
            now = loop.time()
            bus.publish(topics.POSITION, Position(now, (123.45, -67.89, -25.12), (4.98, -0.13, 0.02)))
            bus.publish(topics.ATTITUDE, Attitude(now, (0.8, 0.0, 0.0, 0.6), (0.0, 0.0, 0.0)))
            bus.publish(topics.BATTERY, Battery(now, 15.8, 0.87))
            if (tick + rank) % round(EXCHANGE_S) == 0:
                bus.publish(topics.MAP_SENT, replace(part, t=now, aircraft=names[rank]))
            await asyncio.sleep(1.0)

    await together(Bridge(bus, config, ZenohNetwork(config.fleet), lambda order: None).run(), fly())


async def _measure(buses: list[Bus], routed: bool) -> dict[str, float]:
    def all_heard() -> bool:
        fleets = (bus.latest(topics.FLEET) for bus in buses)
        return all(fleet and sum(not peer.lost for peer in fleet.peers) == len(buses) - 1 for fleet in fleets)

    if not await until(all_heard, 120.0, 0.5):
        raise SystemExit("The aircraft have not all heard each other.")
    await asyncio.sleep(EXCHANGE_S)
    loop, maps = asyncio.get_running_loop(), [bus.subscribe(topics.MAP_HEARD, size=10_000) for bus in buses]
    began, before = loop.time(), _loopback_bytes()
    await asyncio.sleep(_MEASURED_S)
    took_s = loop.time() - began
    expected = len(buses) * (len(buses) - 1) * took_s / EXCHANGE_S
    return {
        "kB_s_each_sent_and_received": round(
            (1 if routed else 2) * (_loopback_bytes() - before) / took_s / len(buses) / 1000, 1
        ),
        "share_of_maps_delivered": round(sum(len(heard.drain()) for heard in maps) / expected, 2),
    }


async def _fleet(count: int, routed: bool, part: MapPart) -> dict[str, float]:
    buses = [Bus() for _ in range(count)]
    aircraft = (_aircraft(bus, rank, count, routed, part) for rank, bus in enumerate(buses))
    return await beside(_measure(buses, routed), *aircraft)


def main(folder: Path) -> None:
    import zenoh

    sent = (
        data
        for name, data in Recording(folder / "flight.mcap").raw_messages()
        if name == topics.MAP_SENT.name
    )
    part = TypeAdapter(MapPart).validate_json(largest := max(sent, key=len))
    print(json.dumps({"map_kB": len(largest) / 1000, "objects": len(part.whole) + len(part.cut)}))
    for count in (3, 30):
        quiet = {"multicast": {"enabled": False}, "gossip": {"enabled": False}}
        listening = {"endpoints": [f"tcp/127.0.0.1:{_FIRST_PORT + count}"]}
        for routed in (False, True):
            with zenoh.open(
                zenoh.Config.from_json5(
                    json.dumps({"mode": "router", "listen": listening, "scouting": quiet})
                )
            ):
                print(
                    json.dumps(
                        {"aircraft": count, "router": routed} | uvloop.run(_fleet(count, routed, part))
                    ),
                    flush=True,
                )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
