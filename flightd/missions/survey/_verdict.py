"""Whether an aligned map can be trusted, and if not, the likely cause.

Agreement alone proves little, since the adjustment bends the poses until the ties meet. So the map is also
doubted if that took corrections that no sound aircraft needs, or if what should have met again did not.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation._alignment.model import COMPASS, DELAY, LENS, LEVEL, MOUNT
from vision._alignment.aligner import Alignment
from vision._alignment.evidence import Evidence

_AGREEMENT = 0.01  # in heights
_OWN_STRAIN, _WANDER_STRAIN = 3.0, 5.0  # in standard deviations; sound flights stay under 1.5 and 2.5
_UNUSUAL = 4.0  # the same, for a shared correction
_TURNED, _STRETCHED, _CONSISTENT = math.radians(25), 1.4, 0.7
_NAMES = 20


@dataclass
class Verdict:
    agreement_m: float | None
    trusted: bool
    warnings: list[str]

    def results(self) -> dict[str, Any]:
        agreement_m = None if self.agreement_m is None else round(self.agreement_m, 4)
        return {"agreement_m": agreement_m, "trusted": self.trusted, "warnings": list(self.warnings)}


def judge(alignment: Alignment, evidence: Evidence) -> Verdict:
    if evidence.agreement_m is None:
        unchecked = (
            "No two pictures show the same thing, so the map rests on the navigation alone and could not be "
            "checked. The ground may be blank, or the pictures may not overlap."
        )
        return Verdict(None, False, [unchecked])
    if faults := list(_faults(alignment, evidence)):
        warnings = [
            f"The views disagree: {'; '.join(faults)}.",
            f"The likely cause: {_cause(alignment, evidence)}.",
        ]
        return Verdict(evidence.agreement_m, False, warnings)
    return Verdict(evidence.agreement_m, True, list(_mended(alignment)))


def listed(names: Sequence[str]) -> str:
    """The first few, for a message."""
    return ", ".join(names[:_NAMES]) + (f" and {len(names) - _NAMES} more" if len(names) > _NAMES else "")


def _faults(alignment: Alignment, found: Evidence) -> Iterator[str]:
    if found.agreement_m is not None and found.agreement_m > _AGREEMENT * alignment.height_m:
        yield f"two put one point {found.agreement_m:.2g} m apart"
    if found.discord.over(0.15, least=3):
        yield f"{found.discord} pairs of pictures cannot be made to fit"
    if found.objects_not_found.over(0.25, least=5):
        yield f"{found.objects_not_found} times, an object was not where another pass had put it"
    if found.ground_not_found.over(0.97, least=20):
        yield "the ground of one pass was not found in the next"
    if found.own_strain > _OWN_STRAIN or found.wander_strain > _WANDER_STRAIN:
        yield "the poses had to be moved much further than navigation errs"
    if alignment.of_stills and found.alone.over(0.25, least=1):
        yield f"{found.alone} photographs could not be joined to another"


def _cause(alignment: Alignment, found: Evidence) -> str:
    """From how the ground moved between neighbouring pictures, which a wrong time hardly changes."""
    if alignment.of_stills:
        if found.alone.over(0.25, least=1):
            return "too little overlap, or ground with nothing to match, such as water"
        return "wrong positions in the metadata, a wrong calibration, or ground that is far from flat"
    if len(turns := alignment.turns[np.isfinite(alignment.turns)]):
        common, scale = np.exp(1j * np.angle(turns)).mean(), float(np.median(np.abs(turns)))
        if abs(common) > _CONSISTENT and abs(angle := float(np.angle(common))) > _TURNED:
            return (
                f"the camera is turned about {math.degrees(angle):.0f}° clockwise from what camera.mount "
                "says, or the compass is that far off"
            )
        if abs(common) > _CONSISTENT and not 1 / _STRETCHED < scale < _STRETCHED:
            return (
                f"the ground seems {scale:.2g} times as far away as it should. Check the calibration's focal "
                "length, the pitch in camera.mount, and map.ground_above_home_m"
            )
    return (
        "the pictures' times are wrong (--video-start, or camera.latency_s). If they are right, check "
        "camera.mount and the calibration, and that the objects stand still"
    )


def _mended(alignment: Alignment) -> Iterator[str]:
    """Errors that were too large to be chance. The map is right, but the setting is not."""
    shared, errors = alignment.placer.corrections.shared, alignment.placer.rig.errors
    unusual = np.abs(shared) > _UNUSUAL * errors.shared()
    if unusual[DELAY]:
        sense = "earlier" if shared[DELAY] > 0 else "later"
        yield f"The pictures were taken {abs(shared[DELAY]):.2f} s {sense} than stated. That was mended."
    if unusual[MOUNT].any() or unusual[COMPASS]:
        mount_deg, compass_deg = np.degrees([np.linalg.norm(shared[MOUNT]), abs(shared[COMPASS])])
        yield f"camera.mount was {mount_deg:.0f}° off, and the compass {compass_deg:.0f}°. That was mended."
    if unusual[LENS].any() or unusual[LEVEL]:
        yield "The lens or the level of the ground was far from what was stated. That was mended."
