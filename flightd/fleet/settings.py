"""The `[fleet]` table."""

from flightd._tables.fleet import FleetSettings, RosSettings

__all__ = ["FleetSettings", "RosSettings"]
