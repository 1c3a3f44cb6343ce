"""Every file that a user supplies: as editors save it, damaged, and as earlier releases wrote it."""

import contextlib
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from shapely import box

from drivers.mavlink._signing import load_key
from drivers.plans import load_plan
from estimation.geodesy import LocalFrame
from estimation.inputs import InputError, read_text
from estimation.object_map import MappedObject, MapSnapshot, SizeClass
from estimation.wing_model import WingModel, load_model, model_file
from flightd.config import load_config, read_config
from flightd.missions.script import ScriptSettings
from flightd.missions.survey._tables import tables
from flightd.recorder._saver import write_files
from flightd.web.settings import WebSettings
from fuzz._file_targets import TARGETS
from tests.support import plans
from tests.support.tools import ROOT, read_json
from vision.calibration_file import calibration_text, load_calibration
from vision.camera import Calibration
from vision.pattern_file import load_pattern

HERE = Path(__file__).parent
with_tmp_path = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def kmz_zones(path):
    path.write_bytes(plans.zipped(doc=path.read_bytes()))
    return [zone.vertices_deg for zone in load_plan(path).zones]


CONFIG, LENS = (ROOT / "flightd.toml").read_text(), (HERE / "format-1.yaml").read_text()
READERS = {
    "config.toml": (CONFIG, read_config),
    "camera.yaml": (LENS, lambda path: calibration_text(load_calibration(path))),
    "leds.toml": ((HERE / "format-1-leds.toml").read_text(), lambda path: load_pattern(path).tolist()),
    "wing.json": ((HERE / "format-1-wing.json").read_text(), load_model),
    "field.kmz": (plans.FIELD_KML, kmz_zones),
    "token": ("0123456789abcdef\n", lambda path: WebSettings(token_file=path).token),
    "key": ("blå og grønn\n", load_key),
    "script.py": (
        'async def fly(flight):\n    "blå"\n',
        lambda path: ScriptSettings(script=path).function.__doc__,
    ),
}
SAME = {
    **{code: lambda text, code=code: text.encode(code) for code in ("utf-8-sig", "utf-16", "utf-32")},
    **{f"unmarked {code}": lambda text, code=code: text.encode(code) for code in ("utf-16-le", "utf-16-be")},
    "marked twice": lambda text: f"\ufeff{text}".encode("utf-8-sig"),
    "crlf and blank lines": lambda text: f"\n{text}".replace("\n", "\r\n\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub("(?m)^ +|(?<=[:=,]) ", "\t", text).encode(),
    "padded": lambda text: text.encode() + b"\x1a\0\0",
}


@pytest.fixture
def read(tmp_path):
    def read(name, data):
        path = tmp_path / name.upper()
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return READERS[name][1](path)

    return read


@pytest.mark.parametrize("name", READERS)
def test_a_file_reads_the_same_however_it_was_saved(read, name):
    text = READERS[name][0]
    clean = read(name, text)
    for how, saved in SAME.items():
        assert read(name, saved(text)) == clean, how


def test_a_code_page_is_read_if_it_is_declared_and_never_guessed(read, tmp_path):
    script = READERS["script.py"][0]
    assert read("script.py", f"# -*- coding: cp1252 -*-\n{script}".encode("cp1252")) == "blå"
    for name, line in (("script.py", 2), ("key", 1)):
        with pytest.raises(InputError, match=f"line {line}: this is not UTF-8"):
            read(name, READERS[name][0].encode("cp1252"))
    kml = tmp_path / "field.kml"
    kml.write_bytes(f'<?xml version="1.0" encoding="ISO-8859-1"?>{plans.FIELD_KML}'.encode("latin-1"))
    assert "Äcker" in load_plan(kml).zones[0].place


def test_a_calibration_may_have_a_title_and_tabs_among_its_spaces(read):
    mixed = LENS.replace("\n  ", "\n   ").replace("   rows", "\trows")
    assert read("camera.yaml", f"Front camera, 3 May\n\n{mixed}") == read("camera.yaml", LENS)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("config.toml", "line 1.*# before a title"),
        ("leds.toml", "line 1.*# before a title"),
        ("wing.json", "line 1.*no title"),
        ("token", "on one line"),
        ("key", "one line"),
    ],
)
def test_a_title_that_the_format_forbids_is_named(read, name, cause):
    with pytest.raises(InputError, match=cause):
        read(name, f"Field test\n{READERS[name][0]}")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *((name, READERS[name][0]) for name in ("camera.yaml", "leds.toml", "wing.json")),
        ("config.toml", f"{CONFIG}\n[tracker]\nsize_m = 0.8\n"),
        ("config.toml", f"{CONFIG}\n[blobs]\nvalue = [0.5, 1]\n"),
        (
            "camera.yaml",
            "K: [9, 0, 4, 0, 9, 4, 0, 0, 1]\nD: [0.2, 0.1, 0.1, 0.1]\nimage_width: 8\nimage_height: 8",
        ),
    ],
    ids=range(6),
)
def test_decimal_commas_are_named(read, name, text):
    with pytest.raises(InputError, match=r"decimal.* point"):
        read(name, re.sub(r"(?<=\d)\.(?=\d)", ",", text))


