"""The other end is pymavlink's own signing."""

import hashlib

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from drivers.mavlink._session import Session
from drivers.mavlink._signing import KeyBlanker, load_key
from drivers.mavlink.codec import Decoder
from drivers.mavlink.settings import MavlinkSettings
from estimation.inputs import InputError
from tests.support.tools import in_virtual_time

PHRASE = "correct horse"
KEY = hashlib.sha256(PHRASE.encode()).digest()
FUTURE = 2**47  # a stamp far ahead of our clock


class Link:
    name, problem = "the link", None

    def __init__(self):
        self.sent = []

    def send(self, data):
        self.sent.append(data)


def autopilot(key, stamp=FUTURE):
    port = mav.MAVLink(None, 1, 1)
    port.signing.secret_key, port.signing.sign_outgoing, port.signing.timestamp = key, bool(key), stamp
    return port


def heartbeat(port, mode):
    return mav.MAVLink_heartbeat_message(2, 3, 1, mode, 3, 3).pack(port)


@pytest.fixture
def signed(tmp_path):
    (tmp_path / "key").write_text(f"\ufeff{PHRASE}\r\n")
    link = Link()
    return Session(link, MavlinkSettings(url="sim", signing_key_file=tmp_path / "key")), link


@in_virtual_time
async def test_only_fresh_packets_with_the_key_are_believed(signed):
    (session, _), port = signed, autopilot(KEY)
    guided, land = heartbeat(port, 4), heartbeat(port, 9)
    session.receive(guided + land)
    for forged in (guided, heartbeat(autopilot(None), 4), heartbeat(autopilot(bytes(32), FUTURE + 9), 4)):
        session.receive(forged)
    assert (session.status.mode, session.health().dropped) == ("LAND", 3)


@in_virtual_time
async def test_the_autopilot_believes_ours_even_if_our_clock_is_behind(signed):
    (session, link), port = signed, autopilot(KEY)
    session.receive(heartbeat(port, 4))
    session.ping()
    session.ping()
    assert [message.get_signed() for message in port.parse_buffer(b"".join(link.sent))] == [True, True]


@in_virtual_time
async def test_a_key_that_a_ground_station_sends_is_passed_on_but_not_recorded():
    link, recorded = Link(), []
    session = Session(link, MavlinkSettings(url="sim"))
    session.start(recorded.append)
    raw = mav.MAVLink_setup_signing_message(1, 1, KEY, 5).pack(mav.MAVLink(None, 255, 190))
    session.forward(*Decoder().feed(raw))
    assert link.sent == [raw] and recorded[0].data[10:] == bytes(len(raw) - 10)


@pytest.mark.parametrize("size", [1, 3, 9, 10, 11, 40, 200])
def test_a_key_is_blanked_however_the_stream_is_cut(size):
    setup, beat = (
        mav.MAVLink_setup_signing_message(1, 1, KEY, 5).pack(autopilot(None)),
        heartbeat(autopilot(None), 4),
    )
    stream, blanker = beat + setup + beat, KeyBlanker()
    blanked = b"".join(blanker.blanked(stream[at : at + size]) for at in range(0, len(stream), size))
    assert blanked == beat + setup[:10] + bytes(len(setup) - 10) + beat


def test_key_files(tmp_path):
    (path := tmp_path / "key").write_text(KEY.hex().upper(), encoding="utf-16")
    assert load_key(path) == KEY
    path.write_text("short")
    with pytest.raises(InputError, match="8 characters") as refusal:
        load_key(path)
    assert "short" not in str(refusal.value)
