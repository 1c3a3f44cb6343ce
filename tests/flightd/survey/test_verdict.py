"""The recorded flight, with wrong settings: those that alignment can mend, and those that it must admit."""

import itertools

import pytest
import yaml

from drivers.cameras import VideoFile
from flightd.config import load_vision_config
from flightd.missions.survey import recorded
from flightd.missions.survey.mission import Survey
from tests.support.tools import read_json


@pytest.fixture
def mapped(shared, tmp_path, monkeypatch):
    """A third of the frames are enough."""
    data, frames = shared / "survey", VideoFile.__iter__
    monkeypatch.setattr(VideoFile, "__iter__", lambda video: itertools.islice(frames(video), 0, None, 3))
    start = read_json(data / "expected.json")["video_start_unix_s"]

    def run(late_s=0.0, lens=lambda matrix: matrix, overrides=()):
        calibration = yaml.safe_load((data / "camera.yaml").read_text())
        calibration["camera_matrix"]["data"] = lens(calibration["camera_matrix"]["data"])
        (path := tmp_path / "lens.yaml").write_text(yaml.safe_dump(calibration))
        config = load_vision_config(None, [f"camera.calibration={path}", "map.mosaic=false", *overrides])
        summary = recorded.map_recording(
            data / "flight.tlog", data / "video.mp4", start + late_s, config, tmp_path
        )[1]
        return summary, "\n".join(Survey.describe(summary, {})), start

    return run


def test_a_late_start_a_crooked_mount_and_a_wrong_focal_length_are_mended_together(mapped):
    def longer(matrix):
        return [1.1 * value if index in (0, 4) else value for index, value in enumerate(matrix)]

    summary, console, start = mapped(0.7, longer, ["camera.mount.pitch_deg=-78"])
    assert summary["trusted"] and summary["objects"] == 24 and "UNTRUSTWORTHY" not in console
    assert summary["learnt_video_start_unix_s"] == pytest.approx(start, abs=0.02)
    assert summary["learnt"]["camera.mount.pitch_deg"] == pytest.approx(-90, abs=1)
    assert (
        "0.70 s earlier" in console and "camera.mount was 12° off" in console and "# --video-start" in console
    )


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"late_s": 5.0}, "--video-start"),
        ({"overrides": ["camera.mount.yaw_deg=180"]}, "clockwise from what camera.mount says"),
        ({"lens": lambda matrix: [*matrix[:2], matrix[2] + 170, *matrix[3:]]}, "calibration"),
    ],
    ids=["start", "mount", "calibration"],
)
def test_what_cannot_be_mended_is_called_untrustworthy(mapped, wrong, cause):
    summary, console, _ = mapped(**wrong)
    assert not summary["trusted"] and not summary["learnt"] and "learnt_video_start_unix_s" not in summary
    assert "UNTRUSTWORTHY" in console and cause in summary["warnings"][1]
