import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.mikrokopter import replies, requests
from drivers.mikrokopter.codec import parse
from drivers.mikrokopter.frames import Address, Decoder, Frame
from tests.support.tools import flightd, json_lines, read_json

BOOT_TEXT = b"\n\r== FlightControl #2 ==\n\rHardware:2.1\n\r\xff\x00Calibrating..."
DEG = math.pi / 180


def position(prefix, ours, height, scale):
    return {
        f"{prefix}.Longitude": (f"{ours}longitude_deg", 1e-7),
        f"{prefix}.Latitude": (f"{ours}latitude_deg", 1e-7),
        f"{prefix}.Altitude": (height, scale),
    }


# The firmware's name for each value, with ours and the size of a count.
NAVI_DATA = {
    **position("CurrentPosition", "", "gps_altitude_m", 1e-3),
    **position("TargetPosition", "target_", "target_height_m", 0.1),
    **position("HomePosition", "home_", "home_altitude_m", 1e-3),
    "Version": ("version", 1),
    "CurrentPosition.Status": ("position_status", 1),
    "TargetPosition.Status": ("target_status", 1),
    "HomePosition.Status": ("home_status", 1),
    "TargetPositionDeviation.Distance": ("target_distance_m", 0.1),
    "TargetPositionDeviation.Bearing": ("target_bearing_rad", DEG),
    "HomePositionDeviation.Distance": ("home_distance_m", 0.1),
    "HomePositionDeviation.Bearing": ("home_bearing_rad", DEG),
    "WaypointIndex": ("waypoint_index", 1),
    "WaypointNumber": ("waypoint_count", 1),
    "SatsInUse": ("satellites", 1),
    "Altimeter": ("height_m", 0.05),
    "Variometer": ("variometer", 1),
    "FlyingTime": ("flying_s", 1),
    "UBat": ("battery_v", 0.1),
    "GroundSpeed": ("ground_speed_m_s", 0.01),
    "Heading": ("course_rad", DEG),
    "CompassHeading": ("yaw_rad", DEG),
    "AngleNick": ("pitch_rad", -DEG),
    "AngleRoll": ("roll_rad", -DEG),
    "RC_Quality": ("rc_quality", 1),
    "FCStatusFlags": ("flight_flags", 1),
    "NCFlags": ("navi_flags", 1),
    "Errorcode": ("error_code", 1),
    "OperatingRadius": ("operating_radius_m", 1),
    "TopSpeed": ("climb_m_s", 0.01),
    "TargetHoldTime": ("hold_left_s", 1),
    "FCStatusFlags2": ("more_flight_flags", 1),
    "SetpointAltitude": ("height_setpoint_m", 0.05),
    "Gas": ("gas", 1),
    "Current": ("current_a", 0.1),
    "UsedCapacity": ("used_mah", 1),
}
POINT = {
    "longitude_deg": 8.6610654,
    "latitude_deg": 49.8215268,
    "height_m": 15.0,
    "status": 1,
    "heading_deg": 90,
}
POINT |= {"tolerance_m": 5, "hold_s": 3, "index": 1, "event_value": 100, "climb_m_s": 2.0}
PLACE = 8.6610654, 49.8215268, -0.65, 1.2, 2
QUADRO = (64, 64, 0, 64, 64, -64, 0, 64, 64, 0, -64, -64, 64, 0, 64, -64, *[0] * 48)

REQUESTS = {
    "extern_control_11_0": requests.OldControl(frame_number=1, config=1),
    "extern_control_11_1": requests.OldControl(nick=12, roll=-7, yaw=-30, gas=140, frame_number=2, config=1),
    "extern_control_11_2": requests.OldControl(gas=0, frame_number=3),
    "extern_control_7_0": requests.Control(0, 0, 0, 127, 1, 1),
    "extern_control_7_1": requests.Control(12, -7, 30, -20, 2, 3),
    "waypoint_write_0": requests.WriteWaypoint(),
    "waypoint_write_1": requests.WriteWaypoint(**POINT),
    "target_position_0": requests.SetTarget(**POINT),
    "debug_request": requests.StreamDebug(0.1),
    "data3d_request": requests.StreamAngles(0.05),
    "osd_request": requests.StreamNaviData(0.25),
    "label_request": requests.GetLabel(9),
    "link_test": requests.TestLink(4660),
    "redirect_to_fc": requests.Redirect(0),
    "extern_readback_request": requests.GetControl(),
    "motor_test": requests.TestMotors((10, 0, 20, *[0] * 13)),
    "settings_read_active": requests.GetSettings(requests.ACTIVE_SLOT),
    "mixer_request": requests.GetMixer(),
    "ppm_request": requests.GetChannels(),
    "serial_poti": requests.SetSerialChannels((-127, 0, 127, *[0] * 9)),
    "bl_read": requests.GetMotorConfig(1),
    "waypoint_read": requests.GetWaypoint(1),
    "error_text_request": requests.GetErrorText(),
}
REPLIES = {
    "data3d_0": lambda f: replies.Angles(3.5 * DEG, -12 * DEG, 270.5 * DEG, (1, -2, 0)),
    "debug_out_0": lambda f: replies.Debug(tuple(f["Status"]), tuple(f["Analog"])),
    "version_fc212_0": lambda f: replies.Version(2, 12, (11, 90), 0, (0, 0), (25, 255, 1)),
    "osd_indexed_tiny_0": lambda f: replies.NaviCamera(10, *PLACE, "c"),
    "osd_indexed_flags_0": lambda f: replies.NaviFlags(11, *PLACE, 3, 130, 0, 7, 0, "+", "P", 255),
    "osd_indexed_home_0": lambda f: replies.NaviHome(
        13, *PLACE, 8.6610628, 49.8215288, 0, 250, 4, (0.0, 0.0)
    ),
    "osd_indexed_volatile_0": lambda f: replies.NaviPower(
        16, *PLACE, 15.8, 14.2, 655, -2, 338 * DEG, 348 * DEG, 130, 0, 11.0
    ),
    "label_reply": lambda f: replies.Label(9, f["label"]),
    "link_test_reply": lambda f: replies.Echo(4660),
    "extern_confirm": lambda f: replies.Confirmation(2),
    "motor_test_reply": lambda f: replies.MotorTestDone(),
    "settings_write_refused": lambda f: replies.SettingsWritten(0),
    "mixer_reply": lambda f: replies.Mixer(1, "Quadro", QUADRO),
    "ppm_reply": lambda f: replies.Channels((*f["channels"], 0)),  # the padding reads as one more
    "waypoint_write_reply": lambda f: replies.WaypointWritten(1),
}


