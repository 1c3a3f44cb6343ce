"""Measurements to state: frames, state types, clocks and the object map. Time is always an argument."""
