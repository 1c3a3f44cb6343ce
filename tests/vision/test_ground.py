import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import box

from estimation.frames import quaternion_from_euler
from estimation.inputs import InputError
from estimation.state import Pose
from flightd.config import CameraConfig
from flightd.sim._lens import Lens
from flightd.sim._scenes.ice import Ground
from flightd.sim._world import Truth
from flightd.sim.settings import Ice, RenderedCamera
from vision.blobs import Blob, BlobSettings, find_blobs
from vision.camera import Calibration, Mount
from vision.ground import project_view, swath

PINHOLE = Calibration(640, 360, np.array([[500, 0, 319.5], [0, 500, 179.5], [0, 0, 1]]), np.zeros(5))
LEVEL = Pose(0.0, (0.0, 0.0, -20.0), (1.0, 0.0, 0.0, 0.0))


def test_the_top_of_the_picture_is_towards_the_nose():
    top_right = Blob((0, 0), 1, (((414.5, 74.5), (424.5, 74.5), (424.5, 84.5), (414.5, 84.5)),), False)
    (outline,) = project_view([top_right], PINHOLE, Mount(), LEVEL, 0.0).whole
    assert outline.centroid.coords[0] == pytest.approx((4.0, 4.0))
    assert outline.area == pytest.approx(0.4**2)


def test_swath_comes_from_the_calibration_and_the_mount():
    assert swath(PINHOLE, Mount(), 20).width_m == pytest.approx(25.6)
    assert swath(PINHOLE, Mount(yaw_deg=90), 20).width_m == pytest.approx(14.4)
    with pytest.raises(InputError, match=r"camera\.mount"):
        swath(PINHOLE, Mount(pitch_deg=-20), 20)


def test_a_wide_lens_sees_only_as_far_as_can_be_trusted():
    wide = Calibration(640, 360, np.array([[120, 0, 319.5], [0, 120, 179.5], [0, 0, 1]]), np.zeros(5))
    banked = Pose(0.0, LEVEL.position_ned, quaternion_from_euler(math.radians(30), 0, 0))  # the horizon shows
    sky = Blob((0, 0), 1, (((5, 170), (15, 170), (15, 180), (5, 180)),), False)
    view = project_view([sky], wide, Mount(), banked, 0.0)
    assert view.footprint.bounds[1] == pytest.approx(-20 * math.sqrt(3), abs=0.1)
    assert view.whole == () and not view.footprint.intersects(view.cut[0])


def test_a_view_of_the_horizon_or_from_below_is_not_used():
    banked = Pose(0.0, LEVEL.position_ned, quaternion_from_euler(math.radians(65), 0, 0))
    assert project_view([], PINHOLE, Mount(), banked, 0.0) is None
    assert project_view([], PINHOLE, Mount(), LEVEL, -25.0) is None


@pytest.fixture(scope="module")
def rendered():
    mount = Mount(roll_deg=10, pitch_deg=-80, yaw_deg=30, position_frd_m=(0.3, -0.2, 0.1))
    camera, rng = CameraConfig(source="sim", mount=mount), np.random.default_rng(0)
    exact = RenderedCamera(mount_error_deg=0, focal_error=0, glints_per_frame=0)
    ground = Ground(
        box(-15, -15, 15, 15), Ice(floes=40, smallest_m2=2, largest_m2=6, sheets=0), 14, 0.03, rng
    )
    return camera, Lens(camera, exact, rng), ground


@given(st.floats(-0.2, 0.2), st.floats(-0.2, 0.2), st.floats(-3, 3))
def test_rendered_floes_go_back_where_they_lie(rendered, roll, pitch, yaw):
    """The renderer shares no geometry with the projection, so a wrong sign cannot cancel."""
    (camera, lens, ground), place = rendered, (1.0, -2.0, -18.0)
    blobs = find_blobs(
        lens.render(ground.paint, Truth(0, place, (0, 0, 0), (roll, pitch, yaw), (0, 0, 0))), BlobSettings()
    )
    view = project_view(
        blobs, camera.lens, camera.mount, Pose(0, place, quaternion_from_euler(roll, pitch, yaw)), 0
    )
    assert view.whole
    for outline in view.whole:
        floe = min(ground.objects, key=outline.centroid.distance)
        assert outline.centroid.distance(floe.centroid) < 0.03
        assert outline.area == pytest.approx(floe.area, rel=0.05)
