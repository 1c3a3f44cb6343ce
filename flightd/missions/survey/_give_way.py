"""Waiting for an aircraft that climbs or descends through our layer."""

import cmath
import logging
import math

from control.sharing import is_in_the_way
from estimation.setpoints import PositionTarget, Setpoint
from estimation.state import Position
from flightd import topics
from flightd.bus import Bus

_log = logging.getLogger(__name__)

_BAND = 0.7  # of a layer
_FRESH_S = 2.0
_PATIENCE_S = 25.0  # for each, in a whole flight, so that one that lies cannot hold us
_TICK_LIMIT_S = 0.2


class GiveWay:
    def __init__(self, bus: Bus, layer_m: float) -> None:
        self.waited_s: dict[str, float] = {}
        self._bus, self._layer_m = bus, layer_m
        self._asked_at = -math.inf

    def __call__(self, now: float, setpoint: Setpoint) -> bool:
        """Whether to stand still instead."""
        dt, self._asked_at = min(now - self._asked_at, _TICK_LIMIT_S), now
        fleet, own = self._bus.latest(topics.FLEET), self._bus.latest(topics.POSITION)
        if fleet is None or own is None:
            return False
        if isinstance(setpoint, PositionTarget):
            to_go = complex(*setpoint.position_ned[:2]) - complex(*own.position_ned[:2])
            wanted = cmath.rect(min(setpoint.speed_m_s, abs(to_go) / 2), cmath.phase(to_go))
        else:
            wanted = complex(*setpoint.velocity_ned[:2])
        for peer in fleet.peers:
            waited_s = self.waited_s.get(peer.name, 0.0)
            if peer.position_ned is None or now - peer.t > _FRESH_S or waited_s >= _PATIENCE_S:
                continue
            other = Position(peer.t, peer.position_ned, peer.velocity_ned)
            sizes = self._layer_m, _BAND * self._layer_m
            if is_in_the_way(own.position_ned, (wanted.real, wanted.imag), other, *sizes):
                self.waited_s[peer.name] = waited_s + dt
                if waited_s + dt >= _PATIENCE_S:
                    _log.warning(
                        "%s has been in the way for %g s, and is no longer waited for", peer.name, _PATIENCE_S
                    )
                return True
        return False
