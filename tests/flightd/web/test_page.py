"""The page in Chromium, on a whole daemon that flies the simulator by the clock."""

import contextlib
import os
import re
import socket
import subprocess

from playwright.sync_api import expect

from tests.support.browser import MARKUP, PHONE, TOKEN, inspect, long_press, press, show, start
from tests.support.sitl import logged, wait_until
from tests.support.tools import FLIGHTD, ROOT, flightd, read_json


@contextlib.contextmanager
def daemon(page, config, out, *overrides, environment=None):
    settings = [f"--set={entry}" for entry in ("web.bind=127.0.0.1:0", *overrides)]
    command = [*FLIGHTD, "run", config, "--out", out, *settings]
    with subprocess.Popen(command, env=os.environ | (environment or {})) as process:
        try:
            wait_until(logged(out, "http://"), 120)
            page.goto(re.search(r"http://\S+", (out / "flightd.log").read_text())[0])
            yield process
        finally:
            process.kill()


def test_a_survey_is_drawn_started_held_resumed_and_finished(page, tmp_path):
    out, light = (
        tmp_path / "run",
        ("sim.camera.rate_hz=6", "failsafe.camera_timeout_s=5", "mission.start=operator"),
    )
    with daemon(page, ROOT / "flightd.toml", out, *light) as process:
        expect(page.locator("#state")).to_have_text("Ready")
        expect(page.locator("#route")).to_contain_text("792 m²")
        press(page, "Draw")
        box = page.locator("#map").bounding_box()
        for x, y in [(0.42, 0.7), (0.42, 0.4), (0.58, 0.4), (0.58, 0.7)]:
            page.mouse.click(box["x"] + x * box["width"], box["y"] + y * box["height"])
        press(page, "Apply")
        expect(page.locator("#draw")).to_have_text("Draw")

        start(page)
        expect(page.locator("#why")).to_contain_text("Surveying")
        press(page, "Hold", "Hold")
        long_press(page, "Resume", "Mission")
        expect(page.locator("#map .object").first).to_be_visible()
        expect(page.locator("#state")).to_have_text("Survey completed")
        assert process.wait(60) == 0
        inspect(page, "completed")

    summary = read_json(out / "summary.json")
    assert page.locator("#map .object").count() == summary["objects"] > 1
    areas = {
        f["properties"]["role"]: f["properties"]["area_m2"]
        for f in read_json(out / "coverage.geojson")["features"]
    }
    assert 100 < areas["area"] < 500  # the config's own has 792 m²
    assert [(e["name"], e["action"]) for e in summary["events"] if "operator" in e["name"]] == [
        ("operator_hold", "hold"),
        ("operator_hold", "clear"),
    ]
    assert flightd("replay", out, "--out", tmp_path).returncode == 0
    assert (tmp_path / "map.csv").read_text() == (out / "map.csv").read_text()


def test_on_a_phone_with_a_token_under_systemd(page, tmp_path):
    """The aircraft's link is never up, and its name holds markup."""
    (tmp_path / "token").write_text(TOKEN)
    (tmp_path / "my.toml").write_text(
        f'[vehicle]\nurl = "/dev/{MARKUP}"\n[mission]\nkind = "waypoints"\npoints_m = [[9, 0, 5]]\n'
        '[web]\ntoken_file = "token"\n'
    )
    page.set_viewport_size(PHONE)
    address = f"@flightd-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address.replace("@", "\0"))
        systemd.settimeout(60)
        environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "5000000"}
        with daemon(page, tmp_path / "my.toml", tmp_path / "run", environment=environment) as process:
            page.get_by_label("Token").fill(TOKEN)
            press(page, "Connect", "Not ready")
            expect(page.locator("#why")).to_contain_text(MARKUP)
            expect(page.locator("#sight")).to_have_text("None")
            expect(page.locator(".bad:visible")).to_have_text(["Down"])
            show(page, "Checks")
            expect(page.locator("#check-list")).to_contain_text("Check that the aircraft is powered")
            expect(page.get_by_role("button", name="Start", exact=True)).to_be_disabled()
            expect(page.get_by_role("button", name="Land", exact=True)).to_be_in_viewport()
            inspect(page, "no-link")

            heard = iter(lambda: systemd.recv(999), None)
            assert b"READY=1" in heard and b"WATCHDOG=1" in heard
            process.terminate()
            assert b"STOPPING=1" in heard
