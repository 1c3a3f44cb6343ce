"""Follows one subject by its appearance, and says when it is lost."""

from vision._follow.boxes import Box
from vision._follow.follower import Expected, Follower, Rival, Sighting, warm_up
from vision._follow.nano import check_model

__all__ = ["Box", "Expected", "Follower", "Rival", "Sighting", "check_model", "warm_up"]
