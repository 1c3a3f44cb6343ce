"""The calibration that was kept on the page. It lies in the state folder; the user's files are only read."""

import hashlib
import json
import logging
import os
from collections.abc import Callable
from pathlib import Path

from estimation.inputs import InputError, read_bytes
from estimation.inputs._syntax import MAX_MB
from flightd._tables.vision import CameraConfig, UncalibratedCamera
from flightd.config import Config, revised_config
from flightd.recorder._files import state_folder, write_atomically
from vision.calibration_file import calibration_text
from vision.camera import Calibration

_log = logging.getLogger(__name__)


class Lenses:
    """Which calibration the flights get. `config` is as it was read from `path`, and not yet checked.

    The kept file is named for the config, its camera and its own calibration. So once any of those is edited,
    the config's own wins. Every method blocks, and raises `InputError`.
    """

    def __init__(self, config: Config, path: Path) -> None:
        self.on_change: Callable[[CameraConfig], None] = lambda camera: None
        self.problem: str | None = None  # why what was kept is not in use
        self._config, self._path = config, path
        self.file = state_folder().absolute() / f"lens-{_digest(config.camera, path)}.yaml"
        self.own = self.camera = _awaiting(config)

    def first_config(self) -> Config:
        """Checked, and with the calibration that was kept if that still fits."""
        if os.path.lexists(self.file):
            try:
                config = revised_config(self._config, camera=self._kept(self.file))
            except InputError as error:
                self.problem = f"The calibration that was kept cannot be used: {error}"
                _log.warning("%s", self.problem)
            else:
                _log.info("The calibration is the one kept on the page, %s", self.file)
                self.camera = config.camera
                return config
        try:
            return revised_config(self._config, camera=self.own)
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from error

    def keep(self, lens: Calibration, config: Config) -> CameraConfig:
        """It is refused if the mission in `config` could not be flown with it."""
        trial = self.file.with_suffix(".trial")
        try:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(trial, text := calibration_text(lens).encode())
            try:
                revised_config(config, camera=self._kept(trial))
            finally:
                trial.unlink()
            write_atomically(self.file, text)
        except OSError as error:
            raise InputError(f"{self.file} cannot be written ({error.strerror}). Download it.") from error
        _log.info("The calibration is now the one kept on the page, %s", self.file)
        return self._kept(self.file)

    def give_up(self, config: Config) -> CameraConfig:
        """Go back to the config's own. The kept file is only put aside."""
        revised_config(config, camera=self.own)
        try:
            aside = self.file.replace(self.file.with_suffix(".unused.yaml"))
        except FileNotFoundError:
            return self.own
        except OSError as error:
            raise InputError(f"{self.file} cannot be put aside ({error.strerror}).") from error
        _log.info("The calibration is the config's own again. The one that was kept is now %s", aside)
        return self.own

    def use(self, camera: CameraConfig) -> None:
        """Call it on the event loop, with what `keep` or `give_up` returned."""
        self.camera, self.problem = camera, None
        self.on_change(camera)

    def _kept(self, file: Path) -> CameraConfig:
        keys = _keys(self._config.camera) | {"calibration": file, "calibration_size_px": None}
        camera = CameraConfig.model_validate(keys)
        _ = camera.lens  # now, since the file may be replaced while this camera is still in use
        return camera


def _awaiting(config: Config) -> CameraConfig:
    """A calibration that is not there yet is no error, if there is a page on which to make it."""
    camera = config.camera
    absent = camera.calibration is None or not os.path.lexists(camera.calibration)
    if absent and config.web.address is not None and camera.source not in ("sim", "none"):
        if camera.calibration is not None:
            _log.warning("camera.calibration: there is no file %s", camera.calibration)
        return UncalibratedCamera.model_validate(_keys(camera) | {"calibration": None})
    return camera


def _keys(camera: CameraConfig) -> dict[str, object]:
    return {key: getattr(camera, key) for key in camera.model_fields_set}


def _digest(camera: CameraConfig, path: Path) -> str:
    """Of what decides the lens. The latency and the mount are measured afterwards, and change nothing."""
    try:
        own = b"" if camera.calibration is None else read_bytes(camera.calibration, max_mb=MAX_MB)
    except InputError:
        own = b""
    keys = [str(path.absolute()), camera.source, camera.size_px, camera.calibration_size_px]
    return hashlib.sha256(json.dumps(keys).encode() + own).hexdigest()[:16]
