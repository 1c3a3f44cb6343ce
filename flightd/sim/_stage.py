"""Sets out the stand-ins that a config calls for, and the links that reach them."""

import contextlib
import itertools
import math
import socket
from collections.abc import Callable, Coroutine
from dataclasses import replace
from typing import Any

from drivers.ardrone.settings import ArdroneSettings
from drivers.links import Link, make_link, udp_address
from drivers.links._udp import UdpLink
from drivers.mavlink.settings import MavlinkSettings
from drivers.mikrokopter.settings import MikrokopterSettings
from drivers.optitrack.settings import NatNetSettings
from estimation.inputs import InputError
from estimation.state import Airframe
from flightd.config import Config
from flightd.missions import MISSIONS
from flightd.sim._ardrone.aircraft import Ardrone
from flightd.sim._ardupilot.aircraft import Arducopter, Multirotor
from flightd.sim._ardupilot.payload import Beacon, Gimbal
from flightd.sim._camera import SimCamera
from flightd.sim._faults.computer import Computer
from flightd.sim._mikrokopter.aircraft import Mikrokopter
from flightd.sim._motive import Motive
from flightd.sim._plane.air import Air
from flightd.sim._plane.aircraft import Arduplane
from flightd.sim._px4.aircraft import Px4
from flightd.sim._radio import DirectLink, Port
from flightd.sim._referee.referee import Referee
from flightd.sim._scenes.base import Scene
from flightd.sim._scenes.chase import ChaseScene
from flightd.sim._stand_in import StandIn
from flightd.sim._terminal import Terminal
from flightd.sim._world import Truth

_LOOPBACK = "127.0.0.1"
_SERIAL = "/dev/simulated"  # until it has a terminal


