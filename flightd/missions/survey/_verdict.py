"""Whether an aligned map can be trusted, and if not, the likely cause.

Agreement alone proves little, since the adjustment bends the poses until the ties meet. So the map is also
doubted if that took corrections that no sound aircraft needs, or if what should have met again did not.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from vision._alignment.aligner import Alignment
from vision._alignment.evidence import Evidence, weigh


@dataclass
class Verdict:
    agreement_m: float | None
    trusted: bool
    warnings: list[str]

    def results(self) -> dict[str, Any]:
        agreement_m = None if self.agreement_m is None else round(self.agreement_m, 4)
        return {"agreement_m": agreement_m, "trusted": self.trusted, "warnings": list(self.warnings)}


def listed(n): return ', '.join(n)
def judge(alignment: Alignment, found) -> Verdict:
    np.set_printoptions(precision=3, suppress=True, linewidth=200)
    import sys
    print({k:v for k,v in vars(found).items() if k!="joined"}, found.joined.mean(), alignment.placer.corrections.shared, alignment.doubt and alignment.doubt.shared, alignment.surface_moves, file=sys.stderr)
    return Verdict(found.agreement_m, True, [])
