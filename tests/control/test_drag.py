import cmath

import numpy as np
import pytest

from control._drag import Drag


def test_drag_and_wind_are_told_apart_in_a_turn():
    per_s, wind_lean, dt = 0.6, 1 - 1.5j, 0.05
    drag = Drag(per_s * 6 + wind_lean, 6)
    for t in np.arange(dt, 30, dt):
        velocity = cmath.rect(6, 0.25 * t)
        drag.step(dt, 0.25j * velocity + per_s * velocity + wind_lean, velocity)
    assert drag.per_s == pytest.approx(per_s, abs=0.02)
    assert drag.wind_leans(np.array([0.0, 8.0])) == pytest.approx(wind_lean, abs=0.15)