class Stage:
    """`config` is the daemon's, with each "sim" replaced by the address of its stand-in."""

    def __init__(
        self,
        config: Config,
        camera: SimCamera | None,
        on_truth: Callable[[Truth], None],
        *,
        serving: bool = False,
        refereed: bool = True,
        air: Air | None = None,  # for a plane that shares it
        east_m: float = 0.0,  # of its start, in the world that it is seen in
    ) -> None:
        self.config, self.computer, self._east_m = config, Computer(config.sim.faults), east_m
        self.aircraft: StandIn | None = None
        self.motive: Motive | None = None
        self._camera, self._on_truth, self._air = camera, on_truth, air
        self._ports: dict[str, Port] = {}  # by the URL that a client opens
        self._direct: dict[str, DirectLink] = {}
        self._servers: list[tuple[Link, Port]] = []
        free = _free_ports()
        if config.vehicle.url == "sim":
            self._add_aircraft(config.sim.serve_vehicle if serving else f"{_LOOPBACK}:{free + 2}")
        if config.mocap is not None and config.mocap.url == "sim":
            self._add_motive(config.sim.serve_mocap if serving else f"{_LOOPBACK}:{free + 4}")
        mocap = self.motive.port if self.motive else None
        self.referee = (
            Referee(self.config, self.aircraft, mocap) if self.aircraft and refereed and not serving else None
        )

    def see(self, truth: Truth) -> None:
        """Show the truth to everything that watches the aircraft."""
        if self._east_m:
            north, east, down = truth.position_ned
            truth = replace(truth, position_ned=(north, east + self._east_m, down))
        for watcher in (self._camera, self.motive):
            if watcher is not None:
                watcher.see(truth)
        if self.referee is not None:
            self.referee.see(truth, self._camera is None or self._camera.scene.locates(truth))
        self._on_truth(truth)

    def open_direct(self, url: str) -> Link:
        """A link to a stand-in with no socket between, for virtual time."""
        link = self._direct.setdefault(url, DirectLink(self._ports[url].from_daemon))
        self._ports[url].deliver = link.deliver
        return link

    def listen(self) -> list[Link]:
        """Put each stand-in behind a real socket or terminal."""
        for url, port in self._ports.items():
            scheme, _, place = url.partition(":")
            if url == _SERIAL:
                server: Link = Terminal()
                self._replace(vehicle=self.config.vehicle.model_copy(update={"url": server.name}))
            elif scheme == "tcp":
                server = make_link(f"tcpin:{place}")
            else:  # a device streams to its client for as long as it likes
                server = UdpLink(f"udpin:{place}", *udp_address(place, 0), listen=True, forget_s=math.inf)
            port.deliver = server.send
            self._servers.append((server, port))
        return [server for server, _ in self._servers]

    def jobs(self) -> list[Coroutine[Any, Any, None]]:
        servers = [server.run(port.from_daemon) for server, port in self._servers]
        return [*servers, *([self.aircraft.run()] if self.aircraft else [])]

    def _add_aircraft(self, address: str) -> None:
        config, vehicle = self.config, self.config.vehicle
        plane = MISSIONS[config.mission.kind].airframe is Airframe.FIXED_WING
        config.sim.check_firmware(plane=plane)
        if config.sim.firmware == "px4" and (plane or not isinstance(vehicle, MavlinkSettings)):
            raise InputError('sim.firmware: "px4" is only for a multirotor with vehicle.driver = "mavlink".')
        if isinstance(vehicle, ArdroneSettings):
            vehicle = vehicle.model_copy(update={"url": address})
            # Dead reckoning takes the nose for north, so that is how a user puts the drone down.
            reckoning = config.navigation.mode == "dead_reckoning" and config.sim.heading_deg is None
            sim = config.sim.model_copy(update={"heading_deg": 0.0}) if reckoning else config.sim
            self.aircraft, urls = (
                Ardrone(sim, self.see, self._camera, front=vehicle.camera == "front"),
                vehicle.link_urls(),
            )
            if self._camera is not None:
                self._replace(camera=config.camera.model_copy(update={"source": "vehicle"}))
        elif isinstance(vehicle, MikrokopterSettings):
            vehicle = vehicle.model_copy(update={"url": _SERIAL})
            self.aircraft, urls = Mikrokopter(config.sim, vehicle, self.see), {"serial": _SERIAL}
            self.aircraft.pilot.place = self._camera.scene.handover if self._camera else Scene.handover
        elif not isinstance(vehicle, MavlinkSettings):
            raise InputError(f"vehicle.driver: the simulator has no stand-in for {vehicle.driver}.")
        else:
            vehicle = vehicle.model_copy(update={"url": "tcp:{}:{}".format(*udp_address(address, 5760))})
            self.aircraft, urls = self._arduplane() if plane else self._multirotor(), {"mavlink": vehicle.url}
        if self._camera is not None:
            self.aircraft.airframe.surface = self._camera.scene.surface
        self._ports |= {url: self.aircraft.ports[name] for name, url in urls.items()}
        self._replace(vehicle=vehicle)

    def _arduplane(self) -> Arduplane:
        sim = self.config.sim
        return Arduplane(sim, sim.trainer, self._air or Air(sim), self.see)

    def _multirotor(self) -> Multirotor:
        config, scene = self.config, self._camera.scene if self._camera else None
        gimbal = getattr(config.vehicle, "gimbal", None)
        aircraft = (Px4 if config.sim.firmware == "px4" else Arducopter)(config.sim, self.see, config.indoors)
        if gimbal == "servo":
            raise InputError('vehicle.gimbal: the simulator has only a "stabilised" one.')
        if gimbal:
            if not isinstance(aircraft, Arducopter):
                raise InputError("vehicle.gimbal: flightd does not point a gimbal through PX4.")
            aircraft.autopilot.fit_gimbal(Gimbal(config.sim))
        if isinstance(scene, ChaseScene) and getattr(config.mission, "beacon", False):
            aircraft.beacon = Beacon(config.sim, scene.bearer)
        return aircraft

    def _add_motive(self, address: str) -> None:
        mocap = self.config.mocap
        if not isinstance(mocap, NatNetSettings):
            raise InputError('mocap.driver: the simulator speaks only "natnet".')
        url = "udpout:{}:{}".format(*udp_address(address, 1510))
        self.motive = Motive(self.config.sim, mocap)
        self._ports[url] = self.motive.port
        self._replace(mocap=mocap.model_copy(update={"url": url, "transport": "unicast"}))

    def _replace(self, **tables: Any) -> None:
        self.config = self.config.model_copy(update=tables)


def _free_ports(count: int = 6) -> int:
    """The first of a run of loopback ports that are free for both TCP and UDP."""
    for _ in range(100):
        with socket.create_server((_LOOPBACK, 0)) as probe:
            first = int(probe.getsockname()[1])
        with contextlib.suppress(OSError, OverflowError):
            for port, kind in itertools.product(
                range(first, first + count), (socket.SOCK_STREAM, socket.SOCK_DGRAM)
            ):
                with socket.socket(socket.AF_INET, kind) as probe:
                    probe.bind((_LOOPBACK, port))
            return first
    raise OSError("no free ports on loopback")
