import json

import cv2
import numpy as np
import pytest
import yaml

from drivers.vehicle import NoAnswerError
from estimation.inputs import InputError
from flightd._tools.calibrate.views import collect_views
from tests.support.boards import MATRIX, SPREAD, Showing, picture
from tests.support.commands import assert_refused
from tests.support.tools import on_real_io, read_json
from vision._view_picker import ViewPicker
from vision.calibration_file import load_calibration
from vision.chessboard import Board, BoardView, fit_lens

BOARD, ARGUMENTS = Board(9, 6, 0.025), ("--board", "9x6", "--square", 0.025)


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
    with pytest.raises(InputError, match="stopped"):
        fit_lens(found, BOARD, must_stop=iter([False, True]).__next__)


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


@on_real_io
async def test_a_live_camera_is_calibrated(caplog):
    kept = await collect_views(Showing([picture(*pose) for pose in SPREAD]), BOARD, 60)
    assert len(kept) >= 15 and "Stopped" not in caplog.text
    assert fit_lens(dict(enumerate(kept)), BOARD).lens.matrix == pytest.approx(MATRIX, rel=0.01)


@on_real_io
async def test_a_silent_camera_says_why():
    with pytest.raises(NoAnswerError, match="unplugged"):
        await collect_views(Showing([]), BOARD, 0.1)
