"""The score of a shared survey."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from flightd.sim._lens import Lens
from flightd.sim._referee.findings import Finding, findings_in, last_disabling, tally
from flightd.sim._scenes.base import Run
from flightd.sim._scenes.survey import SurveyScene, union
from flightd.sim.settings import Fault
from flightd.topics import Launch, MappedFrame

_COVERED = 0.995
_SAMPLES = 40_000
_ALOFT_M = 0.5
_SAME_M = 0.01


@dataclass(frozen=True)
class Flown:
    name: str
    summary: dict[str, Any]
    score: dict[str, Any]
    run: Run
    lens: Lens

    @cached_property
    def footprints(self) -> list[tuple[float, shapely.Polygon]]:
        """When each mapped frame was taken, and what it really showed."""
        taken = (self.run.taken[frame.sequence] for frame in self.run.all(MappedFrame))
        return [(truth.t, self.lens.footprint(truth)) for truth in taken]


def score_fleet(fleet: list[Flown], scene: SurveyScene, least_m: float) -> dict[str, Any]:
    """Each figure is that of the worst map, among those of the aircraft whose computer lasted.

    Of what the others saw, only the ground that such a map holds counts as covered.
    """
    lasted = [flown for flown in fleet if flown.summary["outcome"] != "killed"] or fleet
    seen = union([shape for flown in fleet for _, shape in flown.footprints])
    scores = [
        scene.score_folder(flown.run.folder, shapely.intersection(seen, scene.claimed(flown.run.folder)))
        for flown in lasted
    ]
    worst = {key: _worst(key, [s[key] for s in scores if s[key] is not None]) for key in scores[0]}
    first, *others = ([centre for _, centre, _ in scene.read_map(flown.run.folder)] for flown in lasted)
    agree = all(len(other) == len(first) and shapely.dwithin(first, other, _SAME_M).all() for other in others)
    outcomes = {flown.name: flown.summary["outcome"] for flown in fleet}
    closest = _closest_approach(fleet)
    return worst | {
        "maps_agree": agree,
        "min_separation_m": closest and round(closest[0], 2),
        "outcomes": outcomes,
        **_safety(fleet, closest, least_m),
    }


def _safety(fleet: list[Flown], closest: tuple[float, float] | None, least_m: float) -> dict[str, Any]:
    """The referees' verdicts as one, with the distance between the aircraft."""
    faults = list({str(fault): fault for flown in fleet for fault in flown.score["faults"]}.values())
    findings = [
        replace(
            finding,
            aircraft=flown.name,
            after_fault=None
            if (n := finding.after_fault) is None
            else faults.index(flown.score["faults"][n]),
        )
        for flown in fleet
        for finding in findings_in(flown.score)
    ]
    if closest is not None and closest[0] < least_m:
        at_s = round(closest[1] - fleet[0].run.track.started, 2)
        fault = last_disabling([Fault.model_validate(fault) for fault in faults], at_s, by_sight=False)
        too_near = Finding("envelope", "two came too near", at_s, round(least_m - closest[0], 3), "m")
        findings.append(
            too_near if fault is None else replace(too_near, verdict="not judged", after_fault=fault)
        )
    judged = [flown.score["judged"] for flown in fleet]
    return {
        "faults_injected": len(faults),
        **tally(findings),
        "faults": faults,
        "judged": {key: round(sum(each[key] for each in judged), 2) for key in judged[0]},
        "changes_s": fleet[0].score["changes_s"],
    }


def survey_times(fleet: list[Flown], scene: SurveyScene) -> tuple[float | None, float]:
    """From the first launch until 99.5 % of the area had been photographed, and until the last touchdown."""
    assert scene.area is not None
    area, began = scene.area, min((m.t for f in fleet for m in f.run.all(Launch)), default=0.0)
    south, west, north, east = area.bounds
    step_m = math.sqrt(area.envelope.area / _SAMPLES)
    points = shapely.points(*(axis.ravel() for axis in np.mgrid[south:north:step_m, west:east:step_m]))
    points = np.asarray(points)[shapely.contains(area, points)]
    first_seen, tree = np.full(len(points), 1e12), shapely.STRtree(points)
    for t, footprint in (entry for flown in fleet for entry in flown.footprints):
        candidates = tree.query(footprint)
        candidates = candidates[first_seen[candidates] > t]
        first_seen[candidates[shapely.contains(footprint, points[candidates])]] = t
    covered_s = float(np.quantile(first_seen, _COVERED, method="higher")) - began
    landed = max(
        flown.run.track.times()[flown.run.track.positions()[:, 2] < -_ALOFT_M].max(initial=began)
        for flown in fleet
    )
    return covered_s if covered_s < 1e11 else None, float(landed - began)


def _worst(key: str, figures: list[Any]) -> Any:
    if key == "shift_m":
        return max(figures, key=lambda shift: math.hypot(*shift), default=None)
    return (min if key == "coverage" else max)(figures, default=None)


def _closest_approach(fleet: list[Flown]) -> tuple[float, float] | None:
    """The distance and the time. An aircraft whose record has ended stays where it was."""
    times = max((flown.run.track.times() for flown in fleet), key=len)
    places = [flown.run.track.positions_at(times) for flown in fleet]
    distances = (np.linalg.norm(a - b, axis=1) for a, b in itertools.combinations(places, 2))
    return min(((float(apart.min()), float(times[apart.argmin()])) for apart in distances), default=None)
