"""What the drone does with AT commands. Where its real behaviour is unknown, it takes the less kind one."""

import cmath
import math
import re
import struct
from collections.abc import Callable

from flightd.sim._airframe import Airframe
from flightd.sim._world import Wander, generator
from flightd.sim.settings import SimSettings

LANDED, FLYING, HOVERING, TAKING_OFF, LANDING = 2, 3, 4, 6, 8

_G = 9.80665
_TAKE_OFF_M, _SPOOL_UP_S = 0.75, 1.5
_WATCHDOG_S, _LINK_LOST_S, _GIVE_UP_S = 0.05, 2.0, 10.0
_FLIGHT_TIME_S, _FLAT_BATTERY = 600.0, 0.05
_REF_BASE = 0x11540000
_COMMAND = re.compile(r"AT\*([A-Z_]+)=(\d+)((?:,[^\r]*)?)\r")
_SESSION_KEYS = ("custom:session_id", "custom:profile_id", "custom:application_id")
_DEFAULTS = {
    "control:euler_angle_max": "2.0943952e-01",
    "control:control_vz_max": "7.0000000e+02",
    "control:control_yaw": "1.7453293e+00",
    "control:altitude_max": "3000",
    "general:navdata_options": "65537",
    "video:video_channel": "0",
} | dict.fromkeys(_SESSION_KEYS, "00000000")


