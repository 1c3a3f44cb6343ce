"""Follows one subject by its appearance, and says when it is lost."""

from vision._follow.boxes import Box
from vision._follow.follower import Follower, warm_up
from vision._follow.nano import check_model
from vision._follow.sighting import Expected, Rival, Sighting

__all__ = ["Box", "Expected", "Follower", "Rival", "Sighting", "check_model", "warm_up"]
