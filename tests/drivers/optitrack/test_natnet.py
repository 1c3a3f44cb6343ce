"""Against captures from real Motive servers, with values by other people's decoders."""

import contextlib
import json
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.optitrack import natnet
from drivers.optitrack.natnet import Echo, MocapFrame, Models, NatNetError, ServerInfo, VersionError
from tests.support.tools import flightd, json_lines, read_json

LAYOUTS = [
    {(2, 5)},
    {(2, 6)},
    {(2, 7), (2, 8)},
    {(2, 9), (2, 10)},
    {(2, 11)},
    {(3, 0), (3, 1), (4, 0)},
    {(4, 1), (4, 2), (4, 3)},
]


def captures(shared, pattern="*"):
    paths = sorted(shared.glob(f"natnet/v{pattern}.bin"))
    assert paths
    for path in paths:
        about = read_json(path.with_suffix(".json"))
        yield path.read_bytes(), tuple(about["natnet_version"]), about["expected"]


def assert_bodies(bodies, expected):
    for body, wanted in zip(bodies, expected, strict=True):
        assert (body.id, body.tracking_valid) == (wanted["id"], wanted["tracking_valid"])
        numbers = [*wanted["position_m"], *wanted["quaternion_xyzw"], wanted["mean_error_m"]]
        assert [*body.position_m, *body.quaternion_xyzw, body.mean_error_m] == pytest.approx(
            numbers, nan_ok=True
        )


def assert_message(message, expected):
    if "frame_number" in expected:
        assert (message.frame_number, message.marker_sets) == (
            expected["frame_number"],
            expected["marker_sets"],
        )
        assert_bodies(message.rigid_bodies, expected["rigid_bodies"])
        for skeleton in expected["skeletons"]:
            assert_bodies(message.skeletons[skeleton["id"]], skeleton["bones"])
        assert (message.labelled_markers, message.timestamp_s) == (
            expected["labeled_marker_count"],
            expected["timestamp_s"],
        )
        assert message.mid_exposure_ticks == expected.get("mid_exposure_ticks")
        assert message.transmit_ticks == expected.get("transmit_ticks")
        assert message.models_changed == bool(expected["tracked_models_changed"])
    elif "dataset_count" in expected:
        names = [
            {item["id"]: item["name"] for item in expected[kind]} for kind in ("rigid_bodies", "skeletons")
        ]
        assert message == Models(*names, expected["marker_sets"], expected["cameras"])
    elif "app_name" in expected:
        versions = tuple(expected["app_version"]), tuple(expected["natnet_version"][:2])
        rest = (expected.get(key) for key in ("clock_hz", "data_port", "multicast", "multicast_group"))
        assert message == ServerInfo(expected["app_name"], *versions, *rest)
    else:
        assert message == (Echo(expected["request_timestamp"]) if expected["message_id"] == 13 else None)


def test_every_capture(shared):
    for data, version, expected in captures(shared):
        assert_message(natnet.decode(data, version), expected)


def test_a_whole_session(shared):
    lines = (shared / "natnet/v3.0_session_part1.jsonl").read_text().splitlines()
    for line, expected in zip(
        lines, read_json(shared / "natnet/v3.0_session_part1.json")["expected"], strict=True
    ):
        assert_message(natnet.decode(bytes.fromhex(json.loads(line)["hex"]), (3, 0)), expected)


def test_a_frame_fits_no_version_but_its_own(shared):
    for data, version, _ in captures(shared, "*frame*"):
        for other in set().union(*(layout for layout in LAYOUTS if version not in layout)):
            with pytest.raises(
                VersionError, match=r"version {}.{} does not fit.*layout of \d".format(*other)
            ):
                natnet.decode(data, other)


def test_a_datagram_cut_anywhere_is_not_blamed_on_the_version(shared):
    for data, version, _ in captures(shared):
        for size in range(0, len(data), 7):
            with pytest.raises(NatNetError) as caught:
                natnet.decode(data[:size], version)
            assert not isinstance(caught.value, VersionError)


@given(st.data())
def test_damage_gives_a_message_or_a_refusal_and_nothing_else(shared, source):
    data, version, _ = source.draw(st.sampled_from(list(captures(shared))))
    at = source.draw(st.integers(0, min(len(data), 400)))
    with contextlib.suppress(NatNetError):
        message = natnet.decode(
            data[:at] + source.draw(st.binary(min_size=4, max_size=4)) + data[at + 4 :], version
        )
        assert isinstance(message, MocapFrame | Models | ServerInfo | Echo | None)


def test_assets_plates_and_devices_are_stepped_over():
    """No capture has any, so this frame follows the vendor's sample code."""

    def section(*items):
        return struct.pack("<ii", len(items), sum(map(len, items))) + b"".join(items)

    body = struct.pack("<i8fH", 9, 1, 2, 3, 0, 0, 0, 1, 0.5, 1)
    asset = struct.pack("<ii", 1, 1) + body + struct.pack("<i", 2) + bytes(52)
    channels = struct.pack("<iii2fif", 4, 2, 2, 0.1, 0.2, 1, 0.3)
    sections = (
        section() * 2
        + section(body)
        + section()
        + section(asset)
        + section(bytes(26))
        + section(channels) * 2
    )
    payload = struct.pack("<i", 8) + sections + bytes(48) + b"\x02\0" + bytes(4)
    frame = natnet.decode(struct.pack("<HH", 7, len(payload)) + payload, (4, 3))
    assert [b.position_m for b in frame.rigid_bodies] == [(1, 2, 3)] and frame.models_changed


def test_versions_are_pairs():
    assert natnet.parse_version("2.10") > natnet.parse_version("2.9.0.0")
    with pytest.raises(ValueError, match=r"from 2\.5 to 4\.3"):
        natnet.parse_version("2.1")


def test_the_command_prints_frames_as_streamed(shared):
    path = shared / "natnet/v4.1_frame_b.bin"
    (line,) = json_lines(flightd("decode", "natnet", path, "--natnet-version", "4.1").stdout)
    assert line["rigid_bodies"] == read_json(path.with_suffix(".json"))["expected"]["rigid_bodies"]
    assert (
        len(json_lines(flightd("decode", "natnet", shared / "natnet/v3.0_session_part1.jsonl").stdout)) == 345
    )

    wrong = flightd("decode", "natnet", path, "--natnet-version", "3.0")
    assert (
        (wrong.returncode, wrong.stdout) == (2, "")
        and "3.0 does not fit" in wrong.stderr
        and "4.1" in wrong.stderr
    )
