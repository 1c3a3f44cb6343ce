from pathlib import Path

import pytest

from estimation.geodesy import LocalFrame
from estimation.object_map import MapSettings
from flightd.missions.survey._progress import Progress


def test_format_1_is_read_into_another_flights_frame():
    progress = Progress.read(Path(__file__).parents[1] / "format-1-survey.json")
    moved = LocalFrame(*LocalFrame(47, 8).to_geodetic(20, -5))
    (floe,) = progress.flights[0].snapshot(moved, MapSettings()).objects
    assert (*floe.position_ne, floe.area_m2) == pytest.approx((-18, 8, 4), abs=1e-3)
    assert progress.area(moved).bounds == pytest.approx((-20, 5, -10, 15), abs=1e-3)
