"""Fences, detours and routes from plan files, in whole flights."""

import asyncio
import json

import numpy as np
import pytest

from estimation.geodesy import LocalFrame
from estimation.inputs import InputError
from estimation.setpoints import PositionTarget, VelocityTarget
from flightd.config import load_config
from flightd.missions.waypoints import Waypoints
from flightd.recorder import Recording
from flightd.sim.rig import find_scenario
from flightd.topics import State
from tests.support.card import actions, card
from tests.support.sketch import sketched
from tests.support.tools import ROOT, in_virtual_time, now, until

HOME = LocalFrame(78.246, 15.465)


def track(folder):
    return np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)


def waypoints_file(folder, *rows):
    """Each row is (command, frame, north, east, altitude, parameters...). Home is 2 m above the sea."""
    lines = ["QGC WPL 110"]
    for index, (command, frame, north, east, alt, *params) in enumerate([(16, 0, 0, 0, 2), *rows]):
        place = (0, 0) if north is None else HOME.to_geodetic(north, east)
        lines.append(
            "\t".join(map(str, (index, 0, frame, command, *[*params, 0, 0, 0, 0][:4], *place, alt, 1)))
        )
    (folder / "route.waypoints").write_text("\r\n".join(lines))
    config = (
        '[vehicle]\nurl = "sim"\n[mission]\nkind = "waypoints"\nstart = "auto"\nfile = "route.waypoints"\n'
    )
    (folder / "route.toml").write_text(config + "[sim]\nbooted_s = 45\n")
    return str(folder / "route.toml")


def zone_file(path, *corners):
    ring = [HOME.to_geodetic(*corner)[::-1] for corner in (*corners, corners[0])]
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return json.dumps(str(path))


def test_the_route_and_the_way_home_go_round_the_zones(tmp_path):
    summary, score = sketched(tmp_path, "waypoints")
    assert (summary["outcome"], score["fence_breaches"]) == ("completed", 0) and 2 < score[
        "fence_clearance_m"
    ] < 3.5
    for point in ((60, 0, -15), (60, 50, -25), (10, 60, -15)):
        assert np.linalg.norm(track(tmp_path)[:, 1:4] - point, axis=1).min() < 2


def test_a_file_is_flown_as_written(tmp_path):
    scenario = waypoints_file(
        tmp_path,
        (22, 3, None, None, 8),
        (178, 3, None, None, 0, 1, 2.5),
        (16, 3, 20, 0, 8, 4),  # hold for 4 s
        (115, 3, None, None, 0, 270),
        (16, 0, 20, 15, 16),  # above the sea
        (21, 3, 10, 15, 0),
    )
    summary, _ = sketched(tmp_path, scenario)
    flown = track(tmp_path)
    speeds, near = np.hypot(flown[:, 4], flown[:, 5]), np.hypot(flown[:, 1] - 20, flown[:, 2]) < 1.2
    assert summary["outcome"] == "completed" and flown[-1, 1:4] == pytest.approx((10, 15, 0), abs=1.2)
    assert 2.2 < speeds.max() < 3.2 and -flown[:, 3].min() == pytest.approx(14, abs=0.6)
    assert np.ptp(flown[near, 0]) > 4 and flown[-1, 9] == pytest.approx(-90, abs=5)


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ((16, 3, 30, 0, 10), r"line 4: it is inside the exclusion at .*barn"),
        ((16, 3, 30, 11, 10), r"line 4: it is 1\.0 m from the edge"),
        ((16, 3, 900, 0, 10), r"line 4: it is 900\.0 m from the launch point"),
        ((16, 0, 60, 0, 1), r"line 4: it is -1\.0 m above the launch point"),
        ((183, 3, None, None, 0), "line 4: flightd cannot fly DO_SET_SERVO"),
    ],
)
def test_what_cannot_be_flown_is_refused_by_its_line(tmp_path, row, complaint):
    scenario = waypoints_file(tmp_path, (22, 3, None, None, 10), row)
    barn = zone_file(tmp_path / "barn.geojson", (20, -10), (40, -10), (40, 10), (20, 10))
    with pytest.raises(InputError, match=complaint):
        load_config(find_scenario(scenario), [f'fence.zones=[{{role="exclusion", file={barn}}}]'])


