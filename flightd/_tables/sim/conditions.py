"""Field conditions: the errors of a real aircraft, as other defaults for the tables under `[sim]`."""

from typing import Any

from estimation.inputs import Settings

_TRAINER = {"gps_m": 1.5, "velocity_m_s": 0.1}

FIELD: dict[str, dict[str, Any]] = {
    "navigation": {
        "position_m": 1.5,
        "yaw_deg": 5.0,
        "velocity_m_s": 0.1,
        "rates_deg_s": 1.0,
        "steers_by_compass": True,
    },
    "airframe": {"drag": (1.0, 2.0), "lag": (1.0, 2.0)},
    "camera": {
        "latency_error_s": 0.05,
        "mount_error_deg": 2.0,
        "lever_error_m": 0.03,
        "distortion_error": 0.01,
        "vignetting": 0.35,
        "auto_exposure_stops": 2.0,
        "readout_s": 0.025,
    },
    "ice": {"waves": True},
    "ardrone": {"yaw_deg": 5.0},
    "trainer": _TRAINER,
    "leader": _TRAINER,
    "lights": {"vignetting": 0.35},
}


def with_defaults(tables: dict[str, Any], others: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A key that is given wins. What is not a table is left for validation to refuse."""
    filled = dict(tables)
    for name, defaults in others.items():
        given = tables.get(name, {})
        if isinstance(given, Settings):
            given = given.model_dump(exclude_unset=True)
        if isinstance(given, dict):
            filled[name] = defaults | given
    return filled


def milder_than_field(sim: Settings) -> list[str]:
    """The dotted keys whose errors are smaller than the field's."""
    return [
        f"sim.{name}.{key}"
        for name, defaults in FIELD.items()
        for key, default in defaults.items()
        if _size(getattr(getattr(sim, name), key)) < _size(default)
    ]


def _size(value: float | tuple[float, float]) -> float:
    return max(value) if isinstance(value, tuple) else value
