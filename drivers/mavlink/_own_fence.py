"""ArduPilot's own fence, whose breach shows in SYS_STATUS and never in a heartbeat."""

from drivers.mavlink._firmware import Heartbeat, firmware_of
from drivers.mavlink.codec import dialect
from estimation.state import Airframe, Regime


class OwnFence:
    """With FENCE_ACTION 6 or 7 a plane turns back in GUIDED, which looks like a hand-back.

    So while the fence is on, a change to GUIDED is believed only with the next SYS_STATUS. If that shows a
    breach, the mode stays the fence's until it changes again.
    """

    def __init__(self) -> None:
        self.breached = self.steering = self._enabled = False
        self._waiting: Heartbeat | None = None

    def believed(self, beat: Heartbeat, before: Heartbeat | None) -> Heartbeat:
        """A new heartbeat, as far as it can be believed yet."""
        self._waiting = None
        if before is None or beat.custom_mode == before.custom_mode:
            return beat
        if self._enabled and _guided_plane(beat):
            self._waiting = beat
            return beat._replace(custom_mode=before.custom_mode)
        self.steering = False
        return beat

    def told(self, enabled: int, healthy: int, beat: Heartbeat | None) -> Heartbeat | None:
        """Takes the sensors' bits from a SYS_STATUS, and returns the heartbeat to believe now."""
        beat, self._waiting = self._waiting or beat, None
        self._enabled = bool(enabled & dialect.MAV_SYS_STATUS_GEOFENCE)
        self.breached = self._enabled and not healthy & dialect.MAV_SYS_STATUS_GEOFENCE
        self.steering |= self.breached and beat is not None and _guided_plane(beat)
        return beat


def _guided_plane(beat: Heartbeat) -> bool:
    known = firmware_of(beat)
    return known.airframe is Airframe.FIXED_WING and known.regime(beat.custom_mode) is Regime.OFFBOARD
