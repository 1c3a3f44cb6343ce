"""A whole day in the field, from the page alone."""

import json
import re

import pytest
from playwright.sync_api import expect

from estimation.geodesy import LocalFrame
from flightd import topics
from flightd._tables.sim import HOME_DEG
from tests.support.browser import (
    DESKTOP,
    MARKUP,
    PHONE,
    TOKEN,
    button,
    inspect,
    long_press,
    press,
    show,
    signals,
    start,
)
from tests.support.outdoors import station
from tests.support.tools import ROOT, read_json

STALE = re.compile("stale")
SETTINGS = (
    "sim.camera.rate_hz=4",
    "recording.frames=false",
    "map.mosaic=false",
    "failsafe.hold_s=300",
    "sim.parameters.BRD_SAFETY_DEFLT=1",
    f'fence.zones=[{{role="exclusion", name="{MARKUP}", centre_m=[22, 3], radius_m=2}}]',
)


def plan_file():
    corners = [
        LocalFrame(*HOME_DEG).to_geodetic(*corner) for corner in [(2, -8), (42, -8), (42, 14), (2, 14)]
    ]
    polygon = {"type": "Polygon", "coordinates": [[corner[::-1] for corner in [*corners, corners[0]]]]}
    name = f"{MARKUP}.geojson"
    return {"name": name, "mimeType": "application/geo+json", "buffer": json.dumps(polygon).encode()}


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_whole_day(page, tmp_path, size):
    (tmp_path / "token").write_text(TOKEN)
    page.set_viewport_size(size)
    with station(
        tmp_path, str(ROOT / "flightd.toml"), f"web.token_file={tmp_path / 'token'}", *SETTINGS
    ) as here:
        page.goto(here.url)
        page.get_by_label("Token").fill(TOKEN)
        press(page, "Connect", "Not ready")
        pass_the_checks(page, here)
        upload_and_start(page, here)
        lose_the_link(page, here)
        lose_the_picture(page, here)
        run_the_battery_down(page, here)
        continue_the_survey(page, here)
        download(page, here)


def pass_the_checks(page, here):
    show(page, "Checks")
    expect(page.locator("#check-list li").first).to_contain_text(re.compile("FAILHandling: .*safety switch"))
    expect(button(page, "Start")).to_be_disabled()
    inspect(page, "checks")
    here.inject("safety_switch")
    with here.hurrying():
        expect(page.locator("#state")).to_have_text("Ready")
    expect(page.locator("#gps")).to_have_text("3D, 10 satellites")


