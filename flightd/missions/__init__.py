"""The table of missions."""

from flightd.missions.base import Mission
from flightd.missions.chase import Chase
from flightd.missions.circle import CircleMission
from flightd.missions.cmd_vel import CmdVel
from flightd.missions.formation import FormationMission
from flightd.missions.hold import Hold
from flightd.missions.land import Land
from flightd.missions.script import Script
from flightd.missions.survey.fleet import FleetSurvey
from flightd.missions.survey.mission import Survey
from flightd.missions.teleop import TeleopMission
from flightd.missions.waypoints import Waypoints

MISSIONS: dict[str, type[Mission]] = {
    "survey": Survey,
    "fleet_survey": FleetSurvey,
    "hold": Hold,
    "land": Land,
    "chase": Chase,
    "waypoints": Waypoints,
    "teleop": TeleopMission,
    "cmd_vel": CmdVel,
    "circle": CircleMission,
    "formation": FormationMission,
    "python": Script,
}