class Firmware:
    def __init__(self, settings: SimSettings, dump: Callable[[bytes], None]) -> None:
        rng = generator(settings.seed, "ardrone")
        self.airframe = Airframe(
            settings.start_yaw(rng), *settings.airframe.factors(generator(settings.seed, "airframe"))
        )
        self.uptime_s = settings.booted_s
        self.config = dict(_DEFAULTS)
        self.tilt_lag_s = 0.22  # assumed: no step response of the real one is at hand
        self.stage, self.battery = LANDED, 1.0
        self.emergency = self.ack = self.watchdog = False
        self.trim_error = rng.normal(0, math.radians(2), 2)  # roll and pitch; FTRIM takes most of it out
        self._trimmed_error = rng.normal(0, math.radians(settings.navigation.tilt_deg), 2)
        self._gusts = Wander(rng, [settings.wind.gust_m_s] * 3, period_s=1.0)
        self._wind = -cmath.rect(settings.wind.speed_m_s, math.radians(settings.wind.from_deg or 0.0))
        self._dump = dump
        self._sequence = 0
        self._ids: tuple[str, ...] = ()
        self._toggle_held = False
        self._heard_at = self._stage_since = self.uptime_s
        self._move = (0, 0.0, 0.0, 0.0, 0.0)

    @property
    def bootstrap(self) -> bool:
        return "general:navdata_demo" not in self.config

    def receive(self, data: bytes) -> None:
        for name, number, rest in _COMMAND.findall(data.decode("latin-1")):
            if int(number) != 1 and int(number) <= self._sequence:
                continue
            self._sequence, self._heard_at = int(number), self.uptime_s
            self._obey(name, [argument.strip('"') for argument in rest.split(",")[1:]])

    def step(self, dt: float) -> None:
        self.uptime_s += dt
        silence_s, frame = self.uptime_s - self._heard_at, self.airframe
        self.watchdog |= silence_s > _WATCHDOG_S
        if self.stage == LANDED or (
            self.stage == TAKING_OFF and self.uptime_s - self._stage_since < _SPOOL_UP_S
        ):
            frame.rest(dt, 0, 0.0)
            return
        self.battery = max(self.battery - dt / _FLIGHT_TIME_S, 0.0)
        if silence_s > _LINK_LOST_S:  # until then the last movement stays in force
            self._move = (0, 0.0, 0.0, 0.0, 0.0)
        if silence_s > _GIVE_UP_S or self.battery < _FLAT_BATTERY:
            self._enter(LANDING)
        self._fly(dt)

    def _fly(self, dt: float) -> None:
        frame, limit = self.airframe, self._limit
        steered, roll, pitch, climb, turn = (
            self._move if self.stage in (FLYING, HOVERING) else (0, 0.0, 0.0, 0.0, 0.0)
        )
        if steered & 1:
            roll, pitch = limit("euler_angle_max") * roll, limit("euler_angle_max") * pitch
            roll, pitch = roll - self.trim_error[0], pitch - self.trim_error[1]
            lean = _G * complex(-math.tan(pitch), math.tan(roll)) * cmath.rect(1, frame.yaw)
        else:
            lean = -1.5 * frame.level_velocity  # its own hover, by optical flow
        climb *= limit("control_vz_max") / 1000
        climb = min(climb, 0.0) if -frame.down > limit("altitude_max") / 1000 else climb
        climb = {TAKING_OFF: min(2 * (_TAKE_OFF_M + frame.down), 0.6), LANDING: -0.4}.get(self.stage, climb)
        north, east, up = self._gusts.at(self.uptime_s)
        frame.drive(dt, lean, climb + 0.1 * up, self._wind + complex(north, east), self.tilt_lag_s)
        frame.turn(dt, None, turn * limit("control_yaw"))

        if self.stage == LANDING and frame.on_ground:
            self._enter(LANDED)
        elif self.stage in (FLYING, HOVERING) or (
            self.stage == TAKING_OFF and -frame.down > 0.9 * _TAKE_OFF_M
        ):
            self._enter(FLYING if steered & 1 else HOVERING)

    def _limit(self, key: str) -> float:
        return float(self.config[f"control:{key}"])

    def _enter(self, stage: int) -> None:
        if stage != self.stage:
            self.stage, self._stage_since = stage, self.uptime_s

    def reboot(self) -> None:
        self.config, self._sequence = dict(_DEFAULTS), 0
        self.uptime_s = self._heard_at = 0.0
        self._enter(LANDED)

    def cut_motors(self) -> None:
        self.emergency = True
        self._enter(LANDED)

    def _obey(self, name: str, arguments: list[str]) -> None:
        match name:
            case "REF" if int(arguments[0]) & _REF_BASE == _REF_BASE:
                self._ref(fly=bool(int(arguments[0]) & 1 << 9), toggle=bool(int(arguments[0]) & 1 << 8))
            case "PCMD":
                roll, pitch, climb, turn = struct.unpack("<4f", struct.pack("<4i", *map(int, arguments[1:])))
                self._move = int(arguments[0]), roll, pitch, climb, turn
            case "FTRIM":
                self.trim_error = self._trimmed_error - self.airframe.truth(0.0).roll_pitch_yaw[:2]
            case "COMWDG":
                self.watchdog = False
            case "CONFIG_IDS":
                self._ids = tuple(arguments)
            case "CONFIG" if not self.ack:
                # A video key from outside the session is acknowledged all the same.
                in_session = (
                    self._ids == tuple(self.config[key] for key in _SESSION_KEYS)
                    and "00000000" not in self._ids
                )
                if in_session or not arguments[0].startswith("video:"):
                    self.config[arguments[0]] = arguments[1]
                self.ack = True
            case "CTRL":
                self.ack = arguments[0] == "4" or (self.ack and arguments[0] != "5")
                if arguments[0] == "4":
                    self._dump(
                        "".join(f"{key} = {value}\n" for key, value in self.config.items()).encode() + b"\0"
                    )

    def _ref(self, fly: bool, toggle: bool) -> None:
        if toggle and not self._toggle_held:
            if self.emergency:
                self.emergency = False
            else:
                self.cut_motors()
        self._toggle_held = toggle
        if fly and self.stage == LANDED and not self.emergency and self.battery >= _FLAT_BATTERY:
            self._enter(TAKING_OFF)  # a level: a stale fly bit launches it
        elif not fly and self.stage != LANDED:
            self._enter(LANDING)
