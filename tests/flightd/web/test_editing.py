"""Planning, pointing and a poor network, in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from estimation.geodesy import LocalFrame
from flightd import topics
from tests.support.browser import PHONE, button, inspect, long_press, press, signals, start
from tests.support.outdoors import network, station
from tests.support.tools import ROOT

DEMO = str(ROOT / "flightd.toml")
LIGHT = "sim.camera.rate_hz=4", "recording.frames=false", "map.mosaic=false"


def mission(here):
    return here.call(lambda: here.field.service.daemon.config.mission)


def apply(page):
    press(page, "Apply")
    expect(page.locator("#route")).not_to_contain_text("not applied")
    expect(page.locator("#mission")).not_to_have_attribute("inert", "")


def type_point(page, number, text):
    page.get_by_label(f"Point {number}", exact=True).fill(text)
    page.keyboard.press("Tab")


def test_points_are_dragged_and_typed_and_each_kind_keeps_its_own(page, tmp_path):
    with station(tmp_path, DEMO, *LIGHT) as here:
        page.goto(here.url)
        expect(page.locator("#route")).to_contain_text("Survey. 792 m²")
        origin = here.latest(topics.ORIGIN)
        frame = LocalFrame(origin.lat_deg, origin.lon_deg)

        corner = page.locator("#map .handle").nth(2).bounding_box()
        page.mouse.move(corner["x"] + 17, corner["y"] + 17)
        page.mouse.down()
        page.mouse.move(corner["x"] + 97, corner["y"] + 17, steps=5)
        page.mouse.up()
        expect(page.locator("#route")).to_contain_text(re.compile(r"not applied\. (8[3-9]|9\d)\d m²"))
        typed = tuple(round(degrees, 7) for degrees in frame.to_geodetic(-5, 20))
        type_point(page, 4, "north of the barn")
        press(page, "Apply")
        assert mission(here).area_deg is None
        page.get_by_label("Speed, m/s").press("Backspace")
        type_point(page, 4, "{}° N; {}° E".format(*typed).replace(".", ","))
        page.get_by_label("Height, m").fill("14")
        apply(page)
        survey = mission(here)
        assert (survey.area_deg[3], survey.height_m, survey.speed_m_s) == (typed, 14, 5)
        assert frame.to_local(*survey.area_deg[2])[1] > 16

        page.get_by_label("Mission").select_option("waypoints")
        expect(page.locator("#plan-note")).to_contain_text("It needs 1 more point")
        for number, point in enumerate([(30, 0), (30, 30), (0, 30)], start=1):
            press(page, "Add a point")
            type_point(page, number, "{:.7f}, {:.7f}".format(*frame.to_geodetic(*point)))
        page.get_by_label("Height of point 2").fill("900")
        page.keyboard.press("Tab")
        expect(page.locator("#plan-note")).to_contain_text("point 2: it is 900.0 m above")
        page.get_by_label("Height of point 2").fill("25")
        page.keyboard.press("Tab")
        apply(page)
        expect(page.locator("#route")).to_contain_text("Waypoints. 120 m of flight, up to 25.0 m high")
        expect(page.locator("#map .route")).to_have_attribute("fill", "none")
        expect(page.locator("#map .area")).to_have_attribute("d", "M0 0")
        inspect(page, "waypoints")

        page.reload()
        page.get_by_label("Mission").select_option("survey")
        apply(page)
        assert mission(here).model_dump() == survey.model_dump()

        press(page, "Draw")
        for number, point in enumerate([(0, 0), (1.6, 0), (0.8, 1)], start=1):
            press(page, "Add a point")
            type_point(page, number, "{:.7f}, {:.7f}".format(*frame.to_geodetic(*point)))
        press(page, "Apply")
        expect(page.get_by_role("dialog")).to_contain_text("The area is only 1.6 m across")
        inspect(page, "question")
        press(page, "Cancel")
        press(page, "Discard")
        expect(page.locator("#points li")).to_have_count(4)
        assert mission(here).area_deg == survey.area_deg


def test_a_tap_or_a_box_picks_a_subject_and_is_answered(page, tmp_path):
    page.set_viewport_size(PHONE)
    with station(tmp_path, "chase-gimbal", "sim.camera.rate_hz=8", "recording.frames=false") as here:
        page.goto(here.url)
        page.get_by_label("Find by").select_option("colour")
        apply(page)
        assert mission(here).find == "colour"
        start(page)
        with here.hurrying():
            expect(page.locator("#why")).to_contain_text("Following")
        expect(page.locator("#picture-note")).to_have_text("Tap the subject, or drag a box round it")
        box = page.locator("#camera").bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.touchscreen.tap(x, y)
        expect(page.locator("#notice")).to_contain_text("subject")
        lens, tap = here.field.config.camera.lens, here.latest(topics.PICK)
        assert tap.pixel == pytest.approx((lens.width / 2, lens.height / 2), abs=2) and tap.box is None
        expect(page.locator("#notice")).to_have_text(here.latest(topics.PICK_ANSWER).text)
        inspect(page, "pick")

        expect(page.locator("#notice")).to_be_hidden()
        page.mouse.move(x - 180, y - 100)
        page.mouse.down()
        page.mouse.move(x - 150, y - 70, steps=3)
        page.mouse.up()
        expect(page.locator("#notice")).to_be_visible()
        scale = lens.width / box["width"]
        assert here.latest(topics.PICK).box == pytest.approx(
            (lens.width / 2 - 180 * scale, lens.height / 2 - 100 * scale, 30 * scale, 30 * scale), abs=2
        )
        expect(page.locator("#notice")).to_have_text(here.latest(topics.PICK_ANSWER).text)


def test_indoors_a_corner_stays_in_the_room_and_hold_takes_any_touch_on_a_phone_on_its_side(page, tmp_path):
    page.set_viewport_size({"width": 844, "height": 390})
    with station(tmp_path, "survey-lab", *LIGHT) as here:
        page.goto(here.url)
        expect(page.locator("#points-heading")).to_contain_text("of the room's origin")
        first, *rest = mission(here).area_m
        type_point(page, 1, f"{first[0] + 0.1}, {first[1]}")
        apply(page)
        assert (mission(here).area_from, list(mission(here).area_m[1:])) == ("origin", rest)
        start(page)
        expect(button(page, "Hold")).to_be_enabled()
        expect(page.locator("#orders")).to_be_in_viewport(ratio=1)
        inspect(page, "sideways")
        box, touch = button(page, "Hold").bounding_box(), page.context.new_cdp_session(page)
        thumb, finger = {"x": 20, "y": 20, "id": 0}, {"x": box["x"] + 20, "y": box["y"] + 20, "id": 1}
        for kind, points in [
            ("touchStart", [thumb]),
            ("touchStart", [thumb, finger]),
            ("touchMove", [thumb, finger | {"x": box["x"] + 45}]),
            ("touchEnd", []),
        ]:
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        expect(page.locator("#why")).to_have_text("The operator's order")


def test_a_flight_over_200_kbit_s_with_half_a_second_each_way_and_a_stall(page, tmp_path):
    with station(tmp_path, DEMO, *LIGHT) as here, network(here.url, 200_000, 0.5) as poor:
        page.goto(poor.url)
        expect(page.locator("#route")).to_contain_text("Survey. 792 m²")
        start(page)
        expect(page.locator("#why")).to_contain_text("Surveying")
        press(page, "Hold", "Hold")
        expect(page.locator("#map .object").first).to_be_visible()
        expect(page.locator("#height")).to_have_class("")
        expect(page.locator("#camera")).to_have_class("")
        inspect(page, "slow")

        signals(page)
        poor.stalled = True
        long_press(page, "Land")
        expect(page.locator("#happened")).to_have_text("No connection to flightd")
        expect(page.locator("#height")).to_have_class("stale")
        expect(button(page, "Hold")).to_be_disabled()
        inspect(page, "offline")
        page.wait_for_timeout(3000)
        assert "beep" in signals(page)
        poor.stalled = False
        expect(page.locator("#notice")).to_contain_text(re.compile("too late|may not have arrived"))
        expect(page.locator("#state")).to_have_text("Hold")
        assert here.latest(topics.SUPERVISOR).state == "hold"
        long_press(page, "Return", "Return")
