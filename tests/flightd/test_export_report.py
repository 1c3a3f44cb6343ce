import csv
import itertools
import json
import re
from html.parser import HTMLParser

import cv2
import numpy as np
import pytest
from mcap.writer import Writer

from tests.support.commands import assert_refused
from tests.support.tools import ROOT

MARKUP = '<script>alert(1)</script><img src="x">'


def record(folder, messages, kind="survey", mode="mocap"):
    path = folder / "flight.mcap"
    with path.open("wb") as file:
        writer = Writer(file, chunk_size=500)
        writer.start()
        config = json.dumps({"mission": {"kind": kind}, "navigation": {"mode": mode}})
        metadata = {
            "format_version": "1",
            "flightd_version": "0",
            "unix_minus_t_s": "1000.0",
            "config": config,
        }
        writer.add_metadata("flightd", metadata)
        channels = {topic: writer.register_channel(topic, "json", 0) for topic in dict(messages)}
        for topic, fields in messages:
            writer.add_message(channels[topic], 0, json.dumps(fields).encode(), 0)
        writer.finish()
    return path


def northward(count=100):
    return [("vehicle/position", {"t": 50 + i / 10, "position_ned": [i / 10, 2, -5]}) for i in range(count)]


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def export(command, tmp_path):
    def run(messages):
        done = command("export", record(tmp_path, messages), "--format", "csv", "--out", tmp_path / "csv")
        assert done.returncode == 0 and "warning" not in done.stderr
        return {path.name: rows(path) for path in (tmp_path / "csv").iterdir()}

    return run


def test_nested_fields_get_columns(export):
    empty = {"t": 1.0, "at": None, "box": None, "blobs": []}
    full = {"t": 2.0, "at": [-1.5, 2], "box": {"grid": [[1, 2]], "open": True}, "blobs": [{"a": 1}]}
    first, second = export([("a/b", empty), ("a/b", full)])["a_b.csv"]
    assert second == {
        "t": "2.0",
        "unix_s": "1002.0",
        "at.0": "-1.5",
        "at.1": "2",
        "blobs": '[{"a": 1}]',
        "box.grid.0.0": "1",
        "box.grid.0.1": "2",
        "box.open": "true",
    }
    assert (first["at.1"], first["box.open"], first["blobs"]) == ("", "", "[]")


def test_text_stays_text(export):
    texts = {
        **{text: f"'{text}" for text in ("=1+1", "+1", "-1", "@SUM(A1)", "  =1")},
        "a;=1": "a;'=1",
        "a\n=1": "a\n'=1",
        'Tromsø, "x" = 1': 'Tromsø, "x" = 1',
    }
    found = export([("vehicle/text", {"t": 0, "=text": text}) for text in texts])["vehicle_text.csv"]
    assert [row["'=text"] for row in found] == list(texts.values())


def test_pictures_are_left_out_and_every_topic_gets_its_own_file(export):
    files = export([(topic, {"t": 0, "data": "abc"}) for topic in ("camera/image", "../x", "X")])
    assert set(files) == {"camera_image.csv", "x.csv", "x-2.csv"}
    assert "data" not in files["camera_image.csv"][0] and files["x.csv"][0]["data"] == "abc"


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_recording_gives_what_it_holds(command, tmp_path, damage):
    path = record(tmp_path, northward())
    data = path.read_bytes()
    at = [found.start() for found in re.finditer(b"zstd", data)][8] + 40
    path.write_bytes(data[:at] + (b"" if damage == "cut" else b"\xff" * 8 + data[at + 8 :]))
    for done in (command("export", path, "--out", tmp_path / "csv"), command("report", path)):
        assert done.returncode == 0 and done.stderr.count("cut short") == 1
    assert 20 < len(rows(tmp_path / "csv/vehicle_position.csv")) < 100
    assert "cut short" in (tmp_path / "report.html").read_text()


def test_bad_input_is_refused(command, tmp_path):
    path = record(tmp_path, northward(1))
    assert_refused(command("export", path, "--out", tmp_path), "never overwritten")
    assert_refused(command("export", path, "--out", path), "cannot be written")
    assert_refused(command("report", path, "--out", path), "never overwritten")
    assert_refused(command("export", path, "--format", "xls", "--out", tmp_path / "new"), "Use csv")
    assert_refused(
        command("export", ROOT / "README.md", "--out", tmp_path / "new"), "not a flightd recording"
    )
    assert list(tmp_path.iterdir()) == [path]


@pytest.fixture
def report(command, tmp_path):
    def run(messages, **options):
        record(tmp_path, messages, **options)
        assert command("report", tmp_path).returncode == 0
        return (tmp_path / "report.html").read_text()

    return run


def test_errors_are_measured_against_route_subject_and_truth(report, tmp_path):
    truth = "".join(f"{t},{t},5,-5\n" for t in range(11))
    (tmp_path / "truth.csv").write_text("t_s,north_m,east_m,down_m\n" + truth)
    route = ("mission/route", {"t": 51, "points_ned": [[0, 0, -5], [20, 0, -5]]})
    subject = [("mission/subject", {"t": 50 + t, "position_ned": [t, 9, 0]}) for t in range(11)]
    page = report([*northward(), route, *subject])
    for figure in ("level 3 m, down 0 m", "estimated 2 m, true 5 m", "subject 7 m"):
        assert figure in page


def test_truth_is_brought_into_a_pad_s_frame(report, tmp_path):
    eastward = "".join(f"{t},7,{t},-6\n" for t in range(11))
    (tmp_path / "truth.csv").write_text("t_s,north_m,east_m,down_m\n" + eastward)
    assert "level 0 m," in report(northward(), mode="pad")


