"""The check of the user's model: what it is, and whether this computer runs it fast enough."""

import time

import numpy as np

from estimation.inputs import InputError
from flightd._perception._lagging import SLOWEST_S
from flightd._preflight._judging import judged
from flightd.config import Config
from flightd.missions.survey._looking import too_slow
from flightd.topics import Finding, Verdict
from vision._objects import ObjectFinder


def check_model(config: Config) -> list[Finding]:
    if config.detector.model is None:
        return []
    try:
        finder, lens = ObjectFinder(config.detector), config.camera.lens
    except InputError:  # the config and the calibration have lines of their own
        return []
    width, height = config.camera.size_px or (lens.width, lens.height)
    began = time.monotonic()
    finder.find(np.zeros((height, width, 3), np.uint8))
    look_s = time.monotonic() - began
    found = f"{finder}; {look_s:.2g} s a frame"
    if look_s > SLOWEST_S:
        return [Finding(Verdict.FAIL, "model", f"{found}; use a smaller model, or fewer tiles")]
    remedy = too_slow(config, look_s)
    return [judged("model", found, remedy is None, remedy or "", Verdict.WARN)]
