"""What lies below the aircraft for each mission, and how the flight over it is scored."""

from collections.abc import Callable

from flightd.config import Config
from flightd.sim._lens import Lens
from flightd.sim._scenes.base import Scene
from flightd.sim._scenes.chase import ChaseScene
from flightd.sim._scenes.pad import PadScene
from flightd.sim._scenes.survey import SurveyScene

SCENES: dict[str, Callable[[Config, Lens, float], Scene]] = {
    "survey": SurveyScene,
    "chase": ChaseScene,
    "hold": PadScene,
    "land": PadScene,
}
