import pytest

from flightd.supervisor import LaunchRecord, _launches


@pytest.fixture
def computer(monkeypatch):
    state = {"boot": "first", "uptime_s": 100.0}
    monkeypatch.setattr(_launches, "_boot_id", lambda: state["boot"])
    monkeypatch.setattr(_launches, "_uptime_s", lambda: state["uptime_s"])
    return state


@pytest.mark.parametrize(
    ("service", "boot", "uptime_s", "vehicle_uptime_s", "allowed"),
    [
        (False, "first", 400, 350, False),  # run again after the flight
        (False, "first", 400, 20, True),  # a new battery
        (True, "first", 400, 20, False),  # a service that restarts at a battery change
        (True, "second", 40, 600, False),  # the computer alone has rebooted
        (True, "second", 40, 45, True),  # both were switched on together
    ],
)
def test_when_an_automatic_start_is_allowed_again(
    tmp_path, computer, service, boot, uptime_s, vehicle_uptime_s, allowed
):
    record = LaunchRecord(tmp_path / "launch", service=service)
    assert record.objection(50) is None
    record.note_launch()
    computer.update(boot=boot, uptime_s=uptime_s)
    assert (record.objection(vehicle_uptime_s) is None) == allowed


def test_a_damaged_record_forbids_rather_than_allows(tmp_path):
    (tmp_path / "launch").write_bytes(b"\0\xff")
    assert "cannot be read" in LaunchRecord(tmp_path / "launch").objection(1)


def test_a_service_keeps_its_record_in_its_state_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    LaunchRecord.for_vehicle("/dev/serial0").note_launch()
    assert str(tmp_path) in LaunchRecord.for_vehicle("/dev/serial0").objection(0)
    assert LaunchRecord.for_vehicle("/dev/serial1").objection(0) is None
