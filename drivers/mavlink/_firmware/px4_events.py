"""Why PX4 will not arm. It sends texts only to a ground station, and to us events, which are numbers."""

import math
from functools import reduce

_SETTLING = {
    "modes_attitude modes_angular_velocity estimator_missing_data": "its estimator has not started",
    "modes_local_pos modes_global_pos modes_local_alt system_no_global_pos": "it has no position",
    "modes_home_position system_no_home_pos gf_no_home": "it has no home",
    "modes_offboard_signal": "it hears no setpoints",
    "estimator_heading_not_stable": "its heading has not settled",
    "estimator_hgt_not_stable estimator_hor_pos_not_stable": "its position has not settled",
    "estimator_hor_vel_not_stable estimator_vert_vel_not_stable": "its velocity has not settled",
    "estimator_high_accel_bias estimator_high_gyro_bias": "its inertial sensors have not settled",
    "estimator_gps_fix_too_low estimator_gps_num_sats_too_low estimator_gps_pdop_too_high "
    "estimator_gps_hor_pos_err_too_high estimator_gps_vert_pos_err_too_high estimator_gps_not_fusing "
    "estimator_gps_hor_pos_drift_too_high estimator_gps_vert_pos_drift_too_high "
    "estimator_gps_hor_speed_drift_too_high estimator_gps_vert_speed_drift_too_high "
    "estimator_gps_speed_acc_too_low estimator_gps_generic": "its GPS is not good enough yet",
}
_LASTING = {
    "system_safety_button": "its safety switch has not been pressed",
    "man_control_kill_engaged": "the kill switch is on",
    "man_control_rtl_engaged": "the return switch is on",
    "armable_configuration": "COM_ARMABLE forbids it",
    "system_usb_connected": "USB is plugged in",
    "rc_dl_no_dllink": "it hears no ground station",
    "modes_mission": "it has no valid mission",
    "missing_fmu_sdcard": "it has no SD card",
    "battery_low battery_critical battery_emergency": "its battery is low",
    "battery_missing battery_disconnected battery_unhealthy battery_fault": "its battery is not sound",
    "avionics_power_missing avionics_power_low avionics_power_high": "its power supply is out of range",
    "accel_not_calibrated gyro_not_calibrated mag_not_calibrated": "a sensor is not calibrated",
    "imu_accel_inconsistent imu_gyro_inconsistent mag_consistency": "its sensors disagree",
    "estimator_mag_interference": "its compass is disturbed",
    "failure_detector_roll failure_detector_pitch": "it is tilted too far",
    "gf_violation_max_hor_dist gf_violation_max_alt gf_violation_custom_gf": "it is outside its own fence",
}
SETTLING = tuple(_SETTLING.values())

_OFFBOARD = 1 << 14  # among the modes that a failed check bars
_AUTOPILOT = 1 << 24


def _id(name: str) -> int:
    """An event is known by 24 bits of the FNV-1a hash of its name."""
    hashed = reduce(lambda value, byte: (value ^ byte) * 0x01000193 % 2**32, name.encode(), 0x811C9DC5)
    return _AUTOPILOT | hashed & 0xFFFFFF


_FIRST, _LAST = _id("commander_arming_check_summary"), _id("commander_health_summary")
# Unless they are errors these are only advice, though they are marked as barring every mode.
_ADVICE, _ERROR = {_id("check_modes_manual_control"), _id("check_rc_dl_no_dllink")}, 3
_REASONS = {
    _id(f"check_{name}"): why for names, why in (_SETTLING | _LASTING).items() for name in names.split()
}


class CheckReports:
    """A report is an event for each failed check, between two summaries. One with a gap is dropped."""

    def __init__(self) -> None:
        self._reasons: list[str] = []
        self._reported_at = -math.inf
        self._coming: list[str] | None = None
        self._sequence = 0

    def take(self, event: int, sequence: int, levels: int, modes: int, arrival: float) -> None:
        """The low half of `levels` is its severity, and `modes` the first four bytes of arguments."""
        in_turn, self._sequence = sequence == (self._sequence + 1) % 2**16, sequence
        if event == _FIRST:
            self._coming = []
        elif self._coming is None or not in_turn:
            self._coming = None
        elif event == _LAST:
            self._reasons, self._reported_at, self._coming = self._coming, arrival, None
        elif modes & _OFFBOARD and (event not in _ADVICE or levels & 0xF <= _ERROR):
            self._coming.append(_REASONS.get(event, f"check {event} fails, which a ground station can name"))

    def since(self, t: float) -> list[str]:
        """What bars OFFBOARD, if that has been reported since."""
        return self._reasons if self._reported_at >= t else []
