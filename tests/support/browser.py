"""Chromium, and what an operator does in it."""

import os
import re
import shutil
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

PHONE, DESKTOP = {"width": 390, "height": 844}, {"width": 1440, "height": 900}
TOKEN = "0123456789/abcdef+xyz"
MARKUP = "<img src=x id=planted>"
expect.set_options(timeout=90_000)

# Notes what is spoken, sounded and shaken, and lets it happen.
_LISTENER = """
window.signals = [];
const note = (owner, name, words) => {
  const real = owner[name];
  owner[name] = function (...given) { signals.push(words(...given)); return real.apply(this, given); };
};
note(SpeechSynthesis.prototype, "speak", (utterance) => `say ${utterance.text}`);
note(OscillatorNode.prototype, "start", () => "beep");
note(Navigator.prototype, "vibrate", (pattern) => `shake ${pattern}`);
"""


@pytest.fixture
def page():
    """It fails the test if a script throws, or any host but loopback is called."""
    if (chromium := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport=DESKTOP, has_touch=True)
        page.set_default_timeout(90_000)
        page.add_init_script(_LISTENER)
        errors, hosts = [], set()
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("request", lambda request: hosts.update(re.findall(r"^\w+://([^:/]+)", request.url)))
        yield page
        assert (errors, hosts) == ([], {"127.0.0.1"})


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def press(page, name, state=None):
    button(page, name).click()
    if state:
        expect(page.locator("#state")).to_have_text(state)


def long_press(page, name, state=None):
    """Until the button has filled."""
    target = button(page, name).element_handle()
    expect(button(page, name)).to_be_enabled()
    target.hover()
    page.mouse.down()
    for filling in (True, False):
        target.evaluate(
            """async (target, filling) => {
                 const until = Date.now() + 60000;
                 while (Boolean(target.style.getPropertyValue("--pressed")) !== filling && Date.now() < until)
                   await new Promise((resolve) => setTimeout(resolve, 20));
               }""",
            filling,
        )
    page.mouse.up()
    if state:
        expect(page.locator("#state")).to_have_text(state)


def start(page):
    press(page, "Start")
    long_press(page, "Start the motors")


def show(page, tab):
    """A wide screen always shows the map and the picture, and has no tabs for them."""
    if (chooser := page.locator("#tabs").get_by_text(tab)).is_visible():
        chooser.click()


def signals(page):
    """Those since the last call."""
    return page.evaluate("signals.splice(0)")


def inspect(page, state):
    """It fits one screen, and axe finds no serious fault. SCREENSHOTS names a folder to keep it in."""
    size = page.viewport_size
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{size['width']}-{state}.png"))
    extent = "({width: document.documentElement.scrollWidth, height: document.documentElement.scrollHeight})"
    assert page.evaluate(extent) == size
    assert page.locator("#planted").count() == 0
    assert_accessible(page)


def assert_accessible(page):
    faults = Axe().run(page).response["violations"]
    serious = [fault for fault in faults if fault["impact"] in ("serious", "critical")]
    assert not [(fault["id"], [node["html"] for node in fault["nodes"]]) for fault in serious]
