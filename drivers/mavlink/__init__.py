"""MAVLink 1 and 2, and ArduPilot on top of it."""
