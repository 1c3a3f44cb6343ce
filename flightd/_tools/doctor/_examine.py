"""The order of the checks, and those that need no device."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

from estimation.inputs import InputError
from flightd._preflight import check_disk
from flightd._preflight._judging import judged
from flightd._tools.doctor._devices import check_camera, check_gamepad, check_mocap
from flightd._tools.doctor._model import check_model
from flightd._tools.doctor._vehicle import check_vehicle
from flightd.config import Config, load_config, read_config
from flightd.topics import Finding, Verdict
from flightd.web._ground._sources import check_ground


async def examine(path: Path, overrides: Sequence[str], out: Path | None) -> list[Finding]:
    """Raises `InputError` only if the config cannot be read at all. `out` is where the run will go."""
    config = read_config(path, overrides)
    files = _check_files(path, overrides, config)
    devices = await asyncio.gather(
        check_vehicle(config), check_mocap(config), check_gamepad(config), check_camera(config)
    )
    return [
        *files,
        *(finding for findings in devices for finding in findings),
        *check_model(config),  # last, or it would slow the devices whose rates are measured
        check_disk(out or Path("runs")),
    ]


def _check_files(path: Path, overrides: Sequence[str], config: Config) -> list[Finding]:
    findings = []
    if config.camera.source != "none":
        try:
            lens = config.camera.lens
        except InputError as error:
            remedy = f"{error} `flightd calibrate camera` makes one. The config is checked no further."
            return [Finding(Verdict.FAIL, "calibration", remedy)]
        found = f"for {lens.width}x{lens.height}, with a focal length of {lens.matrix[0, 0]:.0f} px"
        findings.append(Finding(Verdict.OK, "calibration", found))
    try:
        check_ground(load_config(path, overrides))
    except InputError as error:
        return [Finding(Verdict.FAIL, "config", str(error)), *findings]
    found = f"{config.mission.kind} by {config.vehicle.driver}, with mission.start = {config.mission.start!r}"
    unattended = config.start == "auto" and config.vehicle.url != "sim"
    remedy = 'it will take off by itself, so use "operator" for first flights'
    return [judged("config", found, not unattended, remedy, Verdict.WARN), *findings]