def check_navi_data(fields, expected):
    assert expected.keys() == NAVI_DATA.keys()
    for theirs, (ours, scale) in NAVI_DATA.items():
        assert fields[ours] == pytest.approx(expected[theirs] * scale, rel=1e-12), theirs


def test_every_golden_frame_amid_boot_text_and_damage(shared):
    golden = read_json(shared / "mikrokopter/golden_frames.json")["expected"]
    good = [entry["frame"].encode() for entry in golden]
    stream = b"".join(BOOT_TEXT + frame[:-4] + frame[:2] + b"~" + frame[3:] + frame for frame in good)
    decoder = Decoder()
    frames = [frame for byte in stream for frame in decoder.feed(bytes([byte]))]
    assert frames == Decoder().feed(stream) and [frame.encode() for frame in frames] == good
    assert decoder.noise_bytes == len(stream) - sum(map(len, good))

    for entry, frame in zip(golden, frames, strict=True):
        name, message = entry["name"], parse(frame)
        assert frame.payload.hex().startswith(entry["payload_hex"])
        if entry["direction"] == "to_aircraft":
            assert message == REQUESTS[name] and REQUESTS[name].frame().encode() == entry["frame"].encode()
        elif name.startswith("waypoint_read_reply"):
            assert (message.count, message.point) == (3, None if "only" in name else replies.Point(**POINT))
        elif name == "osd_all_fields_0":
            check_navi_data(vars(message), entry["fields"])
        else:
            expected = REPLIES[name](entry["fields"])
            assert type(message) is type(expected)
            for field, value in vars(expected).items():
                assert getattr(message, field) == pytest.approx(value), (name, field)


def test_the_literal_frames(shared):
    frames = Decoder().feed((shared / "mikrokopter/literal_frames.bin").read_bytes())
    assert frames[0].encode() == requests.GetVersion().frame().encode() == b"#av@w\r"
    assert [(frame.address, str(parse(frame))) for frame in frames[1:]] == [(1, "0.84a"), (2, "0.24b")]


def test_the_command_decodes_a_real_flight(shared, tmp_path):
    (tmp_path / "noisy.bin").write_bytes(
        BOOT_TEXT + (shared / "mikrokopter/osd_flight.bin").read_bytes() + b"#cO="
    )
    lines = json_lines(flightd("decode", "mikrokopter", tmp_path / "noisy.bin").stdout)
    for line, expected in zip(
        lines, read_json(shared / "mikrokopter/osd_flight.json")["expected"], strict=True
    ):
        assert (line["address"], line["command"], len(line["payload_hex"])) == (2, "O", 168)
        check_navi_data(line["fields"], expected)


@given(
    st.lists(
        st.tuples(st.sampled_from(Address), st.sampled_from("bBOqsvX"), st.binary(max_size=150)), max_size=4
    ),
    st.binary(max_size=40),
    st.integers(1, 60),
)
def test_any_frames_survive_any_noise_and_any_split(parts, noise, piece):
    sent = [Frame(address, letter, payload + bytes(-len(payload) % 3)) for address, letter, payload in parts]
    stream, decoder = b"".join(noise + frame.encode() for frame in sent), Decoder()
    got = [frame for at in range(0, len(stream), piece) for frame in decoder.feed(stream[at : at + piece])]
    assert got == sent
    for frame in got:
        message = parse(frame)
        assert message is None or message.command == frame.command


def test_a_letter_means_what_its_board_takes_it_for():
    assert isinstance(parse(Frame(Address.NAVI_CTRL, "u", bytes(3))), requests.Redirect)
    assert isinstance(parse(Frame(Address.FLIGHT_CTRL, "u", b"\1\0\0")), requests.GetMotorConfig)
    assert parse(Frame(Address.FLIGHT_CTRL, "e")) is None


@pytest.mark.parametrize(
    "make",
    [
        lambda: requests.GetSettings(12),  # this would overwrite a slot with the defaults
        lambda: requests.WriteSettings(255, b""),
        lambda: requests.Control(200, 0, 0, 0, 0, 0).frame(),
        lambda: requests.WriteWaypoint(height_m=math.nan).frame(),
        lambda: requests.WriteMixer(1, "a name that is too long", QUADRO).frame(),
    ],
)
def test_a_value_that_does_not_fit_is_refused(make):
    with pytest.raises(ValueError, match=r"slot|cannot be"):
        make()


@given(st.binary(max_size=60), st.integers(0, 100), st.integers(1, 255))
def test_a_frame_with_any_byte_changed_is_dropped_and_the_next_is_not(payload, at, change):
    damaged, good = bytearray(Frame(Address.NAVI_CTRL, "O", payload).encode()), Frame(Address.ANY, "v")
    damaged[at % len(damaged)] ^= change
    assert Decoder().feed(bytes(damaged) + good.encode()) == [good]
