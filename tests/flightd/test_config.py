import json
import re
import shutil
import typing

import pytest
from pydantic import BaseModel

from estimation.inputs import InputError
from flightd._devices import DRIVERS, MOCAP_DRIVERS
from flightd.config import load_config
from flightd.missions import MISSIONS
from flightd.sim.settings import NOMINAL_CALIBRATION, SCENARIOS
from tests.support.tools import ROOT

DEMO = ROOT / "flightd.toml"
TEXT = DEMO.read_text()


@pytest.mark.parametrize(
    "path", [DEMO, *ROOT.glob("examples/*.toml"), *SCENARIOS.glob("*.toml")], ids=lambda p: p.name
)
def test_every_config_we_ship_is_valid(path):
    assert load_config(path).mission.kind in path.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("height_m", "hieght_m", r"line \d+: mission.hieght_m: unknown key. The nearest is height_m"),
        ("height_m = 12", "height_ft = 60", r"mission.height_ft: .*unit is wrong: write height_m = 18.29"),
        ("height_m", "height", "Write height_m: keys carry their unit"),
        ("height_m = 12", 'height_m = "60 ft"', "mission.height_m: .* Write 18.288"),
        ("height_m = 12", "height_m = 12 m", r"line \d+.*Write the number alone"),
        ("height_m = 12", "height_m = 12,5", "decimals with a point"),
        ("height_m = 12", "height_m = true", "must be a number"),
        ("height_m = 12", "height_m = nan", "finite"),
        ("height_m = 12", "height_m = 1200", "mission.height_m.*limits.height_m"),
        ("speed_m_s = 5", "speed_m_s = 18", "mission.speed_m_s.*limits.speed_m_s"),
        ("speed_m_s = 5", "overlap = 30", "percentage, write 0.3"),
        ("latency_s = 0.08", "latency_s = 80", "milliseconds, write 0.08"),
        ("latency_s = 0.08", "latency_ms = 80", "write latency_s = 0.08"),
        ("latency_s = 0.08", "mount = {pitch_deg = -1.57}", "camera.mount.*pitch_deg = -90"),
        ("latency_s = 0.08", 'calibration = "lens.yaml"', r"camera.calibration: .*lens.yaml: no such file"),
        ("[map]", "[blobs]\nvalue = [150, 255]\n[map]", r"blobs.value\[0\].*scale of 255, write 0.59"),
        ("[mission]", "[misson]", r"line \d+: misson: unknown key. The nearest is mission"),
        ('"survey"', '"dance"', "mission.kind: 'dance' is not known. Use 'survey'"),
        ('"survey"', "\u201csurvey\u201d", "straight quotes"),
        ('"auto"', '"now"', "mission.start: must be 'auto', 'operator' or"),
        ('url = "sim"', 'url = "tcp://127.0.0.1:5760"', "vehicle.url: .* tcp:HOST:PORT"),
        ('url = "sim"', "", "vehicle.url: missing"),
        ("RTL_ALT", "rtl_alt", "vehicle.parameters: .*capitals"),
        ("[36, -8], [36, 14]", "[36, 14], [36, -8]", "mission.area_m: the outline crosses itself"),
        ("[36, -8]", "[3600, -8]", "mission.area_m.*limits.distance_m"),
        ("[36, -8]", "[36, -8, 0]", r"mission.area_m\[1\]: must have at most 2"),
    ],
)
def test_a_mistake_gets_one_line_with_its_place_and_its_fix(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=f"mine.toml.*{message}") as caught:
        load_config(tmp_path / "mine.toml")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        f"# Höhe\n{TEXT}".encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
    ],
)
def test_a_file_as_windows_saves_it_reads_the_same(tmp_path, data):
    (tmp_path / "mine.toml").write_bytes(data)
    assert load_config(tmp_path / "mine.toml").model_dump() == load_config(DEMO).model_dump()


def test_a_value_in_another_code_page_is_refused_rather_than_guessed(tmp_path):
    (tmp_path / "mine.toml").write_bytes(
        TEXT.replace('source = "sim"', 'source = "#1 blå.mp4"').encode("cp1252")
    )
    with pytest.raises(InputError, match=r"line \d+: this is not UTF-8"):
        load_config(tmp_path / "mine.toml")


def test_overrides_are_toml_or_else_text():
    config = load_config(
        DEMO, ["mission.height_m=15", "vehicle.url=udpin:127.0.0.1:14550", "limits.height_m = 50"]
    )
    assert (config.mission.height_m, config.vehicle.url, config.limits.height_m) == (
        15,
        "udpin:127.0.0.1:14550",
        50,
    )


