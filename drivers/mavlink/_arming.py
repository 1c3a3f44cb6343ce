"""Tells a refusal to arm that passes by itself from one that a person must mend."""

import re

# What ArduPilot 4.3 to 4.7 say while their sensors and their filter settle.
_SETTLING = re.compile(
    r"not initialised|(Accels|Gyros) inconsistent|waiting for (home|terrain)|need (position|alt) estimate"
    r"|AHRS: (EKF|not using)|AHRS not healthy|EKF .*(variance|is bad)|heater temp low|VisOdom: not healthy"
    r"|Bad fix|GPS (\d: not healthy|glitching|\d still configuring|and AHRS differ)|High GPS HDOP",
    re.IGNORECASE,
)


def passes_by_itself(reasons: str) -> bool:
    """Of reasons joined by semicolons. One that is not known, or was lost, is taken to need a person."""
    return all(_SETTLING.search(reason) for reason in reasons.split("; "))
