"""Stand-ins for the hardware. They speak the real protocols, and the daemon cannot tell."""
