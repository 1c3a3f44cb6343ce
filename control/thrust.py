"""The loop on climb rate, and the landing, for an aircraft that takes only thrust."""

import math
from collections import deque
from statistics import fmean, linear_regression

from estimation.pad_navigation import DRAG_PER_S
from estimation.setpoints import ThrustTarget, TiltTarget
from estimation.state import Odometry

SLOW_LINK_S = 0.18  # with a longer round trip, the loops on height and on place both swing

_G = 9.80665
_GAIN_PER_S, _INTEGRAL_PER_S2 = 3.0, 2.0
_LEAST, _MOST = 0.5, 1.5  # of the weight
_BAROMETER_RAD_S = 1.0  # slower than this the barometer is believed, and faster, the thrust
_STALLED_S, _SEEN_STALLED_S, _SMOOTH = 2.5, 0.8, 5
_EASING_PER_S, _CUT, _DWELL_S = 0.3, 0.4, 1.0  # in the air, it would have fallen metres by then
_FALLEN_M = 0.5
_BLIND_S = 0.6  # with no word of the height for longer, nothing is concluded from the last
_HOVER_S, _HOVERS, _STEADY_M_S = 4.0, (0.55, 1.25), 0.3
_TREND_S, _PATIENCE = 1.5, 0.6
_STALLED_SHARE, _UNLOADING_M_S3 = 0.75, 0.04  # a descent that falls this far short may stand on the ground
_LIFTED_S = 1.5  # a board gives the pilot's gas back after two seconds of silence
_UNLOADED, _UNLOADED_S = 0.93, 0.4  # of the hover's thrust; on less, it would sink at 2 m/s


class ThrustController:
    """Feed it every `Odometry`. Without a better climb rate it flies on the barometer's.

    Over a slow link that loop would swing. It then flies on the thrust that has been holding it up, and
    corrects that no faster than the delay allows.
    """

    def __init__(self) -> None:
        self.round_trip_s = 0.0  # of the link, as last measured
        self.hover = 1.0  # the thrust that holds its height
        self._height_m: float | None = None
        self._climb_m_s = self._push = self._integral = self._flown_m_s = self._correction = 0.0
        self._heights: deque[tuple[float, float]] = deque()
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
        _remember(self._heights, own.t, own.barometer_m, _TREND_S)
        dt, self._barometer_at = min(own.t - self._barometer_at, 0.3), own.t
        error = 0.0 if self._height_m is None else own.barometer_m - self._height_m
        self._height_m = own.barometer_m - error * (1 - 3 * _BAROMETER_RAD_S * dt)
        self._climb_m_s += 3 * _BAROMETER_RAD_S**2 * error * dt
        self._push += _BAROMETER_RAD_S**3 * error * dt

    def step(self, target: TiltTarget, climb_m_s: float | None = None) -> ThrustTarget:
        """The command for `target.t`. After a pause it starts afresh from the pilot's hover."""
        dt, self._stepped_at = target.t - self._stepped_at, target.t
        if dt > 1.0:
            dt, self._integral, self.hover, self._flown_m_s = 0.0, 0.0, 1.0, climb_m_s or 0.0
        unheard = self._own is not None and target.t - self._own.t > _BLIND_S + self.round_trip_s / 2
        if self.round_trip_s > SLOW_LINK_S or (climb_m_s is None and unheard):
            return self._patiently(target, 0.0 if unheard else dt)
        climb_m_s = self._climb_m_s if climb_m_s is None else climb_m_s
        error, self._correction = target.climb_m_s - climb_m_s, 0.0
        lift = 1 + (_GAIN_PER_S * error + self._integral) / _G
        thrust = min(max(lift / (math.cos(target.roll) * math.cos(target.pitch)), _LEAST), _MOST)
        given = thrust if self._own is None or self._own.thrust is None else self._own.thrust
        at_ceiling = thrust >= _MOST or given < thrust - 0.05  # which the pilot's stick may set
        if not (at_ceiling if error > 0 else thrust <= _LEAST):
            self._integral += _INTEGRAL_PER_S2 * error * dt
        if not at_ceiling and abs(error) < _STEADY_M_S:  # what the climb and its change leave unexplained
            gained_m_s = climb_m_s - self._flown_m_s
            spare = (lift - DRAG_PER_S * climb_m_s / _G - self.hover) * dt - gained_m_s / _G
            self.hover = min(max(self.hover + spare / _HOVER_S, _HOVERS[0]), _HOVERS[1])
        self._flown_m_s = climb_m_s
        return ThrustTarget(target.t, target.roll, target.pitch, thrust, target.yaw_rate)

    def _patiently(self, target: TiltTarget, dt: float) -> ThrustTarget:
        """With a `dt` of zero nothing has been heard, and nothing is corrected."""
        gain = _PATIENCE / (self.round_trip_s + _TREND_S / 2) if dt and len(self._heights) > 2 else 0.0
        error = target.climb_m_s - linear_regression(*zip(*self._heights, strict=True)).slope if gain else 0.0
        change = gain * (gain + DRAG_PER_S) / 4 * error
        stalled = target.climb_m_s < 0 and error < _STALLED_SHARE * target.climb_m_s
        self._correction += (min(change, -_UNLOADING_M_S3) if stalled else change) * dt
        self._integral = _G * (self.hover - 1)  # for when the link is well again
        lift = self.hover + (DRAG_PER_S * target.climb_m_s + gain * error + self._correction) / _G
        thrust = min(max(lift / (math.cos(target.roll) * math.cos(target.pitch)), _LEAST), _MOST)
        return ThrustTarget(target.t, target.roll, target.pitch, thrust, target.yaw_rate)


