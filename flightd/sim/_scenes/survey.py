"""The ground of a survey, and the score of its map."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from shapely.geometry import shape

from flightd.missions.survey.settings import SurveySettings
from flightd.sim._lens import Image, View
from flightd.sim._scenes.base import Run, Scene
from flightd.sim._scenes.ice import Ground
from flightd.sim._world import Array, Site, generator
from flightd.topics import MappedFrame

_REACH_PER_HEIGHT = 0.05  # how near a mapped outline must come to a true one to be a sighting of it
_AREA_FACTOR = 2.0
_NO_MATCH = 1e9

_Mapped = list[tuple[shapely.Geometry, shapely.Point, float]]  # outline, position and area


class SurveyScene(Scene):
    ground: Ground | None = None

    def place(self, site: Site) -> None:
        survey, sim = cast(SurveySettings, self._config.mission), self._config.sim
        shell, *holes = [site.to_ne(*np.array(ring).T) for ring in survey.rings_deg or ()] or [
            np.array(survey.area_m)
        ]
        area = shapely.Polygon(shell, holes)
        pixel_m = survey.height_m / self._lens.focal_px
        view_m = pixel_m * self._lens.short_side_px
        self._site, self._height_m = None if self._config.indoors else site, survey.height_m
        self.ground = Ground(area, sim.floor or sim.ice, view_m, pixel_m, generator(sim.seed, "sea"))

    def paint(self, view: View) -> Image:
        assert self.ground is not None
        return self.ground.paint(view)

    def score(self, run: Run) -> dict[str, Any]:
        if self.ground is None:
            return {}
        footprints = [self._lens.footprint(run.taken[frame.sequence]) for frame in run.all(MappedFrame)]
        return self.score_folder(run.folder, union(footprints))

    def score_folder(self, folder: Path, seen: shapely.Geometry) -> dict[str, Any]:
        """`seen` is the ground that the mapped frames really showed."""
        assert self.ground is not None
        return _score_map(self.ground, self.read_map(folder), seen, self._height_m)

    def read_map(self, folder: Path) -> _Mapped:
        """Outdoors, places go by way of degrees, as a user's would."""
        keys = ("east_m", "north_m") if self._site is None else ("lon", "lat")
        return [
            (
                shapely.transform(shape(feature["geometry"]), self._to_ne),
                shapely.transform(shapely.Point([feature["properties"][key] for key in keys]), self._to_ne),
                feature["properties"]["area_m2"],
            )
            for feature in _features(folder / "map.geojson")
        ]

    def claimed(self, folder: Path) -> shapely.Geometry:
        """The ground that a run says it has seen."""
        features = (f for f in _features(folder / "coverage.geojson") if f["properties"]["role"] == "seen")
        return union([shapely.transform(shape(feature["geometry"]), self._to_ne) for feature in features])

    def _to_ne(self, xy: Array) -> Array:
        return xy[:, ::-1] if self._site is None else self._site.to_ne(xy[:, 1], xy[:, 0])


def union(shapes: Sequence[shapely.Geometry]) -> shapely.Geometry:
    return shapely.union_all(shapely.make_valid(np.array(shapes, dtype=object)))


def _score_map(ground: Ground, mapped: _Mapped, seen: shapely.Geometry, height_m: float) -> dict[str, Any]:
    """Each true object can explain one mapped object.

    Every floe inside the area, and every sheet of paper, must be mapped at about its size, and gives the
    errors. A floe across the edge must be mapped if it reaches into the area by as much as the smallest one
    inside. One beyond may be. Coverage is from the true footprints of the frames that were mapped.
    """
    floes, inside = np.array(ground.objects, dtype=object), np.array(ground.judged, dtype=bool)
    smallest_m2 = shapely.area(floes[inside]).min(initial=np.inf)
    required = inside | (shapely.area(shapely.intersection(floes, ground.area)) >= smallest_m2)

    errors = np.full((len(floes), len(mapped)), _NO_MATCH)
    for j, (outline, centre, area_m2) in enumerate(mapped):
        for i in np.flatnonzero(shapely.dwithin(floes, outline, _REACH_PER_HEIGHT * height_m)):
            if not inside[i] or 1 / _AREA_FACTOR <= area_m2 / floes[i].area <= _AREA_FACTOR:
                errors[i, j] = floes[i].centroid.distance(centre)
    pairs = {i: j for i, j in zip(*linear_sum_assignment(errors), strict=True) if errors[i, j] < _NO_MATCH}
    distances = [errors[i, j] for i, j in pairs.items() if inside[i]]
    area_errors = [abs(mapped[j][2] / floes[i].area - 1) for i, j in pairs.items() if inside[i]]

    return {
        "objects": int(required.sum()),
        "missed": sum(index not in pairs for index in np.flatnonzero(required)),
        "false": len(mapped) - len(pairs),
        "coverage": round(ground.area.intersection(seen).area / ground.area.area, 4),
        "mean_error_m": round(float(np.mean(distances)), 4) if distances else None,
        "max_error_m": round(float(np.max(distances)), 4) if distances else None,
        "median_area_error": round(float(np.median(area_errors)), 4) if distances else None,
    }


def _features(path: Path) -> list[dict[str, Any]]:
    return list(json.loads(path.read_text())["features"]) if path.exists() else []
