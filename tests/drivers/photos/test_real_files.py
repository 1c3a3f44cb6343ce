import csv

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from drivers.photos import read_folder
from estimation.frames import rotation_matrix
from estimation.geodesy import LocalFrame


def attitudes(folder):
    """By name, each photograph's attitude as it says and as its marked ground points show."""
    with (folder / "ties.csv").open() as file:
        rows = list(csv.DictReader(file))
    for photo in read_folder(folder / "images")[0]:
        marks = [row for row in rows if row["image"] == photo.path.name]
        if len(marks) < 12:
            continue
        frame = LocalFrame(photo.lat_deg, photo.lon_deg)
        ground = [(*frame.to_local(float(m["reference_lat"]), float(m["reference_lon"])), 0) for m in marks]
        pixels = [(float(m["x_px"]), float(m["y_px"])) for m in marks]
        rays = (np.array(pixels) - np.array(photo.size_px) / 2) / photo.focal_px
        turn = cv2.solvePnP(np.array(ground), rays, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP)[1]
        said = Rotation.from_matrix(rotation_matrix(photo.ned_from_camera))
        yield photo.path.name, said, Rotation.from_rotvec(turn.ravel()).inv()


@pytest.mark.parametrize(
    ("name", "count", "camera", "share", "height_m", "stabilised"),
    [
        ("brighton_beach", 18, "DJI FC300S", 0.58, 40, True),
        ("seneca", 48, "Canon PowerShot ELPH 300 HS", 0.69, 70, False),
    ],
)
def test_every_real_photograph_is_read(shared, name, count, camera, share, height_m, stabilised):
    photos, left_out = read_folder(shared / "photos" / name / "images")
    assert (len(photos), left_out) == (count, {})
    assert [photo.path for photo in photos] == sorted(photo.path for photo in photos)
    for photo in photos:
        assert (photo.camera, photo.stabilised) == (camera, stabilised)
        assert photo.focal_px / photo.size_px[0] == pytest.approx(share, abs=0.01)
        assert photo.height_m == pytest.approx(height_m, rel=0.15)
    assert photos[0].read().shape[1::-1] == photos[0].size_px


def test_djis_attitude_fits_the_ground_but_for_the_six_it_wrote_reversed(shared):
    for name, said, shown in attitudes(shared / "photos/brighton_beach"):
        wrong_deg = 180 if "DJI_0024.JPG" <= name <= "DJI_0029.JPG" else 0
        assert np.degrees((said.inv() * shown).magnitude()) == pytest.approx(wrong_deg, abs=8)


def test_senseflys_heading_roll_and_pitch_have_the_grounds_signs(shared):
    _, said, shown = zip(*attitudes(shared / "photos/seneca"), strict=True)
    said, shown = Rotation.concatenate(said), Rotation.concatenate(shown)
    assert np.degrees((said.inv() * shown).magnitude()).max() < 25
    down_said, down_shown = said.inv().apply([0, 0, 1]), shown.inv().apply([0, 0, 1])
    for axis in (0, 1):
        assert np.corrcoef(down_said[:, axis], down_shown[:, axis])[0, 1] > 0.6