@pytest.mark.parametrize(
    "override", ["mission.height_m", "=3", "mission.height_m.x=1", "misson.height_m=3", "vehicle=1"]
)
def test_a_bad_override_is_blamed_on_the_command_line(override):
    with pytest.raises(InputError, match=r"^--set"):
        load_config(DEMO, [override])


def test_paths_start_at_the_file_but_overrides_start_here(tmp_path, monkeypatch):
    (tmp_path / "etc").mkdir()
    shutil.copy(NOMINAL_CALIBRATION, tmp_path / "etc/lens.yaml")
    (tmp_path / "etc/mine.toml").write_text(TEXT.replace("latency_s = 0.08", 'calibration = "lens.yaml"'))
    monkeypatch.chdir(tmp_path)
    for overrides in ([], ["camera.calibration=etc/lens.yaml"]):
        assert load_config(tmp_path / "etc/mine.toml", overrides).camera.lens.width == 640


def test_a_camera_s_password_is_kept_out_of_recordings():
    source = "camera.source=rtsp://admin:p@ss@127.0.0.1/live?token=abc"
    config = load_config(
        DEMO, [source, "vehicle.url=/dev/serial0", f"camera.calibration={NOMINAL_CALIBRATION}"]
    )
    assert "rtsp://***@127.0.0.1/live?token=***" in json.dumps(config.for_recording())


def test_every_key_is_documented():
    def keys(model):
        for name, field in model.model_fields.items():
            yield name
            for kind in (field.annotation, *typing.get_args(field.annotation)):
                if isinstance(kind, type) and issubclass(kind, BaseModel):
                    yield from keys(kind)

    config = load_config(DEMO)
    tables = [config, *MISSIONS.values(), *DRIVERS.values(), *MOCAP_DRIVERS.values()]
    docs = "".join(page.read_text() for page in ROOT.glob("docs/**/*.md"))
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", docs))))
    assert {key for part in tables for key in keys(getattr(part, "settings", type(part)))} <= quoted


@pytest.mark.parametrize(
    ("scenario", "overrides", "message"),
    [
        ("survey", ["vehicle.driver=ardrone"], "mocap: missing, and ardrone has no position"),
        ("survey", ["navigation.mode=dead_reckoning"], "navigation.mode: mavlink"),
        ("survey-lab", ["mocap.url=127.0.0.1"], 'mocap.url must be "sim"'),
        ("survey-lab", ["mocap.natnet_version=2.10"], "mocap.natnet_version: must be text in quotes"),
        ("survey-lab", ["mocap.group=127.0.0.1"], "multicast group"),
        ("survey-lab", ["mocap.body=1.5"], "name in quotes, or its streaming id"),
        ("survey-lab", ["vehicle.url=tcp:127.0.0.1:5556"], "vehicle.url: .* not an address"),
        ("survey-lab", ['mocap={driver="labview", url="sim"}'], "mocap.start_byte: missing"),
        ("survey-lab", ["mission={area_deg=[[0, 0], [0, 1e-5], [1e-5, 0]]}"], "indoors there is no latitude"),
        ("circle", ["vehicle.driver=mikrokopter"], "circle needs a plane"),
        ("circle", ["navigation.mode=pad"], "circle flies by GPS"),
        ("circle", ["mission.radius_m=15"], "mission.radius_m: .* no less than 21 m"),
        ("circle", ["mission.airspeed_m_s=9"], "mission.airspeed_m_s"),
        ("circle", ["mission.centre_m=[0, 0]"], "not both"),
        ("circle", ["wing.model=absent.json"], "wing.model: absent.json: no such file"),
        ("circle", ['mission={kind="circle", centre_m=[350, 0]}'], "outside the circle of limits.distance_m"),
        (
            "circle",
            ['mission={kind="circle"}', 'fence.zones=[{role="exclusion", centre_m=[40, 0], radius_m=5}]'],
            "cannot stop or detour",
        ),
        ("circle", ['mission={kind="formation"}', "camera.source=sim"], "leader: missing"),
        ("formation", ['mission={kind="formation"}', "fence.floor_m=45"], "5.0 m below the floor"),
        ("formation", ["mission.height_m=30"], "mission.height_m: it must be at least 35"),
        ("formation", ["mission.sweep_to_m=2"], "sweep_to_m must lie between"),
        ("formation", ["leader.pattern=absent.toml"], "leader.pattern: absent.toml: no such file"),
        ("formation", ["leader.url=udpin:127.0.0.1:14551"], 'both be "sim"'),
        ("formation", ["camera.mount={}"], "must look ahead"),
    ],
)
def test_a_pairing_that_cannot_work_is_refused(scenario, overrides, message):
    with pytest.raises(InputError, match=message):
        load_config(SCENARIOS / f"{scenario}.toml", overrides)
