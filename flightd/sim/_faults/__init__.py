"""Faults drawn at random, those of the computer itself, and the operator's orders."""
