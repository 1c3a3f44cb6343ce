"""The table of missions."""

from flightd.missions.base import Mission
from flightd.missions.survey.mission import Survey

MISSIONS: dict[str, type[Mission]] = {
    "survey": Survey,
}