def test_a_truth_file_that_was_edited_is_left_out(report, tmp_path):
    (tmp_path / "truth.csv").write_text("t_s;north_m\n0,1;2\n")
    assert "True error" not in report(northward())


def test_a_long_flight_keeps_its_spikes(report):
    volts = [("vehicle/battery", {"t": i / 10, "voltage_v": 9 if i == 4321 else 12}) for i in range(5000)]
    (line,) = re.findall(r'class="line"[^>]* d="([^"]*)"', report(volts))
    rises = [int(rise) for rise in re.findall(r"l\d+ (-?\d+)", line)]
    assert len(rises) < 1000 and len(set(itertools.accumulate(rises))) == 2


def test_the_report_holds_no_markup_from_the_recording(report, tmp_path):
    told = ("left_fence", "map_problem", "continues", "result")
    listed = {key: [MARKUP] for key in ("warnings", "failed_attempts", "mapped_by")}
    (tmp_path / "summary.json").write_text(json.dumps(dict.fromkeys(told, MARKUP) | listed))
    (tmp_path / "score.json").write_text(json.dumps({MARKUP: 1}))
    event = {"t": 0, "name": MARKUP, "action": MARKUP, "detail": MARKUP}
    messages = [("supervisor/event", event), ("vehicle/text", {"t": 1, "text": MARKUP}), (MARKUP, {})]
    page, tags, parser = report([*messages, *northward()], kind=MARKUP), {}, HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.setdefault(tag, set()).update(dict(attributes))
    parser.feed(page)
    assert "svg" in tags and not {"script", "img", "link"} & tags.keys()
    assert not {"src", "href"} & set().union(*tags.values()) and page.count("&lt;script&gt;") == 15


@pytest.mark.parametrize(
    "messages",
    [
        [],
        northward(1),
        [("vehicle/position", {"t": 0, "position_ned": [None, 1, 2]}), ("vehicle/link", {"t": None})],
        [(topic, {"t": 1}) for topic in ("mission/route", "mission/pad", "vehicle/link", "supervisor/event")],
    ],
)
def test_anything_may_be_absent(report, messages):
    page = report(messages)
    assert "Battery" not in page and "outcome unknown" in page and "nan" not in page


def read(page):
    return " ".join(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.DOTALL).split())


def test_a_survey_opens_with_its_outcome_doubts_and_map(report, tmp_path):
    summary = {
        "outcome": "aborted",
        "objects": 2,
        "coverage": 0.4,
        "trusted": False,
        "warnings": ["Blurred."],
    }
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with (tmp_path / "map.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("id", "class", "area_m2"), (1, MARKUP, 12.345), (2, "floe", 1)])
    cv2.imwrite(tmp_path / "map.png", np.random.default_rng(0).integers(0, 256, (900, 1300, 3), np.uint8))
    flat = {"t": 55, "name": "battery_low", "action": "return", "detail": "20% is left"}
    battery = [("vehicle/battery", {"t": 50 + t, "remaining": 0.9 - t / 10}) for t in range(8)]
    page = report([*northward(), ("supervisor/launch", {"t": 50}), ("supervisor/event", flat), *battery])
    assert "Survey aborted It turned for home, at 5 s: 20% is left." in read(page)
    assert "The map cannot be trusted. Blurred. 60.0 % of the area has not been seen." in read(page)
    assert "Objects 2 Area seen 40 %" in read(page) and "Battery 90 to 20 %" in read(page)
    assert page.index("Doubts") < page.index("data:image/webp") < page.index("<svg")
    assert len(page) < 140_000 and "RMS" not in page and "<script" not in page


def test_the_mission_is_the_one_chosen_and_the_standby_is_left_out(report, tmp_path):
    (tmp_path / "summary.json").write_text('{"outcome": "completed", "failed_attempts": ["too fast"]}')
    messages = [
        ("vehicle/position", {"t": 0, "position_ned": [-90, 0, -70]}),  # while it was carried out
        ("operator/mission", {"t": 1, "table": '{"kind": "land"}'}),
        ("supervisor/launch", {"t": 50, "position_ned": [0, 2, -1]}),
        *(("vehicle/status", {"t": t, "airborne": t < 59}) for t in (51, 59)),
        *(("mission/pad", {"t": 50 + t, "position_ned": [9, 2.25, 0]}) for t in range(11)),
    ]
    text = read(report([*messages, *northward()]))
    assert "Landing completed, with doubts" in text and "A landing attempt failed: too fast." in text
    assert "centre, estimated 0.25 m" in text and "In the air 8 s" in text and "above launch 4 m" in text


@pytest.mark.parametrize("content", [b"", b"\xff\x00[", b'{"outcome": [], "coverage": "all", "warnings": 3}'])
def test_damaged_results_are_said_to_be(report, tmp_path, content):
    for name in ("summary.json", "score.json", "map.csv", "map.png"):
        (tmp_path / name).write_bytes(content)
    text = read(report(northward()))
    assert "outcome unknown" in text and "map.png cannot be read" in text


def test_the_first_format_is_still_read(command, tmp_path):
    old = ROOT / "tests/flightd/format-1.mcap"
    assert command("export", old, "--out", tmp_path / "csv").returncode == 0
    assert command("report", old, "--out", tmp_path / "r.html").returncode == 0
    assert all(rows(path) for path in (tmp_path / "csv").iterdir()) and any((tmp_path / "csv").iterdir())
