import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v10 import ardupilotmega as mav1
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.mavlink.codec import Decoder, Encoder, Packet, TlogReader
from drivers.mavlink.tlog import read_tlog
from tests.support.bench import heartbeat, packed

ATTITUDE = mav.MAVLink_attitude_message(1234, 0.5, -0.25, 1.0, 0, 0, 0)


def signed(message):
    sender = mav.MAVLink(None, 1, 1)
    sender.signing.secret_key, sender.signing.sign_outgoing = bytes(32), True
    return message.pack(sender)


PACKETS = [packed(heartbeat()), packed(ATTITUDE, version=1), signed(ATTITUDE), packed(ATTITUDE, 7, 9)]
STREAM = b"Init ArduCopter\n" + b"".join(PACKETS)


@pytest.mark.parametrize("chunk", [1, 7, len(STREAM)])
def test_both_versions_decode_however_they_are_split(chunk):
    decoder = Decoder()
    packets = [
        packet for at in range(0, len(STREAM), chunk) for packet in decoder.feed(STREAM[at : at + chunk])
    ]
    assert [packet.raw for packet in packets] == PACKETS
    assert [(p.version, p.system, p.component) for p in packets] == [
        (2, 1, 1),
        (1, 1, 1),
        (2, 1, 1),
        (2, 7, 9),
    ]
    assert all(packet.message.pitch == -0.25 for packet in packets[1:])
    assert decoder.noise_bytes == 16


@given(
    st.lists(
        st.binary(max_size=40) | st.just(b"\xfd\xff\0\0\0\x09\x09\x1e\0\0") | st.just(b"\xfe"),
        min_size=4,
        max_size=4,
    )
)
def test_noise_costs_no_packet_behind_it(noises):
    decoder = Decoder()
    packets = decoder.feed(
        b"".join(noise + packet for noise, packet in zip(noises, PACKETS, strict=True)) + bytes(300)
    )
    assert [packet.raw for packet in packets] == PACKETS
    assert decoder.noise_bytes == sum(map(len, noises)) + 300


@st.composite
def packets(draw):
    """Of any kind, with any payload, whole or with its end left off, and framed by pymavlink."""
    kind = draw(st.sampled_from(sorted(mav.mavlink_map.values(), key=lambda kind: kind.id)))
    sender = mav.MAVLink(None, draw(st.integers(0, 255)), draw(st.integers(0, 255)))
    version_1 = kind.id < 256 and draw(st.booleans())
    sender.signing.secret_key, sender.signing.sign_outgoing = bytes(32), not version_1 and draw(st.booleans())
    payload = draw(st.binary(min_size=1, max_size=kind.unpacker.size))
    return bytes(mav.MAVLink_message(kind.id, kind.msgname)._pack(sender, kind.crc_extra, payload, version_1))


@given(st.lists(packets(), max_size=5), st.integers(1, 300))
def test_any_packets_in_any_pieces_are_what_pymavlink_finds(sent, piece):
    stream, decoder = b"".join(sent), Decoder()
    found = [
        packet for at in range(0, len(stream), piece) for packet in decoder.feed(stream[at : at + piece])
    ]
    assert [packet.raw for packet in found] == sent and (decoder.packets, decoder.noise_bytes) == (
        len(sent),
        0,
    )
    assert [(p.type, p.system, p.component, str(p.message)) for p in found] == [
        (m.get_type(), m.get_srcSystem(), m.get_srcComponent(), str(m))
        for m in mav.MAVLink(None).parse_buffer(stream) or ()
    ]


@given(packets(), st.integers(0, 280), st.binary(max_size=8))
def test_the_packet_after_a_damaged_one_is_found(hit, at, junk):
    assert Decoder().feed(hit[:at] + junk + hit[at + 3 :] + PACKETS[3] + bytes(300))[-1].raw == PACKETS[3]


def test_a_pause_in_a_packet_loses_it_only_if_the_rest_never_comes():
    decoder, long = Decoder(), packed(mav.MAVLink_encapsulated_data_message(0, [1] * 253))
    assert decoder.feed(long[:20], 0.0) == []
    assert [packet.raw for packet in decoder.feed(long[20:] + long[:20], 5.0)] == [long]
    assert [packet.raw for packet in decoder.feed(PACKETS[0], 10.0)] == [PACKETS[0]]


def test_a_decoded_packet_is_an_ordinary_value():
    (packet,) = Decoder().feed(PACKETS[3])
    assert pickle.loads(pickle.dumps(packet)).message.roll == 0.5
    assert packet == Packet("ATTITUDE", 7, 9, 2, mav.MAVLink(None).parse_char(PACKETS[3]), PACKETS[3])
    assert dataclasses.replace(packet, system=8).message is packet.message


def test_a_flipped_bit_is_never_decoded():
    good = packed(ATTITUDE)
    for bit in range(8 * len(good)):
        damaged = bytearray(good)
        damaged[bit // 8] ^= 1 << bit % 8
        assert Decoder().feed(bytes(damaged) + bytes(300)) == []


def test_random_bytes_are_all_noise():
    assert Decoder().feed(np.random.default_rng(0).bytes(200_000)) == []


def test_an_unknown_message_passes_only_from_a_sender_already_heard():
    unknown = b"\xfd\x02\0\0\0\x01\x01\x99\x99\x09ab\0\0"
    assert Decoder().feed(unknown) == []
    assert [packet.raw for packet in Decoder().feed(PACKETS[0] + unknown)] == [PACKETS[0], unknown]


def test_version_1_is_read_by_a_parser_that_knows_no_other():
    encoder = Encoder(3, 191, version=1)
    first, second = mav1.MAVLink(None).parse_buffer(encoder.encode(ATTITUDE) + encoder.encode(ATTITUDE))
    assert (first.get_srcSystem(), first.get_srcComponent(), first.roll, second.get_seq()) == (3, 191, 0.5, 1)


def test_a_damaged_tlog_loses_only_the_records_hit():
    records = [(10**15 + index).to_bytes(8) + packed(ATTITUDE) for index in range(4)]
    found = TlogReader().read(records[0] + records[1][:20] + records[2] + records[3] + records[0][:-1])
    assert [round(t * 1e6) - 10**15 for t, _ in found] == [0, 2, 3]


@pytest.mark.parametrize("missing", [1, 20, 35])
def test_a_tlog_cut_short_gives_its_whole_records_and_a_warning(tmp_path, caplog, missing):
    (path := tmp_path / "cut.tlog").write_bytes(
        (((10**15).to_bytes(8) + packed(ATTITUDE)) * 999)[: -missing - 36]
    )
    assert len(list(read_tlog(path))) == 997 and "cut.tlog: skipped" in caplog.text
