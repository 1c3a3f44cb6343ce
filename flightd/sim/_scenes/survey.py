"""The ground of a survey, and the score of its map."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import shapely
from shapely.geometry import shape

from flightd.missions.survey.settings import SurveySettings
from flightd.sim._lens import Image, View
from flightd.sim._scenes.base import Run, Scene
from flightd.sim._scenes.ice import Ground
from flightd.sim._scenes.map_score import Mapped, score_objects
from flightd.sim._scenes.terrain import Terrain
from flightd.sim._world import Array, Site, generator
from flightd.topics import MappedFrame

_REACH_PER_HEIGHT = 0.05  # how near a mapped outline must come to a true one to be a sighting of it
_MARGIN_VIEWS = 3.0  # of `sim.ground` around the area: for the turns, and for a fleet's higher layers
_MOST_SHIFT = 4.0  # in spreads of the GPS, which is further off than that for 0.03 % of the time


class SurveyScene(Scene):
    area: shapely.Polygon | None = None
    ground: Ground | None = None  # over `sim.ground` there is none, and no object is known

    def place(self, site: Site) -> None:
        survey, sim = cast(SurveySettings, self._config.mission), self._config.sim
        shell, *holes = [site.to_ne(*np.array(ring).T) for ring in survey.rings_deg or ()] or [
            np.array(survey.area_m)
        ]
        self.area = area = shapely.Polygon(shell, holes)
        pixel_m = survey.height_m / self._lens.focal_px
        view_m = pixel_m * self._lens.short_side_px
        self._site, self._height_m = None if self._config.indoors else site, survey.height_m
        if sim.ground is None:
            self.ground = Ground(area, sim.floor or sim.ice, view_m, pixel_m, generator(sim.seed, "sea"))
        else:
            self._terrain = Terrain(sim.ground, site, area, _MARGIN_VIEWS * view_m, pixel_m)

    def paint(self, view: View) -> Image:
        if self._terrain is not None:
            return self._terrain.paint(view, 0.0)
        assert self.ground is not None
        return self.ground.paint(view, view.t - self._started)

    def score(self, run: Run) -> dict[str, Any]:
        if self.area is None:
            return {}
        footprints = [self._lens.footprint(run.taken[frame.sequence]) for frame in run.all(MappedFrame)]
        return self.score_folder(run.folder, union(footprints))

    def score_folder(self, folder: Path, seen: shapely.Geometry) -> dict[str, Any]:
        """`seen` is the ground that the mapped frames really showed."""
        assert self.area is not None
        coverage = {"coverage": round(self.area.intersection(seen).area / self.area.area, 4)}
        if (ground := self.ground) is None:
            return coverage
        gps_m = 0.0 if self._config.indoors else self._config.sim.navigation.position_m
        return coverage | score_objects(
            ground.objects,
            ground.judged,
            ground.area,
            self.read_map(folder),
            reach_m=_REACH_PER_HEIGHT * self._height_m,
            most_shift_m=_MOST_SHIFT * gps_m,
        )

    def read_map(self, folder: Path) -> Mapped:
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


def _features(path: Path) -> list[dict[str, Any]]:
    return list(json.loads(path.read_text())["features"]) if path.exists() else []
