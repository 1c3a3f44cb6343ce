"""The simulated MikroKopter behind its radio modules."""

import asyncio
import cmath
import math
from collections.abc import Callable

from drivers.mikrokopter.settings import MikrokopterSettings
from flightd.sim._airframe import Airframe
from flightd.sim._mikrokopter.flight_ctrl import FlightCtrl
from flightd.sim._mikrokopter.navi_ctrl import NaviCtrl
from flightd.sim._mikrokopter.pilot import Pilot
from flightd.sim._radio import Port
from flightd.sim._site import site_deg
from flightd.sim._stand_in import FlownBy, StandIn
from flightd.sim._world import Truth, Wander, generator
from flightd.sim.settings import Fault, SimSettings

_G = 9.80665
_BOOT_TEXT = b"\n\r===================\n\rFlightControl (stand-in)\n\rCalibrating pressure sensor.....OK\n\r"
# No measured response of a real one was at hand, so these are assumed.
_TILT_LAG_S, _THRUST_EXPONENTS, _ENDURANCE_S, _SAG = 0.15, (1.0, 1.8), 900.0, 0.12
_EMERGENCY_GAS = 0.93  # of the hover's
_PILOT_STEP_S = 0.02


class Mikrokopter(StandIn):
    step_s = 0.005

    def __init__(
        self, settings: SimSettings, believed: MikrokopterSettings, on_truth: Callable[[Truth], None]
    ) -> None:
        board, rng = settings.mikrokopter, generator(settings.seed, "mikrokopter")
        port = Port(settings.radio, settings.seed, "serial", self._receive)
        super().__init__(settings, {"serial": port}, on_truth)
        self.airframe = Airframe(
            settings.start_yaw(rng), *settings.airframe.factors(generator(settings.seed, "airframe"))
        )
        old = board.firmware == "0.84"
        self.flight_ctrl = FlightCtrl(old, settings.radio.baud, self._from_flight_ctrl)
        self.navi_ctrl = (
            NaviCtrl(self.flight_ctrl, site_deg(settings), port.down.send) if board.navi_ctrl else None
        )
        self._hover_gas, self._battery = rng.uniform(105, 150), 1.0
        self.pilot = Pilot(
            self.airframe, self.flight_ctrl, self._hover_gas - (120 if old else 127), board.pilot_m, rng
        )
        self._tilt_per_count = math.radians(believed.tilt_deg_per_count) * rng.normal(1, board.scale_error)
        self._turn_scale = rng.normal(1, board.scale_error)
        self._wind, self._rng = settings.wind.blowing(rng), rng
        # Gusts three ways, then the errors of nick, roll, heading and barometer.
        gust = settings.wind.gust_m_s
        self._gusts = Wander(rng, [gust, gust, gust / 3], period_s=2.0)
        self._errors = Wander(rng, [board.tilt_deg, board.tilt_deg, 5.0, board.barometer_m], period_s=15.0)
        self._slow: list[float] = [0.0] * 7
        self._steps, self._exponent = 0, rng.uniform(*_THRUST_EXPONENTS)

    @property
    def armed(self) -> bool:
        return self.flight_ctrl.sensed.motors_on

    @property
    def following(self) -> bool:
        return self.armed and self.flight_ctrl.obeying and bool(self.flight_ctrl.sensed.receiver)

    @property
    def flown_by(self) -> FlownBy:
        sensed = self.flight_ctrl.sensed
        return "failsafe" if not sensed.receiver else "flightd" if sensed.sticks.switch else "pilot"

    @property
    def battery(self) -> float:
        return self._battery

    @property
    def coming_down(self) -> bool:
        return True  # its pilot lands it in the end

    def inject(self, fault: Fault) -> None:
        super().inject(fault)
        sensed = self.flight_ctrl.sensed
        match fault.kind:
            case "mode":
                self.pilot.wants_it_back, self.pilot.move_m = fault.mode != "GUIDED", fault.move_m
            case "battery":
                self._battery = fault.remaining
            case "reboot":
                sensed.motors_on = False
                self.ports["serial"].down.send(_BOOT_TEXT)
            case "rc_loss":
                sensed.receiver = 0
                asyncio.get_running_loop().call_later(fault.for_s, setattr, sensed, "receiver", 200)

    def _receive(self, data: bytes) -> None:
        (self.navi_ctrl or self.flight_ctrl).receive(asyncio.get_running_loop().time(), data)

    def _from_flight_ctrl(self, data: bytes) -> None:
        (self.navi_ctrl.from_flight_ctrl if self.navi_ctrl else self.ports["serial"].down.send)(data)

    def _step(self, t: float) -> Truth:
        dt, sensed, frame = self.step_s, self.flight_ctrl.sensed, self.airframe
        if self._steps == 0:
            self.ports["serial"].down.send(_BOOT_TEXT)
        if self._steps % round(_PILOT_STEP_S / dt) == 0:
            uptime_s = self._steps * dt
            self.pilot.step(uptime_s, _PILOT_STEP_S)
            self._slow = self._gusts.at(uptime_s) + self._errors.at(uptime_s)
            sensed.height_m = (
                -frame.down + self._slow[6] + self._rng.normal(0, self._settings.mikrokopter.barometer_m / 2)
            )
        self._steps += 1

        nick, roll, turn, gas = self.flight_ctrl.mixed()
        if not sensed.receiver:
            nick, roll, turn, gas = 0.0, 0.0, 0.0, _EMERGENCY_GAS * self._hover_gas
        self._battery = max(self._battery - sensed.motors_on * dt / _ENDURANCE_S, 0.0)
        share = (
            sensed.motors_on * (gas / self._hover_gas) ** self._exponent * (1 - _SAG * (1 - self._battery))
        )
        forward, left = (  # it holds what it takes for the angle that was asked
            math.tan(min(max(count * self._tilt_per_count - math.radians(error), -1.0), 1.0))
            for count, error in ((nick, self._slow[3]), (roll, self._slow[4]))
        )
        shelter = min(-frame.down / 3, 1.0)
        wind = self._wind * shelter + complex(*self._slow[:2]) * math.sqrt(shelter)
        frame.thrust(
            dt,
            _G * complex(forward, -left) * cmath.rect(1, frame.yaw),
            share,
            (wind, self._slow[2] * shelter),
            _TILT_LAG_S,
        )
        yaw_rate = math.radians(self.flight_ctrl.turn_deg_s(turn)) * self._turn_scale
        frame.turn(dt, None, 0.0 if frame.on_ground else yaw_rate)

        truth = frame.truth(t)
        true_roll, true_pitch, true_yaw = map(math.degrees, truth.roll_pitch_yaw)
        sensed.angles_deg = (
            self._slow[3] - true_pitch,
            self._slow[4] - true_roll,
            (true_yaw + self._slow[5] + self._settings.navigation.compass_offset_deg) % 360,
        )
        sensed.volts = 13.6 + 3.2 * self._battery - 0.4 * sensed.motors_on
        self.flight_ctrl.step(t)
        if self.navi_ctrl is not None:
            self.navi_ctrl.step(t)
        return truth
