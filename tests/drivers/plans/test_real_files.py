import pytest

from drivers.plans import AltFrame, PolygonZone, Role, flyable_steps, load_plan
from estimation.inputs import InputError
from flightd.missions._zones import frame_of, outline, outside_own_fence
from tests.support.tools import read_json

FRAMES = {AltFrame.AMSL: 0, AltFrame.RELATIVE: 3}


def test_every_consistent_file_gives_its_expected_values(shared):
    files = read_json(shared / "plans/expected.json")["files"]
    del files["fence_mission.waypoints"]
    assert files
    for name, expected in files.items():
        plan = load_plan(shared / "plans" / name)
        home = plan.home and [plan.home.lat_deg, plan.home.lon_deg, plan.home.alt_m]
        assert (plan.format, home) == (expected["format"], expected.get("home_lat_lon_alt"))
        assert [item.command for item in plan.items] == expected.get("commands", [])
        assert [[p.lat_deg, p.lon_deg, p.alt_m] for p in plan.waypoints] == expected.get(
            "waypoints_lat_lon_alt", []
        )
        assert sorted({FRAMES[p.alt_frame] for p in plan.waypoints}) == expected.get("waypoint_frames", [])
        assert len(plan.rally_points) == expected.get("rally_point_count", 0)

        shapes = [
            shape for key in ("polygons", "surveys", "fence_polygons") for shape in expected.get(key, [])
        ]
        for zone, shape in zip([z for z in plan.zones if isinstance(z, PolygonZone)], shapes, strict=True):
            assert zone.role is (Role.INCLUSION if shape.get("inclusion") else Role.AREA)
            assert list(map(list, zone.vertices_deg)) == shape["vertices_lat_lon"]
            assert outline(zone, frame_of(plan)).area == pytest.approx(shape["area_m2"], rel=0.01)
        circles = [(list(z.centre_deg), z.radius_m) for z in plan.zones if not isinstance(z, PolygonZone)]
        assert circles == [(c["center_lat_lon"], c["radius_m"]) for c in expected.get("fence_circles", [])]


def test_the_inconsistent_files_say_how(shared):
    with pytest.raises(InputError, match="line 3: the polygon declares 5 vertices but has 4"):
        load_plan(shared / "plans/fence_mission.waypoints")
    with pytest.raises(InputError, match="line 3: the take-off ends 484 m below home"):
        flyable_steps(load_plan(shared / "plans/mpmission.txt"))
    first = next(outside_own_fence(load_plan(shared / "plans/simple.plan")))
    assert first == "item 3: it is outside the inclusion at fence circle 1."
