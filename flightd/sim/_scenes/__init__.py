"""What lies below the aircraft for each mission, and how the flight over it is scored."""

from flightd.config import Config
from flightd.sim._scenes.base import Scene
from flightd.sim._scenes.chase import ChaseScene
from flightd.sim._scenes.crowd import CrowdScene
from flightd.sim._scenes.pad import PadScene
from flightd.sim._scenes.survey import SurveyScene

_SCENES: dict[str, type[Scene]] = {
    "survey": SurveyScene,
    "fleet_survey": SurveyScene,
    "chase": ChaseScene,
    "hold": PadScene,
    "land": PadScene,
    "blobs": ChaseScene,
    "pad": PadScene,
}


def scene_for(config: Config) -> type[Scene]:
    """A script is shown what its detector can find."""
    scene = _SCENES.get(getattr(config.mission, "detector", None) or config.mission.kind, Scene)
    return CrowdScene if scene is ChaseScene and config.sim.crowd is not None else scene
