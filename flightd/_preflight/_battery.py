"""Checks the battery, and that its percentage can be believed.

Most monitors count down from 100 % at every boot, whatever is in the pack. Only its voltage at rest shows
that.
"""

import math
from collections.abc import Iterator

import numpy as np

from drivers.ardrone.settings import ArdroneSettings
from drivers.mavlink._firmware import firmware_named
from estimation.state import Battery, Setup
from flightd._preflight._judging import judged
from flightd._preflight._parameters import check_rules, needs_of
from flightd.config import Config
from flightd.supervisor import FailsafeSettings
from flightd.topics import Finding, Verdict

# A cell's usual voltage at rest, at each of these shares of its charge.
_SHARES = 0.0, 0.1, 0.25, 0.5, 0.75, 1.0
_CELL_V = {
    "lipo": (3.3, 3.68, 3.75, 3.84, 3.98, 4.2),
    "lihv": (3.3, 3.69, 3.76, 3.87, 4.08, 4.35),
    "li-ion": (2.9, 3.3, 3.5, 3.72, 3.95, 4.2),
}
_FULLEST_V, _EMPTIEST_V = 4.42, 3.2  # of any cell that is to be flown, by a monitor that is a little out
_DISAGREES = 0.25  # a volt in fifty moves the charge by nearly as much


def check_battery(
    config: Config, battery: Battery | None, setup: Setup | None, rested: Battery | None
) -> Iterator[Finding]:
    """Only a MAVLink autopilot has a `setup`."""
    levels = config.failsafe
    volts, share = (battery.voltage_v, battery.remaining) if battery else (None, None)
    if share is not None:
        charged = share >= levels.battery_low and (volts or math.inf) >= levels.battery_low_v
        found = f"the battery is at {share:.0%}" + (f" and {volts:.1f} V" if volts else "")
        yield judged("battery", found, charged, "charge it")
    elif volts is not None and levels.battery_low_v:
        yield judged(
            "battery", f"the battery is at {volts:.1f} V", volts >= levels.battery_low_v, "charge it"
        )
    elif volts is not None:
        yield Finding(Verdict.WARN, "battery", f"{volts:.1f} V, but no charge; set failsafe.battery_low_v")
    elif not isinstance(config.vehicle, ArdroneSettings):  # it says nothing until it is configured
        yield Finding(Verdict.WARN, "battery", "not reported, so flightd cannot watch it; check its monitor")
    if setup is None or volts is None:
        return
    if rested and rested.voltage_v and rested.remaining is not None and levels.battery_chemistry != "other":
        yield _check_charge(rested.voltage_v, rested.remaining, levels)
    rules = firmware_named(setup.firmware).battery_rules(
        needs_of(setup, config), _cells(volts, levels), counts=share is not None
    )
    yield from check_rules(rules, setup, config)


def _cells(volts: float, levels: FailsafeSettings) -> int:
    """Unless they are given, the fewest that could give this voltage."""
    return levels.battery_cells or math.ceil(volts / _FULLEST_V)


def _check_charge(volts: float, share: float, levels: FailsafeSettings) -> Finding:
    cells = _cells(volts, levels)
    by_voltage = float(np.interp(volts / cells, _CELL_V[levels.battery_chemistry], _SHARES))
    found = f"{volts:.1f} V is about {by_voltage:.0%} of a {cells}-cell {levels.battery_chemistry} pack"
    if volts / cells > _FULLEST_V:
        remedy = "correct failsafe.battery_cells, or calibrate the monitor"
        return Finding(Verdict.FAIL, "charge", f"{volts:.1f} V is too much for {cells} cells; {remedy}")
    if share - by_voltage > _DISAGREES:
        remedy = "fit a full pack, or correct failsafe.battery_cells and failsafe.battery_chemistry"
        return Finding(Verdict.FAIL, "charge", f"{found}, but the autopilot says {share:.0%}; {remedy}")
    sure = levels.battery_cells is not None or volts / (cells + 1) < _EMPTIEST_V
    remedy = f"it could be a flat {cells + 1}-cell one, so set failsafe.battery_cells"
    return judged("charge", found, sure, remedy, Verdict.WARN)
