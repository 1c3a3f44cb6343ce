"""What the fixed-wing controllers share."""

LONGEST_TICK_S = 0.2  # a longer wait between steps was a pause, and is not integrated


def clamp(value: float, limit: float) -> float:
    """`value`, kept within plus or minus `limit`."""
    return max(-limit, min(value, limit))
