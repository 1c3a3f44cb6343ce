import math
import re
import shutil
import subprocess

import cv2
import numpy as np
import pytest

from tests.support.tools import flightd, json_lines, read_json
from vision.pad import Pad
from vision.pad_print import pad_pdf, pad_svg
from vision.tags import TagDetector, family_name


def test_the_tags_in_real_photographs(shared):
    files = read_json(shared / "apriltag/expected.json")["files"]
    done = flightd("detect", "tags", *files, "--family", "36h11", "--json", cwd=shared / "apriltag")
    misses = []
    for line, expected in zip(json_lines(done.stdout), files.values(), strict=True):
        for tag in expected["tags"]:
            corners = np.array(tag["corners"])[::-1] - 0.5
            same = [found["corners_px"] for found in line["tags"] if found["id"] == tag["id"]]
            misses.append(min((np.abs(corners - found).max() for found in same), default=math.inf))
    assert np.mean(np.array(misses) < 3) >= 0.92 and np.median(misses) < 0.1


def test_the_turn_of_a_real_tag(shared, tmp_path):
    files = read_json(shared / "apriltag/expected.json")["files"]
    turned = {name: entry["published"] for name, entry in files.items() if "rotation" in name}
    matrix = next(iter(turned.values()))["K"]
    (tmp_path / "camera.yaml").write_text(
        f"image_width: 1056\nimage_height: 792\ncamera_matrix: {{rows: 3, cols: 3, data: {matrix}}}\n"
        "distortion_coefficients: {rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}\n"
    )
    options = "--camera", tmp_path / "camera.yaml", "--size", 0.065, "--json"
    lines = json_lines(flightd("detect", "tags", *turned, *options, cwd=shared / "apriltag").stdout)
    for line, published in zip(lines, turned.values(), strict=True):
        (tag,) = line["tags"]
        turn_deg = math.degrees(math.atan2(tag["rotation"][0][2], tag["rotation"][2][2]))
        print(published["turn_deg"], turn_deg)
        assert -turn_deg == pytest.approx(published["turn_deg"], abs=5)
        assert math.hypot(*tag["position_m"]) == pytest.approx(0.21, abs=0.03)


def test_aruco_markers_in_a_real_photograph(shared):
    expected = read_json(shared / "aruco/expected.json")["files"]["singlemarkersoriginal.jpg"]
    found = TagDetector(expected["dictionary"]).detect(
        cv2.imread(str(shared / "aruco/singlemarkersoriginal.jpg"))
    )
    markers = sorted(expected["markers"], key=lambda marker: marker["id"])
    assert [tag.id for tag in found] == [marker["id"] for marker in markers]
    assert np.abs(np.subtract([tag.corners_px for tag in found], [m["corners"] for m in markers])).max() < 2


def check_print(pad, picture, px_per_m):
    found = {tag.id: tag.corners_px for tag in TagDetector(pad.family).detect(picture)}
    assert found.keys() == {tag.id for tag in pad.layout}
    for tag in pad.layout:
        forward, right = pad.corners(tag).T
        expected = (np.column_stack([right, -forward]) + pad.size_m / 2) * px_per_m - 0.5
        assert np.abs(expected - found[tag.id]).max() < 1.5


@pytest.mark.parametrize("family", ["36h11", "25h9", "16h5", "4x4_50"])
def test_a_printed_pad_is_read_back_upright_and_at_true_scale(family):
    pad = Pad(family=family, size_m=0.8, first_id=3)
    text, picture = pad_svg(pad).decode(), np.full((1600, 1600), 255, np.uint8)
    assert 'width="800mm" height="800mm" viewBox="0 0 800 800"' in text
    for x, y, w, h in 2 * np.array(re.findall(r"M(\S+) (\S+?)h(\S+?)v(\S+?)h", text), float):
        picture[round(y) : round(y + h), round(x) : round(x + w)] = 0
    check_print(pad, picture, 2000)


def test_sheets_of_paper_join_into_the_pad(tmp_path):
    if not shutil.which("pdftoppm"):
        pytest.skip("poppler-utils is not installed")
    (tmp_path / "pad.pdf").write_bytes(pad_pdf(Pad(), "a4"))
    subprocess.run(["pdftoppm", "-gray", "-r", "50.8", "pad.pdf", "sheet"], cwd=tmp_path, check=True)
    sheets = [cv2.imread(str(path), 0) for path in sorted(tmp_path.glob("sheet*"))]
    assert len(sheets) == 12 and sheets[0].shape[1] in (420, 421)
    parts = [sheet[594 - 24 - 400 : 594 - 24, 24 : 24 + 300] for sheet in sheets]
    check_print(Pad(), np.block([parts[:4], parts[4:8], parts[8:]]), 2000)


def test_the_pad_command_never_overwrites(tmp_path):
    assert flightd("pad", "--size", "0.3", "--out", "small.SVG", cwd=tmp_path).returncode == 0
    again = flightd("pad", "--out", "small.SVG", cwd=tmp_path)
    assert again.returncode == 2 and b"300mm" in (tmp_path / "small.SVG").read_bytes()


def test_spellings_of_a_family_and_pads_that_cannot_be():
    spellings = ["tag36h11", "DICT_APRILTAG_36h11", "DICT_6X6_250", "aruco4x4_50", "DICT_ARUCO_ORIGINAL"]
    assert [family_name(text) for text in spellings] == [
        "36h11",
        "36h11",
        "6x6_250",
        "4x4_50",
        "aruco_original",
    ]
    one = {"id": 1, "size_m": 0.2}
    for table, complaint in (
        ({"family": "41h12"}, "no tag family"),
        ({"family": "16h5", "first_id": 20}, "ids up to 29"),
        ({"tags": [one, one | {"id": 2, "centre_m": [0.1, 0]}]}, "overlap"),
        ({"tags": [one | {"centre_m": [0.25, 0]}]}, "margin"),
    ):
        with pytest.raises(ValueError, match=complaint):
            Pad(**table)
    assert TagDetector("36h11").detect(np.zeros((2, 900), np.uint8)) == []
