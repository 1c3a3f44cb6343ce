"""A new user's first calibration: `flightd serve` with no aircraft, and a phone on a slow link."""

import contextlib
import json
import shlex
import socket
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.support.boards import MATRIX
from tests.support.browser import DESKTOP, PHONE, TOKEN, inspect, press, show
from tests.support.sitl import wait_until
from tests.support.tools import FLIGHTD, ROOT, flightd, free_port
from vision.calibration_file import load_calibration

SLOW = {"offline": False, "latency": 500, "downloadThroughput": 25_000, "uploadThroughput": 25_000}


@contextlib.contextmanager
def serving(folder, port):
    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    settings = {
        "web.bind": f"127.0.0.1:{port}",
        "web.token_file": str(folder / "token"),
        "vehicle.url": f"udpin:127.0.0.1:{free_port(socket.SOCK_DGRAM)}",
        "camera.source": f"exec:{shlex.quote(sys.executable)} -m tests.support.boards",
    }
    command = [*FLIGHTD, "serve", folder / "flightd.toml", "--out", folder / "runs"]
    command += [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    with subprocess.Popen(command, cwd=ROOT) as process:
        try:
            wait_until(lambda: process.poll() is not None or listening(), 120)
            yield
        finally:
            process.terminate()


def test_a_lens_is_calibrated_kept_and_given_up_with_no_shell(page, tmp_path):
    assert flightd("init", tmp_path / "flightd.toml").returncode == 0
    (tmp_path / "token").write_text(TOKEN)
    port, panel, asked = free_port(), page.locator("#calibration"), []
    page.set_viewport_size(PHONE)
    page.add_init_script(f"sessionStorage.setItem('token', '{TOKEN}')")
    page.on("request", lambda request: asked.append(request.url))
    with serving(tmp_path, port):
        page.goto(f"http://127.0.0.1:{port}/")
        show(page, "Set-up")
        page.wait_for_timeout(600)
        assert not [url for url in asked if "api/calibration" in url]
        network = page.context.new_cdp_session(page)
        network.send("Network.enable")
        network.send("Network.emulateNetworkConditions", SLOW)
        page.get_by_text("Camera calibration").click()
        expect(panel).to_contain_text("In use: no calibration.")
        inspect(page, "calibration-before")
        press(page, "Calibrate")
        expect(panel).to_contain_text("✓ tilted")
        inspect(page, "calibration-live")
        page.set_viewport_size(DESKTOP)
        inspect(page, "calibration-live")
        page.set_viewport_size(PHONE)
        expect(panel).to_contain_text("Calibrated. Not kept yet.", timeout=120_000)
        inspect(page, "calibration-result")
        with page.expect_download() as download:
            press(page, "Download YAML")
        assert load_calibration(download.value.path()).matrix == pytest.approx(MATRIX, rel=0.01)
        press(page, "Keep calibration")
        expect(panel).to_contain_text("In use: the calibration kept on this page.")
        press(page, "Stop using the kept one")
        expect(panel).to_contain_text("In use: no calibration.")
