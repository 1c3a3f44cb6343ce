"""Against captures from real drones, with values by other people's decoders."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.ardrone import at, navdata
from drivers.ardrone.navdata import Flag, NavdataError
from drivers.ardrone.pave import Decoder, Splitter
from flightd.sim._ardrone.video import PaveEncoder
from tests.support.tools import flightd, json_lines, read_json


def captures(shared, pattern):
    paths = sorted(shared.glob(f"ardrone/{pattern}.bin"))
    assert paths
    return [(path, read_json(path.with_suffix(".json"))["expected"]) for path in paths]


def sealed(body):
    return body + b"\xff\xff\x08\0" + sum(body).to_bytes(4, "little")


HEADER = bytes.fromhex("88776655 01000000 05000000 00000000")


def test_at_commands_are_another_encoder_s_bytes(shared):
    commands = [
        *(at.ref(fly=False), at.ref(fly=True), at.ref(fly=False, toggle_emergency=True)),
        *(at.HOVER, at.move(0, -0.8, -0.0, 0), at.move(0.25, 0.5, -7, 1), at.FLAT_TRIM, at.CLEAR_WATCHDOG),
        *(at.config("general:navdata_demo", True), at.CLEAR_ACK),
        *(("CONFIG_IDS", "0a1b2c3d", "11223344", "deadbeef"), at.config("video:video_channel", 1)),
    ]
    expected = [
        vector["wire"].encode() for vector in read_json(shared / "ardrone/at_commands.json")["vectors"]
    ]
    assert list(map(at.Encoder().encode, commands)) == expected


def test_real_navdata(shared):
    for path, expected in captures(shared, "navdata_*"):
        packet, demo = navdata.decode(path.read_bytes()), expected["demo"]
        assert (packet.state, packet.sequence) == (expected["state"], expected["sequence"])
        assert list(map(list, packet.blocks)) == expected["options_tag_size"]
        bits = expected["state_bits"]
        assert (Flag.FLYING in packet.state, Flag.BOOTSTRAP in packet.state) == (
            bits["flying"],
            bits["navdataBootstrap"],
        )
        if demo is None:
            assert packet.demo is None
            continue
        assert (packet.demo.stage << 16, packet.demo.battery_percent) == (
            demo["ctrl_state"],
            demo["battery_percent"],
        )
        degrees = [demo[f"{angle}_mdeg"] / 1000 for angle in ("phi", "theta", "psi")]
        assert list(map(math.degrees, packet.demo.roll_pitch_yaw)) == pytest.approx(degrees)
        millimetres = [demo[key] for key in ("altitude_mm", "vx_mm_s", "vy_mm_s", "vz_mm_s")]
        assert 1000 * np.array([packet.demo.altitude_m, *packet.demo.velocity_m_s]) == pytest.approx(
            millimetres
        )
        if time_ms := expected["other_blocks_as_node_ar_drone_reports"].get("time"):
            assert packet.time_s * 1000 == pytest.approx(time_ms)


def test_navdata_cut_anywhere_or_with_any_byte_changed_is_refused(shared):
    data = (shared / "ardrone/navdata_demo_flying.bin").read_bytes()
    for size in range(len(data)):
        for damaged in (data[:size], data[:size] + bytes([data[size] ^ 0x10]) + data[size + 1 :]):
            with pytest.raises(NavdataError):
                navdata.decode(damaged)


def test_unknown_blocks_are_stepped_over_and_impossible_ones_refused():
    assert navdata.decode(sealed(HEADER + b"\x63\0\x06\0ab")).blocks == ((99, 6), (0xFFFF, 8))
    for block in (b"\x63\0\0\0", b"\0\0\x08\0abcd"):
        with pytest.raises(NavdataError):
            navdata.decode(sealed(HEADER + block))


def test_the_commands_print_the_captures(shared):
    files = captures(shared, "navdata_*")
    lines = json_lines(flightd("decode", "ardrone-navdata", *(path for path, _ in files)).stdout)
    assert [line["flying"] for line in lines] == [bool(expected["state"] & 1) for _, expected in files]
    assert [(line["battery_percent"], line["altitude_m"]) for line in lines[:2]] == [
        (None, None),
        (76, 0.534),
    ]
    for path, expected in captures(shared, "pave_*"):
        lines, count = (
            json_lines(flightd("decode", "ardrone-video", path).stdout),
            int(expected["h264"]["nb_read_frames"]),
        )
        assert [line["frame_number"] for line in lines] == [
            f["frame_number"] for f in expected["frames"][-count:]
        ]
        assert {(line["width"], line["height"]) for line in lines} == {(640, 360)}


def test_real_video_whole_and_byte_by_byte(shared):
    for path, expected in captures(shared, "pave_*"):
        data, whole, bytewise = path.read_bytes(), Splitter(), Splitter()
        packets = whole.feed(data)
        assert [packet for at in range(len(data)) for packet in bytewise.feed(data[at : at + 1])] == packets
        keys = "frame_number", "timestamp", "frame_type", "payload_size"
        assert [(p.frame_number, p.timestamp_ms, p.kind, len(p.payload)) for p in packets] == [
            tuple(frame[key] for key in keys) for frame in expected["frames"]
        ]
        assert (whole.noise_bytes, whole.pending_bytes) == (0, expected["trailing_bytes"])
        pictures = [picture for picture in map(Decoder().decode, packets) if picture]
        assert len(pictures) == int(expected["h264"]["nb_read_frames"])
        assert pictures[-1].to_bgr().shape == (360, 640, 3) and pictures[-1].to_bgr().std() > 5


@pytest.fixture(scope="module")
def packets():
    encoder = PaveEncoder(64, 48, 30)
    return [
        encoder.packet(np.full((48, 64, 3), 100 + number, np.uint8), number, 33 * number)
        for number in range(32)
    ]


def numbers_decoded(data):
    return [picture.frame_number for picture in map(Decoder().decode, Splitter().feed(data)) if picture]


def test_after_a_gap_it_waits_for_a_key_frame(packets):
    assert numbers_decoded(b"".join(packets[3:18] + packets[19:])) == [15, 16, 17, 30, 31]


def test_after_a_damaged_frame_it_waits_for_a_key_frame():
    encoder, ground = (
        PaveEncoder(64, 48, 30),
        np.random.default_rng(0).integers(0, 256, (48, 64, 3), np.uint8),
    )
    data = b"".join(encoder.packet(np.roll(ground, number, axis=1), number, 0) for number in range(17))
    sent = Splitter().feed(data)
    sent[3] = replace(sent[3], payload=sent[3].payload[: len(sent[3].payload) // 2])
    assert [picture.frame_number for picture in map(Decoder().decode, sent) if picture] == [0, 1, 2, 15, 16]


@given(st.binary(max_size=30), st.integers(8, 70))
def test_junk_and_a_packet_cut_short_cost_only_themselves(packets, junk, cut):
    data = b"PaVE" + junk + b"".join(packets[:2]) + packets[2][:cut] + b"".join(packets[15:17])
    assert numbers_decoded(data) == [0, 1, 15, 16]


@given(st.integers(0, 2000), st.binary(min_size=1, max_size=8), st.integers(1, 500))
def test_video_recovers_at_the_key_frame_after_any_damage_in_any_pieces(packets, at, junk, piece):
    hit = b"".join(packets[:3])
    at %= len(hit) - len(junk)
    data = hit[:at] + junk + hit[at + len(junk) :] + b"".join(packets[3:5] + packets[15:17])
    splitter, decoder = Splitter(), Decoder()
    found = [
        packet
        for start in range(0, len(data), piece)
        for packet in splitter.feed(data[start : start + piece])
    ]
    pictures = [picture for picture in map(decoder.decode, found) if picture]
    assert [picture.frame_number for picture in pictures[-2:]] == [15, 16]


def test_a_header_that_gives_no_size_gives_no_picture(packets):
    assert numbers_decoded(packets[0][:16] + bytes(4) + packets[0][20:]) == []
