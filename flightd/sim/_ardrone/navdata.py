"""What the drone reports, with the errors of its own sensors."""

import cmath
import math
import struct

from flightd.sim._ardrone.firmware import LANDED, Firmware
from flightd.sim._world import Wander, generator
from flightd.sim.settings import SimSettings

_ALWAYS = 0x0F800090  # the threads are running, and the camera and height control are ready
_VELOCITY_BIAS_M_S, _VELOCITY_NOISE_M_S = 0.012, 0.03
_HEIGHT_OFFSET_M, _HEIGHT_NOISE_M, _HEIGHT_SPIKES = 0.02, 0.01, 0.01
_ANGLE_NOISE_DEG, _YAW_DRIFT_DEG_S = 0.15, 0.05


class NavdataSender:
    def __init__(self, firmware: Firmware, settings: SimSettings) -> None:
        self._firmware, self._rng = firmware, generator(settings.seed, "navdata")
        self.sequence, self.sends_nans = 0, False
        self._velocity_bias = Wander(self._rng, [_VELOCITY_BIAS_M_S] * 2, period_s=40.0)
        self._height_offset_m = self._rng.normal(0, _HEIGHT_OFFSET_M)
        self._yaw_zero, self._yaw_drift = (
            firmware.airframe.yaw,
            math.radians(self._rng.normal(0, _YAW_DRIFT_DEG_S)),
        )
        self.clock_rate = 1 + self._rng.normal(0, settings.navigation.clock_ppm * 1e-6)
        errors, seed = settings.navigation, settings.seed
        self._velocity_error = Wander(generator(seed, "velocity"), [errors.velocity_m_s] * 2, period_s=4.0)
        self._compass = Wander(
            generator(seed, "compass"), [math.radians(settings.ardrone.yaw_deg)], period_s=20.0
        )
        self._compass_offset = math.radians(errors.compass_offset_deg)

    @property
    def period_s(self) -> float:
        return 1 / 200 if self._firmware.config.get("general:navdata_demo") == "FALSE" else 1 / 15

    def packet(self) -> bytes:
        drone = self._firmware
        self.sequence += 1
        flags = (drone.stage != LANDED, 0), (drone.ack, 6), (drone.bootstrap, 11), (drone.battery < 0.15, 15)
        state = _ALWAYS | sum(
            bool(on) << bit for on, bit in (*flags, (drone.watchdog, 30), (drone.emergency, 31))
        )
        wanted = 0 if drone.bootstrap else int(drone.config["general:navdata_options"])
        if drone.config.get("general:navdata_demo") == "FALSE":
            wanted = -1
        data = struct.pack("<4I", 0x55667788, state, self.sequence, 1)
        for tag, size, make in ((0, 148, self._demo), (1, 8, self._time), (16, 328, bytes)):
            if wanted & 1 << tag:
                data += (struct.pack("<HH", tag, size) + make()).ljust(size, b"\0")
        return data + struct.pack("<HHI", 0xFFFF, 8, sum(data))

    def _time(self) -> bytes:
        seconds, micros = divmod(round(self._firmware.uptime_s * self.clock_rate * 1e6), 1_000_000)
        return struct.pack("<I", seconds % 2048 << 21 | micros)

    def _demo(self) -> bytes:
        drone, frame, rng = self._firmware, self._firmware.airframe, self._rng
        roll, pitch, yaw = frame.truth(0.0).roll_pitch_yaw + rng.normal(0, math.radians(_ANGLE_NOISE_DEG), 3)
        yaw += self._compass.at(drone.uptime_s)[0] + self._compass_offset
        yaw = math.remainder(yaw - self._yaw_zero + self._yaw_drift * drone.uptime_s, math.tau)
        angles = (
            1000 * math.degrees(a) for a in (pitch + drone.trim_error[1], roll + drone.trim_error[0], yaw)
        )
        velocity, height_m = 0j, 0.0
        if not frame.on_ground:
            error = complex(*(self._velocity_bias.at(drone.uptime_s) + rng.normal(0, _VELOCITY_NOISE_M_S, 2)))
            error += complex(*self._velocity_error.at(drone.uptime_s))
            velocity = 1000 * (frame.level_velocity * cmath.rect(1, -frame.yaw) + error)
        if -frame.down > 0.2:  # the ultrasound's dead zone
            height_m = -frame.down + self._height_offset_m + rng.normal(0, _HEIGHT_NOISE_M)
            height_m *= rng.uniform(0.3, 2) if rng.random() < _HEIGHT_SPIKES else 1
        if self.sends_nans:
            velocity = complex(math.nan, math.inf)
        fields = drone.stage << 16, int(100 * drone.battery), *angles, round(1000 * height_m)
        return struct.pack("<II3fi3f", *fields, velocity.real, velocity.imag, 0.0)
