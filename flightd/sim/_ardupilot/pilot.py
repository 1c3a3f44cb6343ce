"""The hands of ArduCopter's pilot, who flies by eye."""

from flightd.sim._airframe import Airframe

_SPEED_M_S, _CLIMB_M_S, _SINK_M_S = 4.0, 2.0, 0.8
_GAIN_PER_S = 0.6
_LOWEST_M, _CLEAR_M = 0.5, 2.0


def goal_of(frame: Airframe, move_m: tuple[float, float, float]) -> tuple[complex, float] | None:
    """Where a move north, east and up ends. The pilot stays off the ground."""
    north, east, up = move_m
    return (frame.level + complex(north, east), min(frame.down - up, -_LOWEST_M)) if any(move_m) else None


def sticks_towards(frame: Airframe, goal: tuple[complex, float]) -> tuple[complex, float]:
    """The level and the downward velocity that the sticks ask for. Near the ground they ask for little."""
    way = _GAIN_PER_S * (goal[0] - frame.level)
    fastest_m_s = _SPEED_M_S * min(max(-frame.down / _CLEAR_M, 0.0), 1.0) ** 2
    level = way * min(1.0, fastest_m_s / max(abs(way), 1e-9))
    return level, min(max(_GAIN_PER_S * (goal[1] - frame.down), -_CLIMB_M_S), _SINK_M_S)
