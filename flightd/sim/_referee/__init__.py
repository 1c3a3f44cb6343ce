"""Judges every flight from the truth. `docs/safety.md` has the rules."""