def upload_and_start(page, here):
    show(page, "Plan")
    with page.expect_file_chooser() as chooser:
        press(page, "Upload")
    chooser.value.set_files(plan_file())
    expect(page.locator("#notice")).to_contain_text(f"{MARKUP}.geojson was read")
    expect(page.locator("#route")).to_contain_text(
        re.compile(r"not applied\. 88\d m², \d+ m of flight.*about")
    )
    expect(page.locator("#map .zone-name")).to_have_text(MARKUP)
    expect(page.locator("#map .number").first).to_have_text("1")
    inspect(page, "plan")
    press(page, "Start")
    expect(page.locator("#notice")).to_contain_text("Apply or discard")
    press(page, "Apply")
    expect(page.locator("#route")).to_contain_text("Survey. 88")

    press(page, "Start")
    inspect(page, "start")
    press(page, "Start the motors")  # a tap is not enough
    press(page, "Cancel")
    assert here.latest(topics.LAUNCH) is None
    start(page)
    with here.hurrying():
        expect(page.locator("#why")).to_contain_text("Surveying")
        expect(page.locator("#progress")).to_contain_text(re.compile(r"[1-9]\d\s% of the area"))
    for part in ("#state", "#height", "#attitude", "#map", "#orders"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    press(page, "Land")
    expect(page.locator("#notice")).to_have_text("Keep Land pressed for a second.")
    press(page, "Hold", "Hold")
    assert here.latest(topics.EVENT).name == "operator_hold"
    expect(page.locator("#banner")).to_be_hidden()
    inspect(page, "flying")


def lose_the_link(page, here):
    signals(page)
    with here.link_cut():
        expect(page.locator("#happened")).to_have_text("Link to the aircraft lost")
        for value in ("#height", "#speed", "#yaw", "#attitude", "#battery", "#gps", "#vehicle"):
            expect(page.locator(value)).to_have_class(STALE)
        for order in ("Resume", "Hold", "Return", "Land"):
            expect(button(page, order)).to_be_disabled()
        inspect(page, "link-lost")
        heard = signals(page)
        assert "beep" in heard and "shake 400,150,400,150,400" in heard
        assert any(signal.startswith("say Link to the aircraft lost. No order") for signal in heard)
    expect(page.locator("#banner")).to_be_hidden()
    expect(page.locator("#height")).not_to_have_class(STALE)
    show(page, "Log")
    expect(page.locator("#events")).to_contain_text("Link lost: cleared")
    expect(page.locator("#why")).to_have_text("The operator's order")
    assert "Position" not in page.locator("#events").inner_text()
    expect(page.locator("#phases")).to_contain_text("Surveying")
    inspect(page, "log")


def lose_the_picture(page, here):
    show(page, "Picture")
    expect(page.locator("#camera")).not_to_have_class(STALE)
    inspect(page, "picture")
    with here.camera_suffering("camera_outage"):
        expect(page.locator("#happened")).to_have_text("Camera lost")
        expect(page.locator("#doing")).to_have_text("Holding position.")
        expect(page.locator("#countdown")).to_contain_text("It will return in")
        expect(page.locator("#camera")).to_have_class(STALE)
        expect(page.locator("#height")).to_contain_text(re.compile(r"^1[12]\.\d m"))
        expect(page.locator("#height")).not_to_have_class(STALE)
        inspect(page, "picture-stalled")
    expect(page.locator("#banner")).to_be_hidden()
    long_press(page, "Resume", "Mission")


def run_the_battery_down(page, here):
    show(page, "Map")
    here.inject("battery", remaining=0.2)
    expect(page.locator("#happened")).to_have_text("Battery low")
    expect(page.locator("#doing")).to_have_text("Returning to land.")
    inspect(page, "battery-low")
    press(page, "Silence")
    with here.hurrying():
        expect(page.locator("#state")).to_have_text("Not ready")
        here.inject("battery", remaining=1.0)
        expect(page.locator("#state")).to_have_text("Ready")


def continue_the_survey(page, here):
    """After another kind of mission has been tried, and the sequel has been cleared."""
    show(page, "Plan")
    page.get_by_label("Continue").uncheck()
    press(page, "Apply")
    expect(page.get_by_label("Continue")).to_be_hidden()
    page.get_by_label("Mission").select_option("land")
    press(page, "Apply")
    expect(page.locator("#route")).to_contain_text("Land. At 4.0 m")
    show(page, "Flights")
    expect(page.locator("#flight-list summary")).to_contain_text(
        re.compile("Survey aborted.*seen.*battery is at")
    )
    expect(page.get_by_role("img", name="Its map")).to_be_visible()
    inspect(page, "flights")
    press(page, "Continue")
    expect(page.get_by_label("Continue")).to_be_checked()
    expect(page.locator("#route")).to_contain_text("Survey. 88")
    inspect(page, "continue")
    start(page)
    with here.hurrying():
        expect(page.locator("#why")).to_contain_text("The last flight was completed")


def download(page, here):
    first, second = here.field.folders()[:2]
    summary = read_json(second / "summary.json")
    assert summary["continues"] == first.name and summary["coverage"] > 0.85
    show(page, "Flights")
    expect(page.locator("#flight-list summary").first).to_contain_text(f"{summary['objects']} objects")
    expect(button(page, "Continue")).to_have_count(0)
    with page.expect_download() as saved:
        page.get_by_role("link", name="map.geojson").first.click()
    assert saved.value.path().read_bytes() == (second / "map.geojson").read_bytes()
    show(page, "Set-up")
    page.get_by_text("The colour to look for").click()
    inspect(page, "colour")
    with page.expect_download() as saved:
        press(page, "Save as TOML")
    assert saved.value.path().read_text().startswith("[blobs]\nhue_deg = [")
