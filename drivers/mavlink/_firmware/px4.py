"""PX4's names, numbers and habits."""

from dataclasses import replace

from drivers.mavlink._firmware import px4_events, px4_rules
from drivers.mavlink._firmware.base import MULTIROTOR_TYPES, VTOL_TYPES, Firmware
from drivers.mavlink.codec import dialect
from drivers.plans import Item
from drivers.vehicle import RefusedError
from estimation.state import Airframe, Regime


def _mode(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


_MODES = {Regime.OFFBOARD: _mode(6), Regime.RETURNING: _mode(4, 5), Regime.LANDING: _mode(4, 6)}
_MODE_NAMES = {  # as pilots see them
    _mode(1): "MANUAL",
    _mode(2): "ALTITUDE",
    _mode(3): "POSITION",
    _mode(3, 1): "ORBIT",
    _mode(3, 2): "POSITION_SLOW",
    _mode(4, 2): "TAKEOFF",
    _mode(4, 3): "HOLD",
    _mode(4, 4): "MISSION",
    _mode(4, 5): "RETURN",
    _mode(4, 6): "LAND",
    _mode(4, 8): "FOLLOW_ME",
    _mode(4, 9): "PRECISION_LAND",
    _mode(5): "ACRO",
    _mode(6): "OFFBOARD",
    _mode(7): "STABILIZED",
    _mode(10): "TERMINATION",
}
_RETURN_HEIGHT = {"RTL_RETURN_ALT": 1.0}
_PLAIN_FRAMES = {
    dialect.MAV_FRAME_GLOBAL_INT: dialect.MAV_FRAME_GLOBAL,
    dialect.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT: dialect.MAV_FRAME_GLOBAL_RELATIVE_ALT,
}


class Px4(Firmware):
    name = "PX4"
    releases = (1, 15), (1, 16)  # before, a mere warning was reported as a failsafe
    booting = (dialect.MAV_STATE_CALIBRATING,)  # UNINIT means only that it could not arm in this mode
    in_trouble = dialect.MAV_STATE_CRITICAL, dialect.MAV_STATE_FLIGHT_TERMINATION  # or its kill switch
    filter_report = "ESTIMATOR_STATUS"
    heartbeat_is_fixed = True
    local_scale = 6_378_100 / 6_371_000  # its Earth is a smaller sphere
    needs_stream = True
    not_yet = (dialect.MAV_RESULT_IN_PROGRESS,)  # it calls every refusal temporary
    explains_on = dialect.MAV_CMD_RUN_PREARM_CHECKS
    origin_altitude_mm = 0  # it takes a pose's height to be above sea level
    has_home_row = False
    packs_integers = True
    own_prefixes = (
        *("BAT1_", "BAT2_", "BAT_CRIT_THR", "BAT_EMERGEN_THR", "BAT_LOW_THR"),
        *("COM_", "EKF2_", "GF_", "MPC_", "NAV_ACC_RAD", "NAV_DLL_", "NAV_RCL_"),
        *("RTL_CONE_ANG", "RTL_DESCEND_ALT", "RTL_LAND_DELAY", "RTL_MIN_DIST", "RTL_RETURN_ALT", "RTL_TYPE"),
    )
    return_height = _RETURN_HEIGHT
    rules = staticmethod(px4_rules.rules)
    battery_rules = staticmethod(px4_rules.battery_rules)
    gimbal_problem = staticmethod(px4_rules.gimbal_problem)

    def __init__(self, vehicle_type: int) -> None:
        super().__init__(vehicle_type)
        self.mode_names = _MODE_NAMES
        if vehicle_type in MULTIROTOR_TYPES:
            self.airframe, self.modes = Airframe.MULTIROTOR, _MODES
        else:
            plane = vehicle_type == dialect.MAV_TYPE_FIXED_WING
            kind = "plane" if plane else "VTOL" if vehicle_type in VTOL_TYPES else f"of type {vehicle_type}"
            self.unsupported = f"a PX4 {kind}"

    def mode_parameters(self, number: int) -> tuple[int, ...]:
        return number >> 16 & 0xFF, number >> 24

    def has_position(self, filter_flags: int) -> bool:
        """Its flag for a constant position is set whenever it stands still, GPS or not."""
        return bool(filter_flags & dialect.ESTIMATOR_POS_HORIZ_REL)

    def arming_checks_fail(self, enabled: int, healthy: int) -> bool:
        """It never marks them as enabled."""
        return not healthy & dialect.MAV_SYS_STATUS_PREARM_CHECK

    def passes_by_itself(self, reasons: str) -> bool:
        return all(reason.endswith(px4_events.SETTLING) for reason in reasons.split("; "))

    def to_stored(self, item: Item) -> Item:
        """A command with no location must have the frame that says so, and jumps count items from 0."""
        if not item.takes_location:
            return _jumping(replace(item, frame=dialect.MAV_FRAME_MISSION), -1)
        if item.alt_frame is not None and item.position_deg is None:
            raise RefusedError(f"{item.place}: PX4 would place {item.name} at 0° N, 0° E. Give it a position")
        return item

    def from_stored(self, item: Item) -> Item:
        return _jumping(replace(item, frame=_PLAIN_FRAMES.get(item.frame, item.frame)), 1)

    def parameters(self, *, gimbal: bool) -> tuple[str, ...]:
        return px4_rules.JUDGED


def _jumping(item: Item, further: int) -> Item:
    target, repeats, *_ = item.params
    is_jump = item.command == dialect.MAV_CMD_DO_JUMP
    return replace(item, params=(target + further, repeats, 0.0, 0.0)) if is_jump else item
