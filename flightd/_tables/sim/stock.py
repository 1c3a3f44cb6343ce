"""Each firmware's mode numbers, and the stock values of the parameters that its stand-in has."""

# Kept apart from the driver's table, so that a wrong number there cannot cancel out.
MODES = {"STABILIZE": 0, "ALT_HOLD": 2, "AUTO": 3, "GUIDED": 4, "LOITER": 5, "RTL": 6, "LAND": 9, "BRAKE": 17}
_OF_BOTH = {
    "ARMING_CHECK": 1.0,
    "BRD_SAFETY_DEFLT": 0.0,  # as in SITL. On a board with a switch it is 1
    "FENCE_ENABLE": 0.0,
    "BATT_FS_LOW_ACT": 0.0,
    "BATT_LOW_MAH": 0.0,
    "RALLY_TOTAL": 0.0,
    "MNT1_TYPE": 0.0,
    "MNT2_TYPE": 0.0,
}
PARAMETERS = _OF_BOTH | {
    "WPNAV_SPEED": 1000.0,
    "WPNAV_SPEED_UP": 250.0,
    "WPNAV_SPEED_DN": 150.0,
    "WPNAV_ACCEL": 250.0,
    "WPNAV_ACCEL_Z": 100.0,
    "RTL_ALT": 1500.0,
    "RTL_LOIT_TIME": 5000.0,
    "LAND_SPEED": 50.0,
    "LAND_ALT_LOW": 1000.0,
    "GUID_TIMEOUT": 3.0,
    "DISARM_DELAY": 10.0,
    "GUID_OPTIONS": 0.0,
    "FS_THR_ENABLE": 1.0,
    "FENCE_RADIUS": 300.0,
    "PLND_ENABLED": 0.0,
    "PLND_TYPE": 0.0,
    "PLND_OPTIONS": 0.0,
    "BATT_CAPACITY": 5200.0,
    "BATT_LOW_VOLT": 10.5,
    "RALLY_INCL_HOME": 1.0,
    "VISO_TYPE": 0.0,
    "EK3_SRC1_POSXY": 3.0,
    "EK3_SRC1_POSZ": 1.0,
    "EK3_SRC1_YAW": 1.0,
}
INDOORS = {"VISO_TYPE": 1.0, "EK3_SRC1_POSXY": 6.0, "EK3_SRC1_POSZ": 6.0, "EK3_SRC1_YAW": 6.0}

# PX4's main and sub numbers, by the names of ArduCopter's modes. LOITER is Position, and BRAKE is Hold.
PX4_MODES = {
    "STABILIZE": (7, 0),
    "ALT_HOLD": (2, 0),
    "AUTO": (4, 4),
    "GUIDED": (6, 0),
    "LOITER": (3, 0),
    "RTL": (4, 5),
    "LAND": (4, 6),
    "BRAKE": (4, 3),
}
PX4_PARAMETERS: dict[str, float] = {  # an int here is an integer there
    "COM_OF_LOSS_T": 1.0,
    "COM_OBL_RC_ACT": 0,
    "COM_RC_OVERRIDE": 1,
    "COM_LOW_BAT_ACT": 0,
    "COM_DISARM_LAND": 2.0,
    "COM_DISARM_PRFLT": 10.0,
    "CBRK_IO_SAFETY": 22027,  # with any other value, it has a safety switch
    "NAV_RCL_ACT": 2,
    "NAV_DLL_ACT": 0,
    "GF_ACTION": 2,
    "GF_MAX_HOR_DIST": 0.0,
    "RTL_RETURN_ALT": 30.0,
    "RTL_DESCEND_ALT": 10.0,
    "RTL_CONE_ANG": 45,
    "RTL_LAND_DELAY": 0.0,
    "RTL_TYPE": 0,
    "MPC_XY_CRUISE": 5.0,
    "MPC_LAND_SPEED": 0.7,
    "BAT1_CAPACITY": 5200.0,
    "EKF2_EV_CTRL": 0,
    "EKF2_HGT_REF": 1,
}
PX4_INDOORS = {"EKF2_EV_CTRL": 11, "EKF2_HGT_REF": 3, "COM_OBL_RC_ACT": 4, "NAV_RCL_ACT": 3}

PLANE_MODES = {"MANUAL": 0, "FBWA": 5, "RTL": 11, "LOITER": 12, "TAKEOFF": 13, "GUIDED": 15}
PLANE_PARAMETERS = _OF_BOTH | {
    "AIRSPEED_CRUISE": 13.0,
    "AIRSPEED_MIN": 10.0,
    "AIRSPEED_MAX": 18.0,
    "ROLL_LIMIT_DEG": 45.0,
    "PTCH_LIM_MAX_DEG": 20.0,
    "PTCH_LIM_MIN_DEG": -25.0,
    "WP_LOITER_RAD": 60.0,
    "RTL_ALTITUDE": 100.0,
    "TKOFF_ALT": 50.0,
    "BATT_CAPACITY": 3900.0,
    "BATT_LOW_VOLT": 0.0,
    "ARSPD_USE": 1.0,
    "STALL_PREVENTION": 1.0,
    "Q_ENABLE": 0.0,
}
