"""The chase camera: follow one subject, and keep it in the picture."""

from flightd.missions.chase._mission import Chase
from flightd.missions.chase._settings import ChaseSettings

__all__ = ["Chase", "ChaseSettings"]