@with_tmp_path
@given(
    st.text("a1 \t\n\x85åД表\u2028\U0001f681"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-32-be"]),
)
def test_any_text_comes_back(tmp_path, text, encoding):
    (tmp_path / "text").write_bytes(f"# {text}".encode(encoding))
    assert read_text(tmp_path / "text") == f"# {text}"


@with_tmp_path
@given(st.integers(40, 4000), st.floats(0.3, 5), st.lists(st.floats(-9, 9), min_size=4, max_size=5))
def test_any_calibration_comes_back(tmp_path, width, focal, distortion):
    matrix = np.array([[focal * width, 0, width / 2], [0, focal * width, 15], [0, 0, 1]])
    lens = Calibration(width, 30, matrix, np.array(distortion), fisheye=len(distortion) == 4)
    (tmp_path / "lens").write_text(calibration_text(lens))
    again = load_calibration(tmp_path / "lens")
    assert (again.width, again.height, again.fisheye) == (width, 30, lens.fisheye)
    np.testing.assert_allclose(
        [*again.matrix.flat, *again.distortion], [*matrix.flat, *distortion], atol=1e-9
    )


@with_tmp_path
@given(st.builds(WingModel, airspeed_m_s=st.floats(5, 100), trim_pitch=st.floats(-0.5, 0.5)))
def test_any_wing_model_comes_back(tmp_path, model):
    (tmp_path / "wing").write_text(json.dumps(model_file(model, {})))
    assert load_model(tmp_path / "wing") == model


@pytest.mark.parametrize("name", TARGETS)
def test_any_damage_and_any_cut_is_read_or_refused(tmp_path, name):
    @settings(max_examples=40)
    @given(st.sampled_from(list(TARGETS[name].seeds())), st.data(), st.binary(max_size=4), st.booleans())
    def damage(seed, data, junk, cut):
        at = data.draw(st.integers(0, len(seed)))
        with contextlib.suppress(InputError):
            TARGETS[name].run(seed[:at] + (b"" if cut else junk + seed[at + len(junk) :]), tmp_path)

    damage()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"format_version", b"format_versioN"),
        (b"0.5", b"nan"),
        (b"config\2\0\0\0{}", b"config\2\0\0\0{]"),
    ],
)
def test_a_recording_with_a_damaged_header_is_refused(tmp_path, old, new):
    *_, plain, _ = TARGETS["recording"].seeds()
    with pytest.raises(InputError, match=r"its header.*is damaged"):
        TARGETS["recording"].run(plain.replace(old, new), tmp_path)


@pytest.mark.parametrize("offset", [-22, 0], ids=["no such channel", "not JSON"])
def test_a_recording_ends_at_a_damaged_message(tmp_path, caplog, offset):
    *_, plain, _ = TARGETS["recording"].seeds()
    at = plain.index(b'{"t": 2') + offset
    TARGETS["recording"].run(plain[:at] + b"?" + plain[at + 1 :], tmp_path)
    assert "Its first 2 messages are used" in caplog.text


def assert_holds(read, written):
    """More may have been added. A path may have been made to start at the file's folder."""
    if isinstance(written, dict | list):
        for key, value in written.items() if isinstance(written, dict) else enumerate(written):
            assert_holds(read[key], value)
    else:
        assert read in (written, str(HERE / str(written)))


def test_a_config_of_format_1_and_the_files_it_names_open_whole():
    config = load_config(HERE / "format-1.toml")
    assert_holds(config.model_dump(mode="json"), tomllib.loads((HERE / "format-1.toml").read_text()))
    lens = config.camera.lens
    assert (lens.width, lens.height, lens.fisheye) == (640, 360, False)
    assert lens.matrix.tolist() == [[500, 0, 317.2], [0, 498.6, 182.9], [0, 0, 1]]
    assert lens.distortion.tolist() == [-0.23, 0.07, -0.0006, 0.0009, 0]
    assert load_pattern(config.leader.pattern)[2:].tolist() == [[-0.9, 0, -0.32], [-0.9, -0.3, 0.02]]
    assert_holds(load_model(config.wing.model).model_dump(), read_json(config.wing.model)["model"])


def test_a_map_is_still_written_as_format_1_has_it_and_opens_as_a_plan(tmp_path):
    floe = MappedObject(1, SizeClass.FLOE, box(2, 3, 4, 6), whole=True)
    write_files(
        tmp_path, tables(MapSnapshot((floe,), box(0, 0, 8, 10)), LocalFrame(47, 8), box(0, 0, 10, 10))
    )
    for name in ("map.geojson", "coverage.geojson"):
        assert_holds(read_json(tmp_path / name), read_json(HERE / f"format-1-{name}"))
    old, new = (path.read_text().splitlines() for path in (HERE / "format-1-map.csv", tmp_path / "map.csv"))
    assert all(line.startswith(before) for before, line in zip(old, new, strict=True))
    assert len(load_plan(HERE / "format-1-map.geojson").zones[0].vertices_deg) == 4
