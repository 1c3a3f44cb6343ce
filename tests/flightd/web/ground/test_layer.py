"""ground.js in Chromium, on a bare map. The test is the daemon, and answers when it chooses."""

import json
import re

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from flightd._tables.web import GroundSettings
from flightd.web import _guard
from flightd.web._ground._sources import open_source
from flightd.web._ground._square import Square, encode
from tests.flightd.web.ground.maps import FRAME, SPOTS_NE, spots_px, write_geotiff
from tests.support.browser import MARKUP, page  # noqa: F401 - a fixture
from tests.support.tools import ROOT

HTML = """<link rel=stylesheet href=/static/vendor/leaflet.css><script src=/static/vendor/leaflet.js></script>
<div id=map></div><div id=tools></div>"""
START = """async () => {
  document.getElementById("map").style.cssText = "width: 600px; height: 600px; background: #000";
  window.map = L.map("map", { crs: L.CRS.Simple, minZoom: -4, zoomSnap: 0.25, fadeAnimation: false });
  map.setView([0, 0], 2.25).attributionControl.remove();
  window.ground = (await import("/static/ground.js")).addGround(map, document.getElementById("tools"));
}"""


class Bench:
    def __init__(self, tab):
        self.page, self.waiting = tab, []
        self.maps, self.growth = [{"name": MARKUP, "attribution": MARKUP}], None
        tab.route("**/*", self._answer)
        tab.goto("http://127.0.0.1/")
        tab.evaluate(START)

    def _answer(self, route):
        path = route.request.url.removeprefix("http://127.0.0.1")
        if path == "/":
            route.fulfill(body=HTML, content_type="text/html", headers=_guard._HEADERS)
        elif path.startswith("/static/"):
            route.fulfill(path=ROOT / f"flightd/web{path}")
        elif path == "/api/ground":
            route.fulfill(json={"indoors": False, "maps": self.maps, "flights": []})
        elif path.startswith("/api/ground/live?"):
            route.fulfill(json=self.growth)
        elif tile := re.search(r"(-?\d+)/(-?\d+)/(-?\d+)(\?|$)", path):
            self.waiting.append((Square(*map(int, tile.groups()[:3])), route))

    def update(self, **status):
        usual = {"flight": "a", "origin": [FRAME.lat_deg, FRAME.lon_deg], "map": None}
        self.page.evaluate(f"ground.update({json.dumps(usual | status)})")

    def serve(self, reply=lambda square: {"status": 204}):
        """Until no more is asked. Returns what was."""
        asked = []
        for _ in range(8):
            self.page.wait_for_timeout(60)
            if self.waiting:
                assert len(self.waiting) <= 2
                batch, self.waiting = self.waiting, []
                for square, route in batch:
                    asked.append(square)
                    route.fulfill(**reply(square))
                return asked + self.serve(reply)
        return asked


@pytest.fixture
def bench(page):  # noqa: F811
    return Bench(page)


def test_the_chosen_map_lies_under_its_coordinates_and_only_what_is_in_view_is_fetched(bench, tmp_path):
    source = open_source(GroundSettings(file=write_geotiff(tmp_path / "a.tif")), indoors=False)
    tab, note = bench.page, bench.page.get_by_role("status")
    bench.update(origin=None)
    expect(note).to_contain_text("once the aircraft knows where it is")
    assert not bench.serve()

    bench.update()
    assert len(bench.serve(lambda square: {"body": encode(source.draw(square, FRAME))})) == 4
    picture = cv2.imdecode(np.frombuffer(tab.locator("#map").screenshot(), np.uint8), cv2.IMREAD_COLOR)
    places = [tab.evaluate(f"map.latLngToContainerPoint({list(spot)})") for spot in SPOTS_NE]
    assert spots_px(picture) == pytest.approx(np.array([(at["x"], at["y"]) for at in places]), abs=1.5)
    expect(tab.locator(".ground-credit")).to_have_text(MARKUP)
    assert not tab.locator("#planted").count()

    tab.evaluate("void map.setView([0, 1000], 2, { animate: false })")
    tab.wait_for_timeout(200)
    tab.evaluate("void map.setView([32, 2016], 2, { animate: false })")
    asked = bench.serve()
    assert (len(asked), Square(2, 31, -1) in asked[2:4]) == (2 + 9, True)
    expect(note).to_have_text("The chosen map has nothing here.")

    tab.evaluate("void map.setView([0, 0], 2.25, { animate: false })")
    assert not bench.serve()  # they were kept
    expect(note).to_have_text("")

    bench.update(origin=[1, 2])
    assert len(bench.serve(lambda square: {"status": 422, "json": {"error": MARKUP}})) == 4
    expect(note).to_contain_text(f"incomplete: {MARKUP}")
    tab.get_by_label("Ground").select_option("None")
    expect(tab.locator("#map canvas")).to_have_count(0)


def test_the_mosaic_is_fetched_only_where_it_has_grown_and_goes_with_its_flight(bench):
    bench.maps, bench.growth = [], {"pictures": 3, "bounds": [[5, 5], [20, 20]]}
    bench.update(origin=None, map={"t": 1})
    assert bench.serve() == [Square(2, 0, -1)]
    expect(bench.page.get_by_label("Ground")).to_be_hidden()

    bench.growth = {"pictures": 5, "bounds": [[-20, 5], [-5, 20]]}
    bench.update(origin=None, map={"t": 1})
    assert not bench.serve()
    bench.update(origin=None, map={"t": 2})
    assert bench.serve() == [Square(2, 0, 0)]

    bench.update(origin=None, flight="b")
    expect(bench.page.locator("#map canvas")).to_have_count(0)
