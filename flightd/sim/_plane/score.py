"""Marks fixed-wing flights against the truth. A figure is None when the flight never got that far."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from estimation.wings import WingEstimate
from flightd.missions.formation import FormationMissionSettings
from flightd.sim._plane.air import Air
from flightd.sim._scenes.base import Run
from flightd.sim._world import Array, Truth
from flightd.topics import FormationStatus

_CAPTURED_M, _CAPTURED_HEIGHT_M, _CAPTURED_S = 3.0, 1.0, 5.0
_AIRBORNE_M = 2.0
_SUSTAINED_S = 60.0

_Score = dict[str, float | None]


class _Flown:
    def __init__(self, truths: Sequence[Truth]) -> None:
        self.t = np.array([truth.t for truth in truths])
        self.position = np.array([truth.position_ned for truth in truths])
        self.velocity = np.array([truth.velocity_ned for truth in truths])
        self.angles = np.unwrap([truth.roll_pitch_yaw for truth in truths], axis=0)

    def at(self, times: Array, values: Array) -> Array:
        return np.column_stack([np.interp(times, self.t, column) for column in values.T])


def score_circle(truths: Sequence[Truth], centre_ned: Sequence[float], radius_m: float) -> _Score:
    """Give the truth up to the mission's end. Capture is when it first stays by the circle for a while."""
    flown = _Flown(truths)
    offsets = flown.position - centre_ned
    radial = np.hypot(offsets[:, 0], offsets[:, 1]) - radius_m
    away = np.cumsum((np.abs(radial) > _CAPTURED_M) | (np.abs(offsets[:, 2]) > _CAPTURED_HEIGHT_M))
    later = np.searchsorted(flown.t, flown.t + _CAPTURED_S)
    stays = np.flatnonzero((later < len(away)) & (away[np.minimum(later, len(away) - 1)] == away))
    first = stays[0] + 1 if len(stays) else len(away)
    return {
        "capture_s": float(flown.t[first] - flown.t[0]) if len(stays) else None,
        "radial_rms_m": _rms(radial[first:]),
        "altitude_rms_m": _rms(offsets[first:, 2]),
        "max_bank_deg": float(np.degrees(np.abs(flown.angles[:, 0]).max())),
    }


def score_formation(
    own: Sequence[Truth], leader: Sequence[Truth], air: Air, plan: FormationMissionSettings, run: Run
) -> _Score:
    """From the first arrival in the slot until the mission leaves it for good, or is ended."""
    phases, span, slot = run.all(FormationStatus), run.mission_span(), plan.slot
    arrived = next((status.t for status in phases if status.phase == "hold"), None)
    held = None
    if arrived is not None and span is not None:
        held = arrived, next((status.t for status in phases if status.phase == "leave"), span[1])
    score = score_slot(own, leader, air, (slot.behind_m, slot.right_m, slot.below_m), held)
    if plan.sweep_to_m is not None:  # there is no one distance to compare with
        del score["longitudinal_rms_m"]
    estimates = [e for e in run.all(WingEstimate) if held and held[0] <= e.t <= held[1]]
    breaks = sum(status.phase == "break away" for status in phases)
    return score | score_estimates(own, leader, estimates) | {"break_aways": breaks}


def score_slot(
    own: Sequence[Truth],
    leader: Sequence[Truth],
    air: Air,
    slot_m: tuple[float, float, float],
    held: tuple[float, float] | None,
) -> _Score:
    """The true error from a slot that is (behind, right, below) by the wake, which drifts with the wind.

    The `leader_frame` figures take the same slot in the leader's body axes, which swing as it turns.
    `held` runs from the first arrival in the slot to the mission's end, whatever happened between.
    Separation counts whenever both aircraft are off the ground.
    """
    ours, theirs = _Flown(own), _Flown(leader)
    ahead = theirs.at(ours.t, theirs.position)
    flying = (ours.position[:, 2] < -_AIRBORNE_M) & (ahead[:, 2] < -_AIRBORNE_M)
    separations = np.linalg.norm(ahead - ours.position, axis=1)[flying]
    during = (ours.t >= held[0]) & (ours.t <= held[1]) if held else np.zeros(len(ours.t), bool)
    t, position = ours.t[during], ours.position[during]
    wind = _sustained_wind(theirs, air, t)
    passed = t.copy()
    for _ in range(6):  # Newton's method, for when the leader passed abeam of where we are
        point = theirs.at(passed, theirs.position) + (t - passed)[:, None] * wind
        flow = (theirs.at(passed, theirs.velocity) - wind) @ (1, 1j, 0)
        miss = ((position - point) @ (1, 1j, 0)) * np.exp(-1j * np.angle(flow))
        passed += miss.real / np.maximum(np.abs(flow), 1.0)
    behind = np.sign(t - passed) * np.linalg.norm((ahead[during] - point)[:, :2], axis=1)
    in_body = position - ahead[during]
    if len(t):
        in_body = Rotation.from_euler("ZYX", theirs.at(t, theirs.angles)[:, ::-1]).apply(
            in_body, inverse=True
        )
    return {
        "held_s": float(np.ptp(t)) if len(t) else None,
        "longitudinal_rms_m": _rms(behind - slot_m[0]),
        "lateral_rms_m": _rms(miss.imag - slot_m[1]),
        "vertical_rms_m": _rms((position - point)[:, 2] - slot_m[2]),
        "leader_frame_lateral_rms_m": _rms(in_body[:, 1] - slot_m[1]),
        "leader_frame_vertical_rms_m": _rms(in_body[:, 2] - slot_m[2]),
        "min_separation_m": float(separations.min()) if len(separations) else None,
    }


def score_estimates(
    own: Sequence[Truth], leader: Sequence[Truth], estimates: Sequence[WingEstimate]
) -> _Score:
    """The error in the leader's place in the follower's body frame, as the paper measures it."""
    ours, theirs = _Flown(own), _Flown(leader)
    rows = np.array([(e.t, *e.leader.position_frd_m) for e in estimates if e.leader]).reshape(-1, 4)
    t, true = rows[:, 0], np.empty((0, 3))
    if len(t):
        apart = theirs.at(t, theirs.position) - ours.at(t, ours.position)
        true = Rotation.from_euler("ZYX", ours.at(t, ours.angles)[:, ::-1]).apply(apart, inverse=True)
    errors = rows[:, 1:] - true
    return {
        "longitudinal_estimate_rms_m": _rms(errors[:, 0]),
        "lateral_estimate_rms_m": _rms(errors[:, 1]),
        "vertical_estimate_rms_m": _rms(errors[:, 2]),
        "nearest_m": float(true[:, 0].min()) if len(t) else None,
        "furthest_m": float(true[:, 0].max()) if len(t) else None,
    }


def _sustained_wind(leader: _Flown, air: Air, times: Array) -> Array:
    """The level wind that the leader met in the minute before each time.

    The scenario's own wind would not do: eddies wider than the circle stay with it for minutes.
    """
    seconds = np.arange(leader.t[0], leader.t[-1] + 1.0)
    places = leader.at(seconds, leader.position)
    met = np.array([air.at(t - seconds[0], *place) for t, place in zip(seconds, places, strict=True)])
    means = np.array([met[(seconds <= t) & (seconds > t - _SUSTAINED_S)].mean(axis=0) for t in seconds])
    return np.column_stack([*(np.interp(times, seconds, means[:, axis]) for axis in (0, 1)), 0 * times])


def _rms(errors: Array) -> float | None:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else None
