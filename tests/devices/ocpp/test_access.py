"""Who may connect, who may charge, and what a bad message gets."""

import base64
import json
import socket
import ssl

import pytest
import trustme
from pytest import approx
from structlog.testing import capture_logs
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from controller.model.errors import ServiceError
from simulators.emulators.ocpp_hardware import Vehicle
from simulators.emulators.ocpp_station import OcppStation
from simulators.emulators.ocpp_wire import CallFailed, Wire
from tests.devices.ocpp.depot import PASSWORD, TAG
from tests.store.support import OPERATOR, add_driver, change_driver
from tests.support import PATIENCE_S, wait_for

LOGIN = f"yard-1:{PASSWORD}".encode()


def dial(depot, path="yard-1", login=LOGIN, protocols=("ocpp1.6",)):
    headers = {"Authorization": f"Basic {base64.b64encode(login).decode()}"} if login else {}
    url = f"ws://127.0.0.1:{depot.port}/{path}"
    return connect(url, subprotocols=protocols, additional_headers=headers, proxy=None)


def test_only_a_known_station_with_its_password_gets_in(open_depot, capsys):
    depot = open_depot()
    for attempt, status in [
        ({"login": b"yard-1:wrong guess"}, 401),
        ({"login": b"yard-1:"}, 401),
        ({"login": b"\xff\xfe"}, 401),
        ({"login": None}, 401),
        ({"login": f"yard-2:{PASSWORD}".encode()}, 401),
        ({"path": "yard-2", "login": f"yard-2:{PASSWORD}".encode()}, 401),
        ({"protocols": ["ocpp1.5"]}, 400),
    ]:
        with pytest.raises(InvalidStatus) as refusal:
            dial(depot, **attempt)
        assert refusal.value.response.status_code == status, attempt
    depot.run(10)
    assert "yard-1 was refused for a wrong or missing password" in depot.problems
    with dial(depot, "any/prefix/yard%2D1", protocols=["ocpp1.6", "ocpp2.0.1"]) as accepted:
        assert accepted.subprotocol == "ocpp2.0.1"
    output = "".join(capsys.readouterr())
    assert PASSWORD not in output
    assert "wrong guess" not in output


def test_a_station_without_a_password_is_refused_and_the_fix_is_named(open_depot):
    depot = open_depot(ocpp={"passwords": {}})
    with pytest.raises(InvalidStatus):
        dial(depot, login=b"yard-1:")
    depot.run(10)
    assert "set AMPHERD_OCPP__PASSWORDS__YARD_1" in depot.problems


def test_a_hexadecimal_key_may_arrive_as_bytes(open_depot):
    depot = open_depot(ocpp={"passwords": {"yard-1": "00ff10fe"}})
    for key in (b"00ff10fe", b"\x00\xff\x10\xfe"):
        with dial(depot, login=b"yard-1:" + key) as accepted:
            assert accepted.subprotocol == "ocpp1.6"


def test_stations_connect_over_tls(open_depot, tmp_path):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trusting)
    pem = tmp_path / "ocpp.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    depot = open_depot(ocpp={"cert_file": pem})
    url = f"wss://127.0.0.1:{depot.port}"
    station = OcppStation(url, "yard-1", PASSWORD, lambda: depot.utc_s, tls=trusting)
    depot.stations.append(station)
    station.plug(Vehicle(), TAG)
    with capture_logs() as lines:
        assert depot.station().wire is None
    assert "it needs a wss:// address" in str(lines)
    depot.run(30)
    assert station.outlets[1].limit_a == 10


def test_a_taken_port_is_named(open_depot):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(ServiceError, match=r"the port is taken; change ocpp\.listen"):
            open_depot(ocpp={"listen": listen})


def test_a_new_connection_replaces_a_dead_one(open_depot):
    depot = open_depot()
    dead = Wire(f"ws://127.0.0.1:{depot.port}", "yard-1", PASSWORD, "1.6", lambda *_: None)
    dead.call("Heartbeat", {})
    station = depot.station()
    station.plug(Vehicle(), TAG)
    depot.run(20)
    assert (dead.is_open, station.outlets[1].limit_a, depot.problems) == (False, 10, "")


@pytest.mark.parametrize(
    ("authorize", "tag", "driver"),
    [
        ("listed", TAG.lower(), TAG),
        ("listed", "0BADCAFE", None),
        ("anyone", "0BADCAFE", "0BADCAFE"),
    ],
)
def test_tags_are_checked_against_the_drivers(open_depot, version, authorize, tag, driver):
    depot = open_depot(version, ocpp={"authorize": authorize})
    station = depot.station()
    station.plug(Vehicle(), tag)
    depot.run(20)
    assert station.outlets[1].limit_a == (10 if driver else 0)
    assert ("refused the tag '0BADCAFE'" in depot.problems) is (driver is None)
    station.unplug()
    depot.run(5)
    assert [each.driver for each in depot.receipts] == ([driver] if driver else [])


