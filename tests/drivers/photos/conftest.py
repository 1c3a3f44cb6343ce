import cv2
import numpy as np
import pytest

from tests.support.photos import write_photo


@pytest.fixture(scope="session")
def scene():
    coarse = np.random.default_rng(0).integers(0, 256, (15, 20, 3), np.uint8)
    return cv2.resize(coarse, (400, 300), interpolation=cv2.INTER_CUBIC)


@pytest.fixture
def write(tmp_path, scene):
    def write(name="a.jpg", bgr=scene, lat=46.5, lon=-91.25, altitude_m=200.0, **more):
        return write_photo(tmp_path / name, bgr, lat, lon, altitude_m=altitude_m, **more)

    return write
