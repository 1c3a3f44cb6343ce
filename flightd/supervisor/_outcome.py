"""What a flight counts as."""

from collections.abc import Container
from enum import StrEnum

from estimation.state import Regime, VehicleStatus
from flightd import topics
from flightd.bus import Bus
from flightd.topics import State

_LANDED_BELOW_M = 5.0

# Each state that ends on the ground, and the event that makes it the mission's own choice.
COMING_DOWN = {State.RETURN: "mission_complete", State.LAND: "mission_landing", State.GUIDED_LANDING: ""}


class Outcome(StrEnum):
    COMPLETED = "completed"
    ABORTED = "aborted"
    RELEASED = "released"


def judge_landing(bus: Bus, state: State, events: Container[str]) -> Outcome | None:
    """Judged at the touchdown, so that the pilot may then take over to stop the motors."""
    position, home = bus.latest(topics.POSITION), bus.latest(topics.HOME)
    aloft = position and home and home.position_ned[2] - position.position_ned[2] > _LANDED_BELOW_M
    if state is State.RETURN and aloft:
        return None
    planned = state is State.GUIDED_LANDING or COMING_DOWN[state] in events
    return Outcome.COMPLETED if planned else Outcome.ABORTED


def judge_return(status: VehicleStatus, events: Container[str]) -> Outcome:
    """A plane's run ends once its return is taken or refused. Either way it circles until landed."""
    planned = status.regime is Regime.RETURNING and "mission_complete" in events
    return Outcome.COMPLETED if planned else Outcome.ABORTED