class Touchdown:
    """Finds the ground under a descent, and takes the thrust off.

    A descent that stalls, on too little thrust to hover, is only a suspicion, so the thrust is eased down. If
    the aircraft then falls it was in the air, and the descent goes on. If it stays put on under half its
    thrust, it stands on something.
    """

    def __init__(self, descent_m_s: float) -> None:
        self.landed = False
        self._descent_m_s = descent_m_s
        self._heights: deque[tuple[float, float]] = deque()
        self._moving_at: float | None = None
        self._easing: tuple[float, float] | None = None  # the time and the thrust at which it began
        self._top_m, self._loaded_at = -math.inf, -math.inf

    def add(self, own: Odometry) -> None:
        if own.barometer_m is not None:
            _remember(self._heights, own.t, own.barometer_m, _STALLED_S)

    def step(
        self,
        flying: ThrustTarget,
        climb_m_s: float | None,
        hover: float = math.inf,
        round_trip_s: float = 0.0,
    ) -> ThrustTarget:
        """`flying` is what would keep the descent going, and `climb_m_s` is from better than a barometer.

        `hover` is the thrust that would hold it in the air, if that is known.
        """
        if self._heights and flying.t - self._heights[-1][0] > _LIFTED_S + round_trip_s / 2:
            self._easing, self._moving_at, self.landed = None, None, False
            self._heights.clear()
        now, heights = flying.t, [height_m for _, height_m in self._heights]
        if self._moving_at is None or climb_m_s is None or climb_m_s < -self._descent_m_s / 4:
            self._moving_at = now
        whole = bool(heights) and self._heights[-1][0] - self._heights[0][0] >= _STALLED_S
        if flying.thrust > _UNLOADED * hover:
            self._loaded_at = now
        if self._easing is None and whole and now - self._loaded_at > _UNLOADED_S + round_trip_s:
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


def _remember(heights: deque[tuple[float, float]], t: float, height_m: float, span_s: float) -> None:
    """Keep just over `span_s` of them. When a link slows down, its clock steps back."""
    if heights and t <= heights[-1][0] - span_s / 10:
        heights.clear()
    heights.append((t, height_m))
    while len(heights) > 2 and t - heights[1][0] > span_s:
        heights.popleft()
