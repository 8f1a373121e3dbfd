"""Stations that stray from the standard in how they connect and what they send."""

import socket
from types import SimpleNamespace

import pytest
from ocpp.messages import MessageType, get_validator
from pytest import approx
from structlog.testing import capture_logs
from websockets.exceptions import InvalidStatus

from simulators.emulators.ocpp_hardware import Vehicle
from simulators.emulators.ocpp_wire import Wire
from tests.devices.ocpp.depot import PASSWORD, charging, sent
from tests.support import PATIENCE_S, wait_for

NOTIFICATIONS = {
    "1.6": ("LogStatusNotification", "SignedFirmwareStatusNotification"),
    "2.0.1": ("LogStatusNotification", "NotifyMonitoringReport", "ReservationStatusUpdate"),
}


def causes(lines):
    return " | ".join(f"{line.get('action')}: {line.get('cause')}" for line in lines)


def test_a_station_with_damaged_messages_is_limited_and_billed(open_depot, version):
    depot = open_depot(version)
    damage = dict.fromkeys(
        ("truncates_answers", "extra_answer_field", "broken_json", "null_samples"), True
    )
    with capture_logs() as lines:
        station = charging(
            depot, 5, vehicle := Vehicle(), notifications=NOTIFICATIONS[version], **damage
        )
        assert station.outlets[1].limit_a == 10
        depot.run(40)
    assert (station.errors, depot.problems, depot.connector.limit_verified) == ([], "", True)
    assert "its answer is damaged" in causes(lines)
    assert ": it is not valid JSON" in causes(lines)
    assert "could not be read, and the rest was used: value" in causes(lines)
    assert len([line for line in lines if line["event"] == "OCPP trouble"]) <= 15

    for action in ("SignCertificate", "DataTransfer", *NOTIFICATIONS[version]):
        get_validator(MessageType.CallResult, action, version).validate(depot.say(station, action))
    station.unplug()
    depot.run(5)
    assert [each.energy_kwh for each in depot.receipts] == [approx(vehicle.energy_kwh, abs=0.002)]


@pytest.mark.parametrize(
    ("quirks", "ocpp"),
    [
        ({"names_subprotocol": False, "identity_in_path": False}, {}),
        (
            {"offers_broken_201": True, "sends_login": False},
            {"passwords": {}, "station": {"yard-1": {"version": "1.6", "without_password": True}}},
        ),
    ],
    ids=["no-subprotocol-and-no-path", "pinned-and-no-password"],
)
def test_a_station_that_connects_oddly_charges(open_depot, quirks, ocpp):
    depot = open_depot(ocpp=ocpp)
    station = charging(depot, 10, **quirks)
    assert (station.outlets[1].limit_a, depot.connector.version, depot.problems) == (10, "1.6", "")


def test_a_broken_version_is_named_with_the_key_that_pins_it(open_depot):
    depot = open_depot()
    depot.station(offers_broken_201=True)
    depot.run(5)
    assert 'set version = "1.6" in [ocpp.station."yard-1"]' in depot.problems
    depot.version = "2.0.1"  # That of the commands which it was sent.


def test_every_kind_of_refused_connection_is_logged_at_a_bounded_rate(open_depot):
    depot = open_depot(ocpp={"station": {"yard-1": {"version": "2.0.1"}}})
    url = f"ws://127.0.0.1:{depot.port}"

    def dial(identity):
        with pytest.raises(InvalidStatus):
            Wire(url, identity, PASSWORD, "1.6", lambda *_: None)

    with capture_logs() as lines:
        for number in range(12):
            dial(f"stranger-{number}")
        dial("yard-1")
        depot.utc_s += 60
        dial("stranger")
        assert [line.get("left_out") for line in lines if "peer" in line] == [None] * 6 + [7]
        for first_bytes in (b"hello\r\n\r\n", b"\x16\x03\x01\x00\n"):
            with socket.create_connection(("127.0.0.1", depot.port), PATIENCE_S) as plain:
                plain.sendall(first_bytes)
        wait_for(lambda: "speaks TLS" in causes(lines) and "no HTTP" in causes(lines), "two lines")
    depot.run(10)
    assert "was refused for offering 'ocpp1.6'; set it to OCPP 2.0.1" in depot.problems


def test_any_frame_is_a_sign_of_life_and_silence_is_not(open_depot, monkeypatch):
    network = SimpleNamespace(now_s=0.0, monotonic=lambda: network.now_s)
    monkeypatch.setattr("controller.devices.ocpp.handshake.time", network)
    monkeypatch.setattr("controller.devices.ocpp.handshake._LOOK_EVERY_S", 0.005)
    depot = open_depot()
    station = depot.station(sends_pongs=False)
    for _ in range(3):
        station.commands.clear()
        network.now_s += 30
        wait_for(lambda: sent(station, "TriggerMessage"), "a probe")
        depot.settle()
    assert depot.is_connected
    network.now_s += 50
    wait_for(lambda: not depot.is_connected, "the silent station to be dropped")


@pytest.mark.parametrize(
    ("version", "quirks", "problem"),
    [
        ("1.6", {"local_time_offset_s": -5 * 3600}, ""),
        ("2.0.1", {"local_time_offset_s": 5.5 * 3600}, ""),
        ("2.0.1", {"clock_error_s": -5 * 3600}, "bay-1: its clock is 18000 s slow; set it"),
    ],
)
def test_local_time_does_not_move_the_first_arrival(open_depot, version, quirks, problem):
    depot = open_depot(version)
    station = charging(depot, 10, **quirks)
    assert depot.status.cars[0].arrival.timestamp() == approx(depot.utc_s - 10, abs=1)
    assert (station.outlets[1].limit_a, depot.problems) == (10, problem)

    depot.stop_daemon()
    station.unplug()
    left_s = depot.utc_s
    depot.run(1800, step_s=900)
    depot.start_daemon().run(5)
    assert [each.departure.timestamp() for each in depot.receipts] == [approx(left_s, abs=1)]
