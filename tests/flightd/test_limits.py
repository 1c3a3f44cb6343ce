"""Past a limit comes a clear refusal, in a process with little memory to spare."""

import json
import math
import struct
import subprocess
import sys
import zipfile

import pytest
import zstandard

from tests.support import plans
from tests.support.tools import ROOT

# Prints the outcome of each command. The limit on CPU time only turns a hang into a failure.
CAPPED = """
import contextlib, io, json, resource, sys
import flightd.config, flightd._tools.export
from flightd.cli import run_cli

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (250 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
for sys.argv[1:] in json.loads(sys.argv[1]):
    with contextlib.redirect_stderr(said := io.StringIO()), contextlib.redirect_stdout(said):
        try:
            run_cli()
        except BaseException as end:
            print(repr(end))
    print(json.dumps(said.getvalue()))
"""
SIM = '[vehicle]\nurl = "sim"\n[camera]\nsource = "sim"\n'
SQUARE = "area_m = [[0, 0], [90, 0], [90, 90], [0, 90]]\n"
LARGE = f'{SIM}[limits]\ndistance_m = 12000\n[mission]\narea_file = "215.poly"\n'
LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)) + "K: *a40"


def ragged(area_m2, vertices):
    radius_deg = math.sqrt(area_m2 / math.pi) / 111_320 * 0.9995
    angles = [math.tau * n / vertices for n in range(vertices)]
    radii = [radius_deg * (1 + 0.04 * math.sin(9 * a) + 0.01 * math.sin(200 * a)) for a in angles]
    return [(r * math.cos(a), 30 + r * math.sin(a)) for a, r in zip(angles, radii, strict=True)]


def kmz_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a.kml", "w") as kml,
    ):
        for _ in range(300):
            kml.write(bytes(1 << 20))


def recording_with(chunk, declared, stored):
    start = (data := (ROOT / "tests/flightd/format-1.mcap").read_bytes()).index(b"\4\0\0\0zstd") - 37
    body = struct.pack("<QQQII4sQ", 0, 0, declared, 0, 4, b"zstd", stored) + chunk
    return data[:start] + struct.pack("<BQ", 6, len(body)) + body


def zstd_bomb():
    packer = zstandard.ZstdCompressor(1).compressobj(size=400 << 20)
    chunk = b"".join(packer.compress(bytes(1 << 20)) for _ in range(400)) + packer.flush()
    return recording_with(chunk, 100, len(chunk))


def circles(count, radius_m):
    return plans.wpl(*(plans.row(5004, radius_m, at=(47 + n / 1e3, 8)) for n in range(count)))


FILES = {  # name: what it holds, and what is said of it
    "bomb.kmz": (kmz_bomb, "unpacked, it holds more than 16 MB"),
    "endless.plan": (lambda path: path.symlink_to("/dev/zero"), "more than 16 MB"),
    "lists.plan": (lambda: "[" + "[]," * 5_000_000 + "0]", "more than 2000000 values"),
    "lines.poly": (lambda: "1\n" * 4_000_000, "more than 200000 lines"),
    "cells.poly": (lambda: "1.234 " * 1_000_000, "line 1: it is over 10000 characters"),
    "line.kml": (
        lambda: plans.kml(f"<LineString><coordinates>{'1,2 ' * 3_000_000}</coordinates></LineString>"),
        "more than 10000 vertices",
    ),
    "defaults.kml": (lambda: '<!DOCTYPE kml [<!ATTLIST a b CDATA "c">]><kml/>', "Remove the DOCTYPE"),
    "zones.geojson": (
        lambda: plans.geojson(*[plans.feature("Polygon", [plans.lon_lat(ragged(1e6, 3000))])] * 5),
        "feature 4: more than 10000 vertices",
    ),
    "long.waypoints": (lambda: plans.wpl(*[plans.waypoint(0)] * 10_001), "more than 10000 items"),
    "wide.waypoints": (lambda: circles(11, 1e6), "radii add up to over 10000 km"),
    "endless.toml": (lambda path: path.symlink_to("/dev/zero"), "more than 4 MB"),
    "nested.toml": (lambda: "a = " + "[" * 5000, "nested more than 64 deep"),
    "dotted.toml": (lambda: "a." * 100_000 + "a = 1", "nested more than 64 deep"),
    "digits.toml": (lambda: "a = 0x" + "f" * 5000, "over 100 digits"),
    "nested.yaml": (lambda: "K: " + "[" * 100, "nested more than 64 deep"),
    "aliases.yaml": (lambda: LAUGHS, "more than 100000 values"),
    "corners.toml": (
        lambda: f"{SIM}[mission]\narea_m = {[[n, n * n] for n in range(10_002)]}",
        "10000 corners",
    ),
    "points.toml": (
        lambda: f'{SIM}[mission]\nkind = "waypoints"\npoints_m = {[[1, 1, 9]] * 10_001}',
        "at most 10000 items",
    ),
    "fence.toml": (
        lambda: f'{SIM}[mission]\nkind = "waypoints"\nfile = "masts.txt"\n',
        "more than 25000 vertices",
    ),
    "lanes.toml": (
        lambda: f"{SIM}[map]\ncell_m = 1\n[mission]\n{SQUARE}height_m = 0.001",
        "more than 10000 lanes",
    ),
    "cells.toml": (lambda: f"{SIM}[map]\ncell_m = 0.001\n[mission]\n{SQUARE}", "Give 0.004 or more"),
    "low.toml": (lambda: LARGE, "is 215 km², and a map in cells of 0.05 m can hold 12.5 km²"),
}
READ = {  # these are within the limits, or give what they can
    "high.toml": (lambda: f"{LARGE}height_m = 100", "high.toml"),
    "bomb.mcap": (zstd_bomb, "cut short or damaged"),
    "length.mcap": (lambda: recording_with(b"", 0, 1 << 40), "cut short or damaged"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder, commands = tmp_path_factory.mktemp("limits"), []
    (folder / "215.poly").write_text(plans.poly(ragged(215e6, 5000)))
    (folder / "masts.txt").write_text(circles(1000, 5))
    for name, (make, _) in (FILES | READ).items():
        path = folder / name
        if make.__code__.co_argcount:
            make(path)
        else:
            path.write_bytes(data if isinstance(data := make(), bytes) else data.encode())
        command = {
            ".toml": ["check", path],
            ".yaml": ["check", ROOT / "flightd.toml", "--set", f"camera.calibration={path}"],
            ".mcap": ["export", path, "--out", folder / path.stem],
        }
        commands.append(command.get(path.suffix, ["plan", path]))
    arguments = [sys.executable, "-c", CAPPED, json.dumps(commands, default=str)]
    lines = subprocess.run(arguments, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    return dict(zip(FILES | READ, map(json.loads, lines), strict=True))


def test_past_each_limit_comes_one_clear_line(outcomes):
    for name, (_, cause) in FILES.items():
        assert cause in outcomes[name] and outcomes[name].splitlines()[1:] == ["SystemExit(2)"], name


def test_215_square_kilometres_from_100_m_and_swollen_recordings_take_little_memory(outcomes):
    for name, (_, said) in READ.items():
        assert said in outcomes[name] and outcomes[name].endswith("SystemExit(0)\n"), name
