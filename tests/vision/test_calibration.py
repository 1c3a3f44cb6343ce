import cv2
import numpy as np
import pytest

from estimation.inputs import InputError
from flightd.sim.settings import NOMINAL_CALIBRATION
from tests.support.tools import read_json
from vision.calibration_file import load_calibration
from vision.camera import Calibration

TEXT = NOMINAL_CALIBRATION.read_text()


def real_calibrations(shared):
    expected = read_json(shared / "calibration/expected.json")
    files = next(value for value in expected.values() if isinstance(value, dict))
    assert len(files) == 6
    for name, values in files.items():
        yield load_calibration(shared / "calibration" / name, None if values["width"] else (640, 480)), values


def test_real_files_give_their_published_values(shared):
    for calibration, values in real_calibrations(shared):
        assert (calibration.width, calibration.height) == (values["width"] or 640, values["height"] or 480)
        np.testing.assert_allclose(calibration.matrix, values["camera_matrix"])
        np.testing.assert_allclose(calibration.distortion, values["distortion"])


def test_rays_of_real_lenses_project_back_to_their_pixels(shared):
    for lens, _ in real_calibrations(shared):
        pixels = np.random.default_rng(0).uniform(0, (lens.width, lens.height), (500, 2))
        pixels = np.array([pixel for pixel in pixels if lens.trusts(pixel[None])])
        back = cv2.projectPoints(lens.rays(pixels), np.zeros(3), np.zeros(3), lens.matrix, lens.distortion)[0]
        assert len(pixels) > 480
        np.testing.assert_allclose(back[:, 0], pixels, atol=0.05)


def test_a_fisheye_lens(tmp_path):
    path = tmp_path / "fisheye.yaml"
    path.write_text(
        TEXT.replace("plumb_bob", "equidistant").replace("cols: 5", "cols: 4").replace("0.0009, 0.0]", "0.0]")
    )
    lens, pixels = load_calibration(path), np.array([[5.0, 7.0], [400.0, 300.0]])
    back = cv2.fisheye.projectPoints(
        lens.rays(pixels)[:, None], np.zeros(3), np.zeros(3), lens.matrix, lens.distortion
    )
    np.testing.assert_allclose(back[0][:, 0], pixels, atol=0.01)


def test_corners_where_the_model_folds_back_are_not_trusted():
    lens = Calibration(
        640, 480, np.array([[400.0, 0, 320], [0, 400, 240], [0, 0, 1]]), np.array([-0.3, 0, 0, 0])
    )
    assert lens.trusts(np.array([[400.0, 300.0]])) and not lens.trusts(np.array([[0.0, 0.0]]))
    assert np.abs(lens.border_rays).max() <= 1.06  # the fold is at 1.054


def test_scaling_keeps_the_edges_of_the_view():
    lens = load_calibration(NOMINAL_CALIBRATION)
    np.testing.assert_allclose(lens.scaled_to(1280, 720).border_rays, lens.border_rays, atol=1e-6)


def test_another_shape_is_refused():
    with pytest.raises(InputError, match=r"640x360.*640x480"):
        load_calibration(NOMINAL_CALIBRATION).scaled_to(640, 480)


def test_a_file_with_no_size_is_refused(shared):
    with pytest.raises(InputError, match="calibration_size_px"):
        load_calibration(shared / "calibration/opencv_tutorial_camera_params.yml")


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("simulated", "blå").encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("500.0", "5e2").encode(),
        TEXT.replace(": 640", ': "640"').encode(),
    ],
)
def test_a_file_as_editors_save_it_reads_the_same(tmp_path, data):
    (tmp_path / "camera.yaml").write_bytes(data)
    lens = load_calibration(tmp_path / "camera.yaml")
    assert lens.width == 640 and np.array_equal(lens.matrix, load_calibration(NOMINAL_CALIBRATION).matrix)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("camera_matrix", "matrix", "camera_matrix is missing"),
        ("317.2", "317,2", "decimal points"),
        ("317.2", "nan", "not finite"),
        ("317.2", "left", "plain numbers"),
        ("317.2", "900", "optical centre"),
        ("500.0", "3.6", "millimetres"),
        ("plumb_bob", "omni", "distortion_model"),
        ("image_height: 360", "image_height: 360\nimage_height: 480", "line 4.*given twice"),
        ("  rows: 3", "  rows: 3: 3", "line 6"),
        (TEXT, "", "not a calibration"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, old, new, message):
    (tmp_path / "camera.yaml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=f"camera.yaml.*{message}"):
        load_calibration(tmp_path / "camera.yaml")
