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
    {(4, 1), (4, 2), (4, 3), (4, 4)},
    {(4, 5), (4, 6)},
]
SUFFIX = 54  # the bytes that follow the sections, from 4.1


def captures(shared, pattern="*"):
    paths = sorted(shared.glob(f"natnet/v{pattern}.bin"))
    assert paths
    for path in paths:
        about = read_json(path.with_suffix(".json"))
        yield path.read_bytes(), tuple(about["natnet_version"]), about["expected"]


def datagram(kind, payload):
    return struct.pack("<HH", kind, len(payload)) + payload


def section(*items):
    return struct.pack("<ii", len(items), sum(map(len, items))) + b"".join(items)


def spliced(frame, extra, before_end=SUFFIX):
    return datagram(7, frame[4:-before_end] + extra + frame[-before_end:])


IMUS_AND_PINS = section(bytes(range(34)), bytes(34)) + section(struct.pack("<ib3h", 5, 3, 1, 0, 1))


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
    frame = natnet.decode(datagram(7, payload), (4, 3))
    assert [b.position_m for b in frame.rigid_bodies] == [(1, 2, 3)] and frame.models_changed


@pytest.mark.parametrize(
    ("version", "extra"),
    [
        ((4, 4), b""),
        ((4, 5), section() * 2),
        ((4, 5), IMUS_AND_PINS),
        ((4, 6), IMUS_AND_PINS),
        ((4, 6), IMUS_AND_PINS + section(b"new")),
        ((5, 0), IMUS_AND_PINS + section() + section(bytes(SUFFIX), b"newer")),
    ],
    ids=["4.4", "4.5 empty", "4.5", "4.6 unchanged", "4.6", "5.0"],
)
def test_sections_after_the_devices_are_stepped_over(shared, version, extra):
    """No capture is later than 4.1, so the sections are put into those."""
    for data, _, expected in captures(shared, "4.1_frame*"):
        assert_message(natnet.decode(spliced(data, extra), version), expected)


def test_a_later_version_may_put_a_section_anywhere_after_the_skeletons():
    """That is where 4.1 put its assets."""
    body = struct.pack("<i8fH", 9, 1, 2, 3, 0, 0, 0, 1, 0.5, 1)
    known = [section(), section(), section(body), *[section()] * 7]
    for at in range(4, len(known)):
        sections = b"".join([*known[:at], section(b"new"), *known[at:]])
        frame = natnet.decode(datagram(7, bytes(4) + sections + bytes(SUFFIX)), (4, 6))
        assert [b.position_m for b in frame.rigid_bodies] == [(1, 2, 3)]


def test_any_other_change_is_refused_and_not_guessed_at(shared):
    for data, _, _ in captures(shared, "4.1_frame*"):
        frame = spliced(data, IMUS_AND_PINS)
        for version, changed in [
            ((4, 5), spliced(frame, section())),
            ((4, 6), spliced(frame, struct.pack("<ii", 1, 4))),  # a section with less than it declares
            ((4, 6), spliced(frame, struct.pack("<ii", 0, 4) + b"junk")),
            *(((4, 6), spliced(frame, bytes(size), before_end=6)) for size in range(1, 25)),  # a new field
        ]:
            with pytest.raises(VersionError):
                natnet.decode(changed, version)


def test_names_are_read_whatever_else_the_definitions_gain():
    """4.2 put a field into the middle of a rigid body, and 4.5 added three kinds."""
    unknown = b"\xff" * 50
    items = [
        (7, b"tag\0" + struct.pack("<i?i", 1, True, 3)),
        (40, unknown),
        (0, b"all\0" + struct.pack("<i", 2) + b"a\0b\0" + unknown),
        (1, b"drone\0" + struct.pack("<i", 3) + unknown),
        (2, b"actor\0" + struct.pack("<i", 4) + unknown),
        (3, unknown),
        (4, unknown),
        (5, b"Prime\0" + unknown),
    ]
    payload = struct.pack("<i", len(items)) + b"".join(struct.pack("<ii", k, len(i)) + i for k, i in items)
    models = Models({3: "drone"}, {4: "actor"}, {"all": 2}, ["Prime"])
    assert natnet.decode(datagram(5, payload), (4, 6)) == models


def test_versions_are_pairs():
    assert natnet.parse_version("2.10") > natnet.parse_version("2.9.0.0")
    assert [natnet.parse_version(text) for text in ("4.4", "4.5.0.0", "4.10")] == [(4, 4), (4, 5), (4, 10)]
    for text in ("2.1", "45"):
        with pytest.raises(ValueError, match=r"from 2\.5 to 4\.x"):
            natnet.parse_version(text)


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
