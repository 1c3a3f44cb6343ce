"""Whether an aligned map can be trusted, and if not, the likely cause.

Agreement alone proves little, since the adjustment bends the poses until the ties meet. So the map is also
doubted if that took corrections that no sound aircraft needs, or if what should have met again did not.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation._alignment.model import COMPASS, DELAY, LENS, LEVEL, MOUNT
from vision._alignment.aligner import Alignment
from vision._alignment.evidence import Evidence

_AGREEMENT = 0.01  # in heights
# Corrections, in standard deviations. Sound simulated flights stay under 0.6 and 2, and real photographs
# under 1.5. Failed alignments are far beyond. The room between is for a real aircraft's shaking.
_FRAME_STRAIN, _PHOTOGRAPH_STRAIN, _WANDER_STRAIN = 6.0, 3.0, 5.0
_MENDED_STRAIN = 1.0  # of a frame, once a wrong calibration has been mended
_UNUSUAL = 4.0  # the same, for a shared correction
_TURNED, _STRETCHED, _STEADY = math.radians(25), 1.4, 0.75
_SCALE_ERROR = 0.05
_OTHER_LEVEL = 0.2  # of the height
_ALONE, _MANY_PAIRS = 0.25, 20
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
    if faults := "; ".join(_faults(alignment, evidence)):
        warnings = [f"The views disagree: {faults}.", f"The likely cause: {_cause(alignment, evidence)}."]
    elif evidence.agreement_m is None:
        causes = "water or blank ground with nothing on it, or too little overlap"
        warnings = [
            "No two pictures could be joined, so the map rests on the navigation alone, unchecked.",
            f"The likely cause: {_turned_or_stretched(alignment) or causes}.",
        ]
    elif _rests_on_few_positions(alignment, evidence):
        warnings = [
            f"The map's size and heading may be {evidence.scale_error:.0%} off, or more.",
            "The cause: the metadata lacks the height or the heading, and the photographs are too few or too "
            "close together for their positions to give them.",
        ]
    else:
        return Verdict(evidence.agreement_m, True, list(_remarks(alignment, evidence)))
    return Verdict(evidence.agreement_m, False, warnings)


def listed(names: Sequence[str]) -> str:
    """The first few, for a message."""
    return ", ".join(names[:_NAMES]) + (f" and {len(names) - _NAMES} more" if len(names) > _NAMES else "")


def _rests_on_few_positions(alignment: Alignment, found: Evidence) -> bool:
    stated = _height_is_stated(alignment) and alignment.placer.rig.errors.compass > 0
    return alignment.of_stills and not stated and found.scale_error > 2 * _SCALE_ERROR


def _faults(alignment: Alignment, found: Evidence) -> Iterator[str]:
    if alignment.links and alignment.doubt is None:
        yield "no correction makes the pictures fit"
    if found.agreement_m is not None and found.agreement_m > _AGREEMENT * alignment.height_m:
        yield f"two put one point {found.agreement_m:.2g} m apart"
    if found.discord.over(0.15, least=3):
        yield f"{found.discord} pairs of pictures cannot be made to fit"
    if found.misplaced.over(0.5, least=5):
        yield f"{found.misplaced} times, an object jumped from one picture to the next"
    if found.objects_not_found.over(0.25, least=5):
        yield f"{found.objects_not_found} times, an object was not where another pass had put it"
    if found.ground_not_found.over(0.97, least=_MANY_PAIRS):
        yield "the ground of one pass was not found in the next"
    if alignment.of_stills:
        limit = _PHOTOGRAPH_STRAIN
    else:
        limit = _MENDED_STRAIN if _unusual(alignment)[LENS].any() else _FRAME_STRAIN
    if found.own_strain > limit or found.wander_strain > _WANDER_STRAIN:
        yield "the poses had to be moved much further than navigation errs"
    if _unusual(alignment).any() and found.alone.over(1 - _ALONE, least=1):
        yield "a very large correction rests on a few pictures"
    if alignment.of_stills and found.untied.over(0.1, least=3):
        yield "groups of photographs overlap, and could not be joined to each other"
    if alignment.of_stills and found.joined.any() and found.alone.over(_ALONE, least=1):
        yield f"{found.alone} photographs could not be joined to another"


def _cause(alignment: Alignment, found: Evidence) -> str:
    if not alignment.of_stills:
        if _unusual(alignment)[LENS].any() and _MENDED_STRAIN < found.own_strain < _FRAME_STRAIN:
            return "the calibration is of another lens, or of a picture that is cropped otherwise"
        return _turned_or_stretched(alignment) or (
            "the pictures' times are wrong (--video-start, or camera.latency_s). If they are right, check "
            "camera.mount and the calibration, and that the objects stand still"
        )
    if found.alone.over(_ALONE, least=1) or found.untied.some:
        return "too little overlap, ground with nothing to match, such as water, or wrong positions"
    return "wrong positions in the metadata, a wrong calibration, or ground that is far from flat"


def _turned_or_stretched(alignment: Alignment) -> str | None:
    """From how the ground moved between neighbouring frames. A wrong time has no such steady effect."""
    if not len(turns := alignment.turns[np.isfinite(alignment.turns)]):
        return None
    common = np.exp(1j * np.angle(turns)).mean()
    if abs(common) > _STEADY and abs(angle := float(np.angle(common))) > _TURNED:
        return (
            f"the camera is turned about {math.degrees(angle) % 360:.0f}° clockwise from what "
            "camera.mount says, or the compass is that far off"
        )
    low, scale, high = np.quantile(np.abs(turns), (0.25, 0.5, 0.75))
    if abs(common) > _STEADY and low > _STEADY * high and not 1 / _STRETCHED < scale < _STRETCHED:
        return (
            f"the ground seems {scale:.2g} times as far away as it should. Check the calibration's focal "
            "length, the pitch in camera.mount, and map.ground_above_home_m"
        )
    return None


def _remarks(alignment: Alignment, found: Evidence) -> Iterator[str]:
    """On a map that is trusted: what could not be checked, and settings that were far off."""
    if not alignment.of_stills and found.passes_tied.of >= _MANY_PAIRS and not found.passes_tied.some:
        yield "Nothing was recognised from one pass to the next, so only the navigation places them."
    if alignment.of_stills and found.scale_error > _SCALE_ERROR:
        yield f"With so few photographs, the map's size and heading may be {found.scale_error:.0%} off."
    if alignment.of_stills and found.untied.some:
        yield "Some groups of photographs could not be joined to each other, and may lie metres apart."
    shared, unusual = alignment.placer.corrections.shared, _unusual(alignment)
    if unusual[DELAY]:
        sense = "earlier" if shared[DELAY] > 0 else "later"
        yield f"The pictures were taken {abs(shared[DELAY]):.2f} s {sense} than stated. That was mended."
    if unusual[MOUNT].any() or unusual[COMPASS]:
        mount_deg, compass_deg = np.degrees([np.linalg.norm(shared[MOUNT]), abs(shared[COMPASS])])
        yield f"camera.mount was {mount_deg:.0f}° off, and the compass {compass_deg:.0f}°. That was mended."
    if unusual[LENS].any():
        yield "The lens was far from what was stated. That was mended."
    if _height_is_stated(alignment) and abs(shared[LEVEL]) > _OTHER_LEVEL * alignment.height_m:
        sense = "below" if shared[LEVEL] > 0 else "above"
        yield (
            f"Either the ground is {abs(shared[LEVEL]):.3g} m {sense} its stated level, or the focal length "
            "is wrong. The map allows for both."
        )


def _height_is_stated(alignment: Alignment) -> bool:
    return alignment.placer.rig.errors.level_m < alignment.height_m


def _unusual(alignment: Alignment) -> NDArray[np.bool_]:
    """Which of the shared corrections are too large to be chance."""
    return np.abs(alignment.placer.corrections.shared) > _UNUSUAL * alignment.placer.rig.errors.shared()
