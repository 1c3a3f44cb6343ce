import asyncio
import itertools
import json

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from drivers.vehicle import NoAnswerError
from estimation.inputs import InputError
from estimation.state import Frame
from flightd._tools.calibrate.views import ViewPicker, collect_views
from tests.support.commands import assert_refused
from tests.support.tools import on_real_io, read_json
from vision.calibration_file import load_calibration
from vision.chessboard import Board, BoardView, fit_lens

BOARD, ARGUMENTS = Board(9, 6, 0.025), ("--board", "9x6", "--square", 0.025)
MATRIX = np.array([[400.0, 0, 240], [0, 400, 180], [0, 0, 1]])
SPREAD = [  # the board's tilt in degrees, and its centre in the camera's frame
    (tilt, (x, y, 0.5))
    for tilt, (x, y) in zip(
        itertools.cycle([(28, 0, 0), (0, 28, 5), (-28, 0, -5), (0, -28, 0), (15, 15, 10)]),
        itertools.product((-0.14, -0.07, 0, 0.07, 0.14), (-0.1, -0.035, 0.035, 0.1)),
    )
]


def picture(tilt_deg, centre, blur_px=0.7):
    squares = np.pad(np.indices((7, 10)).sum(axis=0) % 2, 1, constant_values=1)
    sheet = np.kron(30 + 190 * squares, np.ones((24, 24))).astype(np.uint8)
    metres = np.array([[0.025 / 24, 0, -0.15], [0, 0.025 / 24, -0.1125], [0, 0, 1]])
    axes = Rotation.from_euler("xyz", tilt_deg, degrees=True).as_matrix()[:, :2]
    grey = cv2.warpPerspective(
        sheet, MATRIX @ np.column_stack([axes, centre]) @ metres, (480, 360), borderValue=150
    )
    return cv2.cvtColor(cv2.GaussianBlur(grey, (0, 0), blur_px), cv2.COLOR_GRAY2BGR)


def views(poses):
    return {str(number): BoardView.find(picture(*pose), BOARD) for number, pose in enumerate(poses)}


def test_real_photographs_give_the_published_focal_length(shared, command, tmp_path):
    photographs = sorted((shared / "chessboard").glob("*.jpg"))
    cv2.imwrite(tmp_path / "wall.png", np.full((480, 640), 99, np.uint8))
    cv2.imwrite(tmp_path / "large.png", cv2.resize(cv2.imread(photographs[0]), (1280, 960)))
    cv2.imwrite(tmp_path / "again.png", cv2.imread(photographs[1]))
    (tmp_path / "empty.jpg").touch()
    bad, out = sorted(tmp_path.iterdir()), tmp_path / "lens.yaml"

    done = command("calibrate", "camera", *photographs, *bad, *ARGUMENTS, "--out", out)

    published = read_json(shared / "chessboard/expected.json")["camera"]["camera_matrix"]
    lens, result = load_calibration(out), json.loads(done.stdout)
    assert lens.matrix == pytest.approx(np.array(published), rel=0.01)
    assert (lens.width, lens.height) == (640, 480) and 0.05 < result["reprojection_rms_px"] < 0.4
    assert set(result["dropped"]) == set(map(str, bad)) and all(path.name in done.stderr for path in bad)
    assert yaml.safe_load(out.read_text())["projection_matrix"]["cols"] == 4
    assert_refused(
        command("calibrate", "camera", *photographs, *ARGUMENTS, "--out", out), "never overwritten"
    )


def test_a_bent_board_is_dropped():
    found = views(SPREAD[::2])
    found["3"].corners_px[:, :, 1] += 0.3 * (np.arange(9) - 4) ** 2
    fit = fit_lens(found, BOARD)
    assert list(fit.dropped) == ["3"] and fit.lens.matrix == pytest.approx(MATRIX, rel=0.01)


@pytest.mark.parametrize(
    ("poses", "message"),
    [
        (SPREAD[:5], "only 5 different views"),
        (SPREAD[:1] * 8, "only 1 different views"),
        ([((0, 0, 0), centre) for _, centre in SPREAD[::2]], "tilt it"),
        ([((20, 0, 0), centre) for _, centre in SPREAD[::2]], "too alike"),
    ],
)
def test_views_that_cannot_fix_a_lens_are_refused(poses, message):
    with pytest.raises(InputError, match=message):
        fit_lens(views(poses), BOARD)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["board.png", "--board", "10x7", "--square", 0.025], "counts the inner corners"),
        (["board.png", "--board", "nine", "--square", 0.025], "--board"),
        (["board.png", "--board", "9x6", "--square", 25], "in metres"),
        (["absent.png", *ARGUMENTS], "absent.png: no such file"),
        (ARGUMENTS, "either photographs"),
        (["--source", "sim", *ARGUMENTS], "a real device"),
    ],
)
def test_bad_input_writes_nothing(command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("board.png", picture(*SPREAD[5]))
    assert_refused(command("calibrate", "camera", *arguments, "--out", "lens.yaml"), message)
    assert not (tmp_path / "lens.yaml").exists()


def test_only_sharp_steady_new_views_are_picked():
    picker, level = ViewPicker(), ((0, 0, 0), (-0.14, 0, 0.5))
    sharp, blurred = (BoardView.find(picture(*level, blur_px), BOARD) for blur_px in (0.7, 3))
    assert "still" in picker.offer(sharp)
    assert "blurred" in picker.offer(blurred)
    assert picker.offer(sharp) is None
    assert "new place" in picker.offer(sharp)
    assert "left" not in picker.needs and "right edge" in picker.needs and "tilted sideways" in picker.needs


class Showing:
    problem = "it is unplugged"

    def __init__(self, pictures):
        self._pictures = pictures

    async def run(self, publish):
        for bgr in itertools.cycle(self._pictures):
            for _ in range(3):
                publish(Frame(0.0, 0, bgr))
                await asyncio.sleep(0.04)


@on_real_io
async def test_a_live_camera_is_calibrated(caplog):
    kept = await collect_views(Showing([picture(*pose) for pose in SPREAD]), BOARD, 60)
    assert len(kept) >= 15 and "Stopped" not in caplog.text
    assert fit_lens(dict(enumerate(kept)), BOARD).lens.matrix == pytest.approx(MATRIX, rel=0.01)


@on_real_io
async def test_a_silent_camera_says_why():
    with pytest.raises(NoAnswerError, match="unplugged"):
        await collect_views(Showing([]), BOARD, 0.1)
