"""Faults drawn at random, those of the computer itself, and the referee who judges what the daemon did."""
