"""A MikroKopter and its pilot. It follows the published firmware, and shares no code with the driver."""
