import base64
import json
import shutil
import socket
from pathlib import Path

import pytest
from mcap.reader import make_reader

from estimation.inputs import InputError
from flightd._perception import decompress
from flightd.recorder import Recording
from flightd.recorder._thinning import delete_frames
from flightd.replay import replay
from flightd.sim.settings import NOMINAL_CALIBRATION
from tests.support.tools import ROOT, flightd, read_json

SMALL = (
    "map.mosaic=false",
    "mission.area_m=[[0,-5],[14,-5],[14,5],[0,5]]",
    "sim.ice.floes=4",
    "sim.ice.largest_m2=3",
)


def flown(folder, scenario, *overrides):
    done = flightd("sim", scenario, "--out", folder, *(f"--set={entry}" for entry in overrides))
    assert done.returncode == 0, done.stderr
    return folder


def replayed(run, folder, *overrides):
    folder.mkdir(exist_ok=True)
    return replay(run / "flight.mcap", folder, overrides)


def same_map(a, b):
    return all((a / name).read_bytes() == (b / name).read_bytes() for name in ("map.csv", "map.geojson"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Its calibration file is gone by the time it is replayed."""
    lens = shutil.copy(NOMINAL_CALIBRATION, tmp_path_factory.mktemp("lens"))
    folder = flown(
        tmp_path_factory.mktemp("run"), ROOT / "flightd.toml", *SMALL, f"camera.calibration={lens}"
    )
    Path(lens).unlink()
    return folder


def test_the_same_config_gives_the_same_map_and_opens_no_socket(run, tmp_path, monkeypatch):
    families, make = set(), socket.socket.__init__

    def spy(self, family=socket.AF_INET, *arguments, **options):
        families.add(family)
        make(self, family, *arguments, **options)

    monkeypatch.setattr(socket.socket, "__init__", spy)
    summary = replayed(run, tmp_path, "vehicle.url=tcp:127.0.0.1:9", 'vehicle.forward=["udpout:127.0.0.1:9"]')
    assert summary["objects"] >= 3 and summary["replay"]["frames"] > 200 and same_map(run, tmp_path)
    assert families == {socket.AF_UNIX}  # the event loop's own


def test_other_tuning_looks_at_the_frames_again(run, tmp_path):
    done = flightd("replay", run, "--out", tmp_path, "--set=blobs.saturation=[0.9,1]")
    assert done.returncode == 0 and read_json(tmp_path / "summary.json")["objects"] == 0


def test_foxglove_can_read_every_schema_and_the_pictures(run):
    def check(node):
        assert not node.keys() & {"$ref", "anyOf", "prefixItems"} and node.get("contentEncoding") in (
            None,
            "base64",
        )
        assert node["type"] != "array" or node["items"]["type"] != "array"
        for part in [*node.get("properties", {}).values(), *([node["items"]] if "items" in node else [])]:
            check(part)

    with (run / "flight.mcap").open("rb") as file:
        reader = make_reader(file)
        schemas = {schema.name: json.loads(schema.data) for schema in reader.get_summary().schemas.values()}
        schema, _, message = next(reader.iter_messages(topics=["camera/image"]))
    for each in schemas.values():
        check(each)
    assert schemas["flightd.Position"]["properties"]["position_ned"] == {
        "type": "array",
        "items": {"type": "number"},
    }
    picture = decompress(base64.b64decode(json.loads(message.data)["data"], validate=True))
    assert (schema.name, picture.shape) == ("foxglove.CompressedImage", (360, 640, 3))


def test_frames_stop_near_the_budget_and_their_detections_stand_in(tmp_path):
    run = flown(tmp_path / "run", ROOT / "flightd.toml", *SMALL, "recording.budget_mb=9")
    assert "frames are no longer recorded" in read_json(run / "summary.json")["recording"]["problem"]
    assert (run / "flight.mcap").stat().st_size < 9.2e6
    assert replayed(run, tmp_path / "again")["replay"]["frames"] > 20 and same_map(run, tmp_path / "again")


def test_a_run_whose_frames_were_deleted_gives_the_same_map(run, tmp_path):
    thinned = shutil.copytree(run, tmp_path / "run")
    assert delete_frames(thinned / "flight.mcap", lambda: False) > 200
    assert replayed(thinned, tmp_path / "again")["replay"]["frames"] == 0
    assert same_map(run, tmp_path / "again")


def test_the_lab_is_replayed_through_its_filter(tmp_path):
    small = "mission.area_m=[[0,-0.3],[0.8,-0.3],[0.8,0.3],[0,0.3]]", "mission.turn=false"
    run = flown(tmp_path / "run", "survey-lab", *small)
    assert replayed(run, tmp_path / "again")["objects"] and same_map(run, tmp_path / "again")


def test_a_recording_from_before_frames_were_kept(tmp_path):
    old = Path(__file__).with_name("format-1.mcap")
    replay(old, tmp_path)

    def places(path):
        return [m["position_ned"] for topic, m in Recording(path).messages() if topic == "vehicle/position"]

    assert places(tmp_path / "flight.mcap") == places(old) != []
    with pytest.raises(InputError, match="no frames"):
        replay(old, tmp_path, ["blobs.value=[0,1]"])
