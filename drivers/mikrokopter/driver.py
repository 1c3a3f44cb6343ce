"""Flies a MikroKopter that its pilot hands over in the air."""

import asyncio
import contextlib
import math
from typing import Self

from drivers.links import Link, OpenLink, make_link
from drivers.mikrokopter import _yaw, replies, requests
from drivers.mikrokopter.board import Board
from drivers.mikrokopter.codec import Message
from drivers.mikrokopter.settings import MikrokopterSettings
from drivers.tasks import together
from drivers.vehicle import CommandError, Publish, RefusedError
from estimation.frames import wrap_angle
from estimation.setpoints import ThrustTarget
from estimation.state import Airframe, Battery, Odometry, Regime, VehicleStatus, VehicleText

_HEIGHT, _VOLTAGE, _RECEIVER = 5, 9, 10  # of the debug values, on every FlightCtrl from 0.84 to 2.12
_RECEIVER_LOST = 100
_FLYING_GAS = 60
_CALIBRATING_GAS = 200  # with the motors stopped and the stick above this, the pilot can choose a slot
_THRUST_EXPONENT = 1.4  # thrust grows faster than the gas, and slower than its square
_HOVER_S = 1.5  # the pilot's gas is averaged over about this long
_EXPIRES_S = 0.2
_POLL_S = 0.1
_LOW_STICK_S = 2.0
_PILOT_FIRST = "the pilot must start the motors, take off and hover"


