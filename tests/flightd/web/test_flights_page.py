"""The page's past flights in Chromium, with no daemon behind it."""

import asyncio
import contextlib
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiohttp import web
from playwright.sync_api import expect

from flightd._service.flights import Flights
from flightd._tools.report import report_html
from flightd.web._flights import flight_routes
from flightd.web._guard import add_headers, guard
from flightd.web._static import static_routes
from flightd.web.settings import WebSettings
from tests.support.browser import MARKUP, PHONE, TOKEN, show
from tests.support.runs import write_run
from tests.support.tools import ROOT

SCRIPT = "<img src=x onerror=\"document.title='ran'\">"


@contextlib.contextmanager
def served(root, settings):
    def make_report(recording, html_file):
        html_file.write_text(report_html(recording).replace("</body>", f"{SCRIPT}</body>"))

    app = web.Application(middlewares=[guard(settings)])
    app.on_response_prepare.append(add_headers)
    app.add_routes(flight_routes(Flights(root), make_report))
    app.add_routes(static_routes())
    runner, listener = web.AppRunner(app), socket.create_server(("127.0.0.1", 0))
    with contextlib.closing(asyncio.new_event_loop()) as loop, ThreadPoolExecutor(1) as thread:

        def finish(coroutine):
            asyncio.run_coroutine_threadsafe(coroutine, loop).result()

        thread.submit(loop.run_forever)
        try:
            finish(runner.setup())
            finish(web.SockSite(runner, listener).start())
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        finally:
            finish(runner.cleanup())
            loop.call_soon_threadsafe(loop.stop)


@pytest.fixture
def folder(tmp_path):
    """Ask for it before the page, whose event loop takes the thread."""
    run = write_run(tmp_path / "runs" / MARKUP)
    shutil.copy(ROOT / "docs/map.png", run / "map.png")
    return run


def test_files_and_reports_open_with_a_token_and_without(folder, page, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    page.set_viewport_size(PHONE)
    for token_file in (None, tmp_path / "token"):
        with served(folder.parent, WebSettings(token_file=token_file)) as url:
            if token_file:
                page.add_init_script(f"sessionStorage.setItem('token', '{TOKEN}')")
            page.goto(url)
            page.evaluate("import('/static/flights.js').then((flights) => flights.load())")
            show(page, "Flights")
            expect(page.locator("#flight-list summary")).to_have_text(f"Survey completed · {MARKUP}")
            with page.expect_download() as download:
                page.get_by_role("link", name="flight.mcap").click()
            assert download.value.path().read_bytes() == (folder / "flight.mcap").read_bytes()

            with page.expect_popup() as popup:
                page.get_by_role("link", name="Report").click()
            report = popup.value
            expect(report.locator("svg .line").first).to_have_css("fill", "none")
            expect(report.locator("figcaption i").first).to_have_css("background-color", "rgb(0, 114, 178)")
            expect(report.locator("img[src=x]")).to_have_js_property("complete", True)
            expect(report.locator(".map img")).not_to_have_js_property("naturalWidth", 0)
            assert report.title() == "flightd: survey by mavlink"
            report.close()