def test_what_shows_only_once_the_aircraft_is_met_is_refused_on_the_ground(tmp_path):
    scenario = waypoints_file(tmp_path, (16, 3, 30, 0, 10))
    with pytest.raises(InputError, match="line 3: it is inside the mast"):
        sketched(
            tmp_path,
            scenario,
            'fence.zones=[{role="exclusion", name="the mast", centre_m=[30, 0], radius_m=5}]',
        )
    states = {
        m["state"]
        for topic, m in Recording(tmp_path / "flight.mcap").messages()
        if topic == "supervisor/status"
    }
    assert states == {"standby", "finished"}


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ('fence.zones=[{role="exclusion", centre_m=[0, 0], radius_m=5}]', "launch point is inside"),
        ('fence.zones=[{role="inclusion", corners_m=[[0, 0], [9, 9], [9, 0], [0, 9]]}]', "crosses itself"),
        ('fence.zones=[{role="inclusion", centre_m=[0, 0]}]', "needs a centre and a radius"),
        (
            'fence.zones=[{role="inclusion", centre_m=[0, 0], radius_m=12}]',
            r"corner \d of the survey is outside",
        ),
        ("fence.ceiling_m=8", "not between floor_m and ceiling_m"),
    ],
)
def test_a_fence_that_cannot_be_kept(setting, complaint):
    with pytest.raises(InputError, match=complaint):
        load_config(ROOT / "flightd.toml", [setting])


@pytest.mark.parametrize(
    ("setpoint", "ends_near"),
    [
        (lambda: VelocityTarget(now(), (8, 0, -2)), (18.5, 0, -29.5)),
        (lambda: VelocityTarget(now(), (0, 0, 1.5)), (0, 0, -5.5)),
        (lambda: PositionTarget(now(), (60, 0, -15), 6), (60, 0, -15)),
    ],
    ids=["at a wall and the ceiling", "at the floor", "behind a zone"],
)
def test_whatever_a_mission_asks_it_stays_inside(tmp_path, monkeypatch, setpoint, ends_near):
    async def fly(mission, flight):
        await flight.take_off(15)
        until_s = now() + 30
        await flight.steer(lambda t, dt, own: setpoint() if t < until_s else None)
        assert flight.position_ned == pytest.approx(ends_near, abs=0.8)

    monkeypatch.setattr(Waypoints, "fly", fly)
    summary, score = sketched(tmp_path, "waypoints")
    assert actions(summary) == [("mission_complete", "return")] and score["fence_breaches"] == 0


def test_a_breach_and_a_shutdown_both_come_home_round_the_zones(tmp_path):
    async def blown_in(rig, daemon):
        frame = rig._stage.aircraft.airframe
        await until(lambda: frame.level.real > 30)
        for _ in range(20):
            frame.level -= 0.25j
            await asyncio.sleep(0.02)

    summary, score = sketched(tmp_path, "waypoints", "failsafe.position_jump_m=9", meanwhile=blown_in)
    assert actions(summary) == [("fence_breached", "return")] and score["fence_breaches"] == 1

    async def stop(rig, daemon):
        await until(lambda: rig._stage.aircraft.airframe.level.real > 58)
        daemon.supervisor.shut_down()

    (tmp_path / "stop").mkdir()
    summary, score = sketched(tmp_path / "stop", "waypoints", meanwhile=stop)
    assert score["fence_breaches"] == 0 and np.hypot(*track(tmp_path / "stop")[-1, 1:3]) < 3


@in_virtual_time
async def test_survey_lanes_from_a_file_go_round_an_exclusion(tmp_path):
    area = zone_file(tmp_path / "field.geojson", (5, -15), (50, -15), (50, 15), (5, 15))
    mission = f'mission={{start="auto", area_file={area}, height_m=12}}'
    async with card(
        tmp_path, mission, 'fence.zones=[{role="exclusion", centre_m=[28, 0], radius_m=6}]'
    ) as flight:
        await flight.reach(State.MISSION)
        nearest_m, furthest_m = 99.0, 0.0
        while flight.copter.mode != "RTL":
            level = flight.copter.airframe.level
            nearest_m, furthest_m = min(nearest_m, abs(level - 28) - 6), max(furthest_m, level.real)
            await asyncio.sleep(0.1)
        summary = await flight.summary()
    assert summary["outcome"] == "completed" and 1.5 < nearest_m < 4 and furthest_m > 48
