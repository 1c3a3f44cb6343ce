"""The loop on climb rate, and the landing, for an aircraft that takes only thrust."""

import math
from collections import deque
from statistics import fmean

from estimation.setpoints import ThrustTarget, TiltTarget
from estimation.state import Odometry

_G = 9.80665
_GAIN_PER_S, _INTEGRAL_PER_S2 = 3.0, 2.0
_LEAST, _MOST = 0.5, 1.5  # of the weight
_BAROMETER_RAD_S = 1.0  # slower than this the barometer is believed, and faster, the thrust
_STALLED_S, _SEEN_STALLED_S, _SMOOTH = 2.5, 0.8, 5
_EASING_PER_S, _CUT, _DWELL_S = 0.3, 0.4, 1.0  # in the air, it would have fallen metres by then
_FALLEN_M = 0.5
_BLIND_S = 0.6  # with no word of the height for longer, nothing is concluded from the last
_BLIND_LIFT, _BLIND_LIFT_PER_M_S = (0.9, 1.1), 0.05


class ThrustController:
    """Feed it every `Odometry`. Without a better climb rate it flies on the barometer's."""

    def __init__(self) -> None:
        self._height_m: float | None = None
        self._climb_m_s = self._push = self._integral = 0.0
        self._own: Odometry | None = None
        self._stepped_at = self._barometer_at = -math.inf

    def add(self, own: Odometry) -> None:
        dt = min(own.t - self._own.t, 0.2) if self._own else 0.0
        self._own = own
        if self._height_m is not None:
            lift = (own.thrust or 1.0) * math.cos(own.roll_pitch_yaw[0]) * math.cos(own.roll_pitch_yaw[1])
            self._climb_m_s += (_G * (lift - 1) + self._push) * dt
            self._height_m += self._climb_m_s * dt
        if own.barometer_m is None:
            return
        dt, self._barometer_at = min(own.t - self._barometer_at, 0.3), own.t
        error = 0.0 if self._height_m is None else own.barometer_m - self._height_m
        self._height_m = own.barometer_m - error * (1 - 3 * _BAROMETER_RAD_S * dt)
        self._climb_m_s += 3 * _BAROMETER_RAD_S**2 * error * dt
        self._push += _BAROMETER_RAD_S**3 * error * dt

    def step(self, target: TiltTarget, climb_m_s: float | None = None) -> ThrustTarget:
        """The command for `target.t`. After a pause it starts afresh from the pilot's hover."""
        dt, self._stepped_at = target.t - self._stepped_at, target.t
        if dt > 1.0:
            dt, self._integral = 0.0, 0.0
        if climb_m_s is None and self._own is not None and target.t - self._own.t > _BLIND_S:
            hover = min(max(1 + self._integral / _G, _BLIND_LIFT[0]), _BLIND_LIFT[1])
            lift = hover + _BLIND_LIFT_PER_M_S * min(target.climb_m_s, 0.0)
            return ThrustTarget(target.t, target.roll, target.pitch, lift, target.yaw_rate)
        error = target.climb_m_s - (self._climb_m_s if climb_m_s is None else climb_m_s)
        lift = 1 + (_GAIN_PER_S * error + self._integral) / _G
        thrust = min(max(lift / (math.cos(target.roll) * math.cos(target.pitch)), _LEAST), _MOST)
        given = thrust if self._own is None or self._own.thrust is None else self._own.thrust
        at_ceiling = thrust >= _MOST or given < thrust - 0.05  # which the pilot's stick may set
        if not (at_ceiling if error > 0 else thrust <= _LEAST):
            self._integral += _INTEGRAL_PER_S2 * error * dt
        return ThrustTarget(target.t, target.roll, target.pitch, thrust, target.yaw_rate)


class Touchdown:
    """Finds the ground under a descent, and takes the thrust off.

    A descent that stalls is only a suspicion, so the thrust is eased down. If the aircraft then falls it was
    in the air, and the descent goes on. If it stays put on under half its thrust, it stands on something.
    """

    def __init__(self, descent_m_s: float) -> None:
        self.landed = False
        self._descent_m_s = descent_m_s
        self._heights: deque[tuple[float, float]] = deque()
        self._moving_at: float | None = None
        self._easing: tuple[float, float] | None = None  # the time and the thrust at which it began
        self._top_m = -math.inf

    def add(self, own: Odometry) -> None:
        if own.barometer_m is not None:
            self._heights.append((own.t, own.barometer_m))
            while len(self._heights) > 2 and own.t - self._heights[1][0] > _STALLED_S:
                self._heights.popleft()

    def step(self, flying: ThrustTarget, climb_m_s: float | None) -> ThrustTarget:
        """`flying` is what would keep the descent going, and `climb_m_s` is from better than a barometer."""
        if self._heights and flying.t - self._heights[-1][0] > _BLIND_S:
            # Unheard, it may have been lifted: its board gives the pilot's gas back when the link is cut.
            self._easing, self._moving_at, self.landed = None, None, False
            self._heights.clear()
        now, heights = flying.t, [height_m for _, height_m in self._heights]
        if self._moving_at is None or climb_m_s is None or climb_m_s < -self._descent_m_s / 4:
            self._moving_at = now
        whole = bool(heights) and self._heights[-1][0] - self._heights[0][0] >= _STALLED_S
        if self._easing is None and whole:
            sunk_m = fmean(heights[:_SMOOTH]) - fmean(heights[-_SMOOTH:])
            if now - self._moving_at > _SEEN_STALLED_S or sunk_m < self._descent_m_s * _STALLED_S / 4:
                self._easing, self._top_m = (now, flying.thrust), -math.inf
        if self._easing is None:
            return flying

        # Once it is down, only a quick fall counts: a barometer drifts.
        self._top_m = fmean(heights[:_SMOOTH]) if self.landed else max(self._top_m, fmean(heights[-_SMOOTH:]))
        if self._top_m - fmean(heights[-2:]) > _FALLEN_M * (1 + 2 * self.landed):
            self._easing, self._moving_at, self.landed = None, now, False
            self._heights.clear()
            return flying
        began, thrust = self._easing
        thrust -= _EASING_PER_S * (now - began)
        self.landed = thrust < _CUT - _EASING_PER_S * _DWELL_S
        # Level, because on the ground a lean would only tip it over.
        return ThrustTarget(now, 0.0, 0.0, 0.0 if self.landed else max(thrust, _CUT), 0.0)
