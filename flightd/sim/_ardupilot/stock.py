"""ArduCopter's mode numbers, and the stock values of the parameters that the stand-in obeys."""

# Kept apart from the driver's table, so that a wrong number there cannot cancel out.
MODES = {"STABILIZE": 0, "ALT_HOLD": 2, "AUTO": 3, "GUIDED": 4, "LOITER": 5, "RTL": 6, "LAND": 9, "BRAKE": 17}
PARAMETERS = {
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
    "FENCE_ENABLE": 0.0,
    "FENCE_RADIUS": 300.0,
    "PLND_ENABLED": 0.0,
    "PLND_TYPE": 0.0,
    "PLND_OPTIONS": 0.0,
    "BATT_CAPACITY": 5200.0,
}
