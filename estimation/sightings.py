"""What the camera measures, relative to the aircraft. `t` is when the picture was taken."""

from dataclasses import dataclass

from estimation.frames import Quaternion, Vec3
from estimation.state import Stamped


@dataclass(frozen=True, slots=True)
class PadSighting(Stamped):
    position_frd: Vec3  # of the pad's centre
    body_from_pad: Quaternion
    covariance: tuple[tuple[float, ...], ...]  # of the position, then of a small turn about the pad's axes
    tag_ids: tuple[int, ...]
