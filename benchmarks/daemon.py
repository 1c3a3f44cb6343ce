"""The whole daemon, by the clock, with the simulator in another process: `make bench-daemon`.

Frames are 640 by 480 at 30 Hz, as MJPEG over loopback. NAME arguments choose missions.
"""

import json
import logging
import os
import re
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks._harness import ROOT
from flightd.recorder import Recording
from flightd.sim.settings import SCENARIOS

_FLIGHTD = sys.executable, "-m", "flightd"
_MEASURED_S = 12.0
_IN_TRAIL = "sim.trainer.start={north_m=97, east_m=-22, height_m=57, heading_deg=77}"

# The scenario, the words in the log that begin the measurement, the topic that a frame ends in, and changes.
_MISSIONS = {
    "survey": ("survey", "Surveying", None, "sim.booted_s=45", "mission.height_m=12"),
    "hold": ("hold", "Holding over", "mission/pad", "vehicle.driver=mavlink"),
    "hold-mikrokopter": ("hold", "Holding over", "mission/pad"),
    "land": ("land", "Landing, ", "mission/pad", "mission.search_height_m=7"),
    "chase": ("chase-gimbal", "Following", "mission/tracks"),
    "formation": ("formation", "Hold: ", "vision/leader", _IN_TRAIL, "mission.start=operator"),
    "waypoints": ("waypoints", "Flying the mission", None),
}


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def _cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _latencies_s(recording: Recording, seen_on: str, span: tuple[float, float]) -> Iterator[float]:
    """From a frame's last byte to the first command written after the estimate that it went into.

    The recording is in the order of publication. Its clock counts whole milliseconds.
    """
    camera_s, steered = (
        recording.config["camera"]["latency_s"],
        recording.config["vehicle"]["driver"] != "mavlink",
    )
    arrivals: dict[str, list[float]] = {"seen": [], "asked": [], "tilted": []}
    for topic, fields in recording.messages():
        if topic == seen_on and span[0] < fields["t"] < span[1]:
            arrivals["seen"].append(fields["t"] + camera_s)
        elif topic in ("mission/velocity_target", "mission/wing_target"):
            arrivals["asked" if steered else "tilted"] += arrivals["seen"]
            arrivals["seen"] = []
        elif topic == "vehicle/thrust_target":
            arrivals["tilted"] += arrivals["asked"]
            arrivals["asked"] = []
        elif topic == "vehicle/bytes" and fields["outgoing"] and _is_setpoint(bytes.fromhex(fields["data"])):
            yield from (fields["t"] - arrival for arrival in arrivals["tilted"])
            arrivals["tilted"] = []


def _is_setpoint(data: bytes) -> bool:
    return data[7:10] in (b"\x52\0\0", b"\x54\0\0") if data[:1] == b"\xfd" else data[2:3] == b"b"


def _measure(folder: Path, scenario: str, words: str, seen_on: str | None, *changes: str) -> dict[str, float]:
    vehicle, camera, leader = _free_address(), _free_address(), _free_address()
    both = *changes, f"camera.calibration={SCENARIOS / 'trainer/camera.yaml'}", "recording.frames=false"
    served = (
        "sim.camera.rate_hz=30",
        *(f"sim.serve_{k}={v}" for k, v in {"vehicle": vehicle, "camera": camera, "leader": leader}.items()),
    )
    file, log = SCENARIOS / f"{scenario}.toml", folder / "flightd.log"
    serve = [*_FLIGHTD, "sim", file, "--serve", *(f"--set={key}" for key in (*both, *served))]
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        subprocess.Popen(serve, cwd=ROOT, stderr=subprocess.PIPE, text=True) as hardware,
    ):
        systemd.bind(str(folder / "notify"))
        systemd.settimeout(120)
        url = next(
            match[1] for line in hardware.stderr if (match := re.search(r"Serving on (\S+?)[,.] ", line))
        )
        real = [f"vehicle.url={url.replace('tcpin', 'tcp')}", f"web.bind={_free_address()}"]
        real += [f"camera.source={'none' if scenario == 'waypoints' else f'mjpeg:tcp:{camera}'}"]
        real += [f"leader.url=tcp:{leader}"] * (scenario == "formation")
        run = [*_FLIGHTD, "run", file, "--out", folder, *(f"--set={key}" for key in (*both, *real))]
        environment, began = (
            os.environ | {"NOTIFY_SOCKET": str(folder / "notify"), "XDG_STATE_HOME": str(folder)},
            time.monotonic(),
        )
        with subprocess.Popen(run, cwd=ROOT, env=environment, stderr=subprocess.DEVNULL) as daemon:
            try:
                while systemd.recv(256) != b"READY=1":
                    pass
                figures = {"ready_s": time.monotonic() - began}
                while words not in log.read_text():
                    if time.monotonic() - began > 240:
                        raise SystemExit(log.read_text())
                    if "mission.start=operator" in changes and "Launching" not in log.read_text():
                        daemon.send_signal(signal.SIGUSR1)
                    time.sleep(0.2)
                start, used_s = time.monotonic(), _cpu_s(daemon.pid)
                time.sleep(_MEASURED_S)
                figures["cpu_share"] = (_cpu_s(daemon.pid) - used_s) / _MEASURED_S
                figures["peak_mb"] = (
                    int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{daemon.pid}/status").read_text())[1])
                    / 1000
                )
            finally:
                daemon.kill()
                hardware.kill()
    recording, span = Recording(folder / "flight.mcap"), (start, start + _MEASURED_S - 2)
    looks = sum(
        topic == "vision/looked" and span[0] < fields["t"] < span[1] for topic, fields in recording.messages()
    )
    figures["frames_hz"] = looks / (span[1] - span[0])
    if seen_on is not None:
        waits_ms = [1000 * seconds for seconds in _latencies_s(recording, seen_on, span)]
        figures |= {
            "frames": len(waits_ms),
            "median_ms": statistics.median(waits_ms),
            "p99_ms": float(np.quantile(waits_ms, 0.99)),
        }
    return {name: round(value, 2) for name, value in figures.items()}


def main(names: list[str]) -> None:
    logging.disable()  # each recording ends with a kill
    for name in names or _MISSIONS:
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps({"mission": name} | _measure(Path(folder), *_MISSIONS[name])), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
