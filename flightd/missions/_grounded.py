"""Takes the place of a mission that cannot be prepared yet, so that the daemon can still stand by."""

from flightd.missions.base import Mission, PlainMission
from flightd.missions.flight import Flight, MissionError


def grounded(kind: type[Mission], reason: str) -> Mission:
    """It needs the aircraft that `kind` does, and is never ready."""

    class Grounded(PlainMission):
        settings, airframe, setpoints, sees = kind.settings, kind.airframe, kind.setpoints, None

        def __init__(self) -> None:
            """There is nothing to prepare."""

        @classmethod
        def check(cls, config: object) -> None:
            """No config names it."""

        def needs(self) -> str:
            return reason

        async def fly(self, flight: Flight) -> None:
            raise MissionError(reason)

    return Grounded()
