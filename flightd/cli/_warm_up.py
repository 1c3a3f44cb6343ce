"""`warm-up`: fills Numba's cache, so that no start has to wait for the compiler."""

import sys


def warm_up() -> None:
    """Compile every kernel into the cache. Run it after an install, as the user who will fly."""
    print("Compiling the kernels. The first time, this takes a minute or more.", file=sys.stderr)
    import numpy as np

    from control._screen import Screen
    from drivers.mavlink.codec import Decoder
    from estimation.formation import WingFilter, WingFilterSettings
    from estimation.navigation import NavigationFilter, NavigationSettings
    from estimation.object_map import MapSettings, ObjectMap
    from vision import _follow, blobs, floes, led_pose
    from vision._alignment import features
    from vision.camera import Calibration, Mount
    from vision.pad import Pad
    from vision.pad_finder import PadFinder

    blobs.warm_up()
    floes.warm_up()
    led_pose.warm_up()
    features.warm_up()
    _follow.warm_up()
    Screen(np.array([[0.0, 0.0, 1.0, 1.0]]), np.eye(2)).may_see(np.zeros(2), np.eye(2))
    # Each of these loads its kernels when it is made.
    Decoder()
    NavigationFilter(NavigationSettings())
    ObjectMap(MapSettings(), height_m=1.0)
    WingFilter(WingFilterSettings())
    PadFinder(Pad(), Calibration(640, 480, np.diag([500.0, 500.0, 1.0]), np.zeros(5)), Mount())