class MikrokopterVehicle:
    """A `ThrustVehicle`. The pilot's switch is its only mode, and the pilot's hover is its measure of weight.

    Once it has steered it lets go only when told to: the pilot holds the gas stick high, and the thrust would
    jump to there. With no fresh target it flies level, because old firmware would keep the last one for as
    long as anything is asked of it.
    """

    accepts: frozenset[type[ThrustTarget]] = frozenset({ThrustTarget})

    def __init__(self, link: Link, settings: MikrokopterSettings) -> None:
        self.board = Board(link, settings.baud, [requests.StreamAngles(0.02)])
        self._settings = settings
        self._last_channel = max(settings.gas_channel, settings.switch_channel)
        self._publish: Publish = lambda message: None
        self._height_label = ""
        self._barometer_m: float | None = None  # until it has been passed on
        self._switch_on = self._steering = self._receiver_lost = self._given_back = False
        self._pilot_gas, self._gas, self._hover_gas = 0, 0, 1.0
        self._left_over = [0.0] * 3
        given = settings.yaw_deg_s_per_count
        self._yaw_stick = _yaw.YawStick(_yaw.USUAL_GAIN if given is None else _yaw.gain_for(given))
        self._sent_at = self._channels_at = self._had_room_at = -math.inf

    @classmethod
    def from_settings(cls, settings: MikrokopterSettings, open_link: OpenLink | None = None) -> Self:
        return cls(open_link(settings.url) if open_link else make_link(settings.url, settings.baud), settings)

    async def run(self, publish: Publish) -> None:
        self._publish = publish
        await together(
            self.board.run(publish, self._on_message),
            self._poll(),
            self._follow_settings(),
            self._keep_steering(),
        )

    async def take_control(self) -> None:
        if not self._switch_on:
            raise RefusedError("the pilot has not switched to external control")

    async def arm(self) -> None:
        raise RefusedError(_PILOT_FIRST)

    async def take_off(self, height_m: float) -> None:
        raise RefusedError(_PILOT_FIRST)

    def send(self, setpoint: ThrustTarget) -> None:
        if not (self._switch_on and (self._steering or self._airborne)):
            return
        self._steering, self._sent_at = True, self._now
        per_rad = math.degrees(1) / self._settings.tilt_deg_per_count
        wanted = (
            -setpoint.pitch * per_rad,
            -setpoint.roll * per_rad,
            max(setpoint.thrust, 0.0) ** (1 / _THRUST_EXPONENT) * self._hover_gas,
        )
        nick, roll, gas = (self._counts(axis, value) for axis, value in enumerate(wanted))
        yaw = self._yaw_stick.counts(setpoint.yaw_rate, self.board.version) if self.board.version else 0
        self._gas = gas
        self.board.steer((nick, roll, yaw, gas))

    def give_back(self) -> None:
        """Leave it to the pilot's sticks, until the switch has been off and on again."""
        if self._switch_on:
            self._given_back, self._switch_on, self._steering = True, False, False
            self.board.steer(None)
            self._warn("flightd cannot steer it: TAKE OVER")
            self._report(self._now)

    @property
    def _now(self) -> float:
        return asyncio.get_running_loop().time()

    @property
    def _airborne(self) -> bool:
        return self.board.motors_running is not False and (self._steering or self._pilot_gas > _FLYING_GAS)

    def _counts(self, axis: int, value: float) -> int:
        """A count is most of a degree, so what rounding leaves is carried into the next frame."""
        low, high = (0, 254) if axis == 2 else (-127, 127)
        value = min(max(value + self._left_over[axis], low), high)
        self._left_over[axis] = value - round(value)
        return round(value)

    async def _keep_steering(self) -> None:
        while True:
            await asyncio.sleep(_EXPIRES_S / 2)
            if not self._steering:  # this also clears what an earlier daemon left, and measures the link
                self.board.steer(None)
            elif self._now - self._sent_at > _EXPIRES_S:
                self.board.steer((0, 0, 0, min(self._gas, round(self._hover_gas))))
            self._publish(self.board.health())

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            with contextlib.suppress(CommandError):  # a silent board is the link's to report
                if self.board.version is not None and not self._height_label:
                    label = await self.board.request(requests.GetLabel(_HEIGHT))
                    self._height_label = label.text if isinstance(label, replies.Label) else ""
                elif self.board.version is not None:
                    await self.board.request(requests.GetChannels())

    async def _follow_settings(self) -> None:
        """Read them whenever they may have changed, but only at rest: asking makes the board reload them."""
        stale = True
        while True:
            await asyncio.sleep(_POLL_S)
            running = self.board.motors_running if self.board.version else None
            if running is None or (not running and self._pilot_gas > _CALIBRATING_GAS):
                stale = True
            elif stale and not running:
                with contextlib.suppress(CommandError):
                    stored = await self.board.request(requests.GetSettings(requests.ACTIVE_SLOT))
                    if isinstance(stored, replies.StoredSettings):
                        self._on_yaw_gain(_yaw.stored_gain(stored.block))
                        stale = False

    def _on_yaw_gain(self, gain: int | None) -> None:
        key, given = "vehicle.yaw_deg_s_per_count", self._settings.yaw_deg_s_per_count
        if gain is None:
            if given is None:
                self._warn(f"the board's settings have an unknown layout: set {key} to a tenth of its Gier_P")
        elif gain == 0:
            self._warn("the board's Gier_P is 0, so it cannot be turned")
        elif given is None:
            self._yaw_stick.gain = gain
        elif gain != self._yaw_stick.gain:
            self._warn(f"{key} is {given:g}, but the board's settings give {_yaw.slope_deg_s(gain):.1f}")

    def _warn(self, text: str) -> None:
        self._publish(VehicleText(self._now, text, warning=True))

    def _on_message(self, message: Message, t: float) -> None:
        if isinstance(message, replies.Angles):
            gas = min(self._gas, self._pilot_gas) if self._steering else self._pilot_gas
            angles = message.roll_rad, message.pitch_rad, wrap_angle(message.yaw_rad)
            thrust = (max(gas, 0) / self._hover_gas) ** _THRUST_EXPONENT if self._airborne else None
            self._publish(Odometry(t, angles, None, None, self._airborne, thrust, self._barometer_m))
            self._barometer_m = None
        elif isinstance(message, replies.Debug) and self._height_label:
            self._barometer_m = message.analog[_HEIGHT] * (0.1 if "0.1m" in self._height_label else 0.05)
            self._receiver_lost = message.analog[_RECEIVER] < _RECEIVER_LOST
            self._publish(Battery(t, message.analog[_VOLTAGE] / 10, None))
            if self._receiver_lost and self._switch_on:  # the board has taken it, and the channels can wait
                self._switch_on = self._steering = False
                self._report(t)
        elif isinstance(message, replies.Channels) and len(message.channels) > self._last_channel:
            self._on_channels(message.channels, t)
            self._report(t)

    def _on_channels(self, channels: tuple[int, ...], t: float) -> None:
        version, dt, self._channels_at = self.board.version, t - self._channels_at, t
        was_airborne = self._airborne
        self._pilot_gas = channels[self._settings.gas_channel] + (127 if version and version.major else 120)
        switched = channels[self._settings.switch_channel] + 127 > 128
        self._given_back &= switched
        self._switch_on = switched and not (self._receiver_lost or self._given_back)
        self._steering &= self._switch_on and self.board.motors_running is not False
        if not self._steering:
            share = min(dt / _HOVER_S, 1.0) if was_airborne else 1.0
            self._hover_gas += share * (max(self._pilot_gas, _FLYING_GAS) - self._hover_gas)
        if not self._steering or self._gas < self._pilot_gas:
            self._had_room_at = t
        elif t - self._had_room_at > _LOW_STICK_S:
            self._had_room_at = t
            self._publish(VehicleText(t, "the gas stick limits the thrust: raise it a little", warning=True))

    def _report(self, t: float) -> None:
        armed = self.board.motors_running is not False
        by_hand = "GIVEN_BACK" if self._given_back else "MANUAL"
        mode, regime = ("EXTERNAL", Regime.OFFBOARD) if self._switch_on else (by_hand, Regime.OTHER)
        self._publish(
            VehicleStatus(
                t,
                Airframe.MULTIROTOR,
                "EMERGENCY_DESCENT" if armed and self._receiver_lost else mode,
                regime,
                armed,
                self._airborne,
                navigating=self._airborne,
                failsafe=self._receiver_lost,
                problem=None if self._airborne else _PILOT_FIRST,
            )
        )
