"""The simulated AR.Drone on its Wi-Fi."""

import asyncio
from collections.abc import Callable

import numpy as np

from drivers.tasks import together
from flightd.sim._ardrone.firmware import FLYING, HOVERING, LANDED, Firmware
from flightd.sim._ardrone.navdata import NavdataSender
from flightd.sim._ardrone.video import PaveEncoder
from flightd.sim._camera import SimCamera
from flightd.sim._radio import Port
from flightd.sim._stand_in import FlownBy, StandIn
from flightd.sim._world import Truth, generator
from flightd.sim.settings import Fault, SimSettings

_WI_FI_BAUD = 20_000_000
_FORGETS_S = 2.0  # after a gap this long, navdata stops until it is woken


class Ardrone(StandIn):
    step_s = 0.01

    def __init__(
        self,
        settings: SimSettings,
        on_truth: Callable[[Truth], None],
        camera: SimCamera | None,
        front: bool = False,
    ) -> None:
        """`front` says which of its cameras is the rendered one."""
        if "baud" not in settings.radio.model_fields_set:
            settings = settings.model_copy(
                update={"radio": settings.radio.model_copy(update={"baud": _WI_FI_BAUD})}
            )
        intact = settings.radio.model_copy(update={"corruption": 0.0})  # UDP's own checksum sees to that
        reliable = intact.model_copy(update={"loss": 0.0})
        self.firmware = Firmware(settings, lambda text: self.ports["config"].down.send(text))
        ports = {
            "at": Port(intact, settings.seed, "at", self.firmware.receive),
            "navdata": Port(settings.radio, settings.seed, "navdata", self._wake),
            "video": Port(reliable, settings.seed, "video"),
            "config": Port(reliable, settings.seed, "config"),
        }
        super().__init__(settings, ports, on_truth)
        self._camera, self._navdata = camera, NavdataSender(self.firmware, settings)
        self.airframe = self.firmware.airframe
        self._channel = "0" if front else "1"
        self._awake, self._navdata_due = False, 0.0

    async def run(self) -> None:
        await together(super().run(), *([self._film(self._camera)] if self._camera else []))

    @property
    def armed(self) -> bool:
        return self.firmware.stage != LANDED

    @property
    def following(self) -> bool:
        return self.firmware.stage in (FLYING, HOVERING)

    @property
    def flown_by(self) -> FlownBy:
        return "flightd"  # it has no pilot

    @property
    def battery(self) -> float:
        return self.firmware.battery

    @property
    def coming_down(self) -> bool:
        return True  # it lands by itself when it hears nothing

    def inject(self, fault: Fault) -> None:
        super().inject(fault)
        if fault.kind == "battery":
            self.firmware.battery = fault.remaining
        elif fault.kind == "link_outage" and fault.for_s > _FORGETS_S:
            self._awake = False
        elif fault.kind == "nans":
            self._during(fault, self._navdata, "sends_nans", True)
        elif fault.kind == "reboot":
            self.firmware.reboot()
            self._awake, self._navdata.sequence = False, 0

    def _step(self, t: float) -> Truth:
        self.firmware.step(self.step_s)
        if self._awake and t >= self._navdata_due:
            self._navdata_due = max(self._navdata_due + self._navdata.period_s, t)
            self.ports["navdata"].down.send(self._navdata.packet())
        return self.firmware.airframe.truth(t)

    def _wake(self, data: bytes) -> None:
        self._awake |= data == b"\x01\x00\x00\x00"

    async def _film(self, camera: SimCamera) -> None:
        """The jitter only ever adds to the latency, and frames keep their order."""
        loop, settings = asyncio.get_running_loop(), self._settings
        encoder = PaveEncoder(*camera.lens.size, settings.camera.rate_hz)
        rng, departure = generator(settings.seed, "encoder"), 0.0
        async for number, truth, image in camera.shots():
            if self.firmware.config["video:video_channel"] != self._channel:
                image = np.full_like(image, 200)  # the other faces a white wall
            stamp_ms = round((settings.booted_s + truth.t) * self._navdata.clock_rate * 1000)
            packet = await asyncio.to_thread(encoder.packet, image, number, stamp_ms)
            delay_s = camera.late_s - settings.radio.latency_s + rng.exponential(settings.camera.jitter_s)
            departure = max(truth.t + delay_s, departure + 1e-3)
            loop.call_at(departure, self.ports["video"].down.send, packet)