def test_what_an_unknown_tag_drew_offline_is_billed(open_depot, version):
    depot = open_depot(version, capacity_kw=30)
    station = depot.station(forgets_profiles=True)
    station.has_network = False
    station.reboot()
    station.plug(Vehicle(2), "0BADCAFE")
    depot.run(600, step_s=300)
    station.has_network = True
    depot.run(30)
    assert station.outlets[1].limit_a == 0
    station.unplug()
    depot.run(5)
    assert [(each.driver, each.energy_kwh) for each in depot.receipts] == [("0BADCAFE", 2)]


def test_a_connector_that_is_not_listed_gets_nothing(open_depot, version):
    depot = open_depot(version)
    station = depot.station(outlets=2)
    station.plug(Vehicle(), TAG, outlet=2)
    depot.run(20)
    assert (depot.peak_kw, station.outlets[2].charge.allowed) == (0, False)
    assert "connector 2 is not in the configuration" in depot.problems


def test_bad_messages_get_errors_and_charging_goes_on(open_depot, version):
    depot = open_depot(version)
    station = depot.station()
    station.plug(Vehicle(), TAG)
    depot.run(10)
    frames = ["", "{", "[]", "[2]", '[2,"x",[],{}]', '[3,"x",{}]', '[9,"x"]', "[" * 50_000, b"\xff"]
    for frame in frames:
        station.wire.socket.send(frame)
    for action, payload, code in [
        ("Teleport", {}, "NotSupported"),
        ("Authorize", {}, "PropertyConstraintViolation"),
        ("StatusNotification", {"connectorId": "one"}, "PropertyConstraintViolation"),
        ("MeterValues", {"meterValue": 7}, "PropertyConstraintViolation"),
    ]:
        with pytest.raises(CallFailed, match=code):
            station.wire.call(action, payload)
    wire = station.wire
    depot.run(70)
    assert (station.wire, station.outlets[1].limit_a) == (wire, 10)


def test_a_station_that_only_listens_gets_its_default_all_the_same(open_depot):
    depot = open_depot()
    with dial(depot) as silent:
        wait_for(lambda: depot.is_connected, "the connection to be taken")
        depot.utc_s += 5
        actions = []
        while "SetChargingProfile" not in actions:
            _, number, action, _ = json.loads(silent.recv(PATIENCE_S))
            actions.append(action)
            silent.send(json.dumps([3, number, {"unexpected": ["answer"]}]))
    assert actions == ["GetConfiguration", "ClearChargingProfile", "SetChargingProfile"]


@pytest.mark.parametrize("is_told", [False, True])
def test_a_daemon_that_has_lost_the_transformer_commands_and_confirms_nothing(
    open_depot, monkeypatch, is_told
):
    depot = open_depot()
    station, vehicle = depot.station(), Vehicle()
    station.plug(vehicle, TAG)
    depot.run(20)
    with monkeypatch.context() as patch:
        patch.setattr(depot.daemon, "owns", lambda _: False)
        if is_told:
            depot.central.ownership_changed("depot", False)
        depot.settle()
        commands = len(station.commands)
        station.unplug()
        depot.utc_s += 30
        depot.settle()
        station.step()
        with pytest.raises(InvalidStatus, match="503"):
            dial(depot)
        assert len(station.commands) == commands
        assert [message.action for message in station.queue] == ["StopTransaction"]
    depot.central.ownership_changed("depot", True)
    station.close()
    depot.run(10)
    assert [each.energy_kwh for each in depot.receipts] == [approx(vehicle.energy_kwh, abs=0.002)]


def test_a_fault_is_reported(open_depot):
    depot = open_depot()
    station = depot.station()
    fault = {"connectorId": 1, "status": "Faulted", "errorCode": "Ground\x1bFailure"}
    depot.say(station, "StatusNotification", **fault)
    depot.utc_s += 5
    depot.settle()
    assert r"bay-1: reports Faulted ('Ground\x1bFailure')" in depot.problems


def test_a_refused_tag_is_adopted_and_then_blocked_without_a_restart(open_depot):
    depot = open_depot()
    drivers, station = depot.daemon.archive.drivers, depot.station()

    def limit_a_with(tag):
        station.plug(Vehicle(), tag)
        depot.run(20)
        limit_a = station.outlets[1].limit_a
        station.unplug()
        depot.run(5)
        return limit_a

    assert limit_a_with("0BADCAFE") == 0
    assert [(each.tag, each.charger_id) for each in drivers.refused_tags()] == [
        ("0BADCAFE", "bay-1")
    ]
    account = add_driver(depot.daemon.archive, "Flat 1", tags=["0badcafe"])
    assert (limit_a_with("0BADCAFE"), drivers.refused_tags()) == (10, [])
    assert [(each.driver, each.driver_id) for each in depot.receipts] == [("0badcafe", account.id)]
    change_driver(depot.daemon.archive, account, blocked=True)
    assert (limit_a_with("0BADCAFE"), drivers.refused_tags()) == (0, [])

    depot.daemon.archive.personal_data.erase(account.id, OPERATOR)
    depot.run(5)
    stored = depot.daemon.archive.value
    wait_for(lambda: "0badcafe" not in stored("ocpp/yard-1").lower(), "the tag to be forgotten")
