"""The embedded broker. Tests with the `port` fixture also run on Mosquitto, as the reference."""

import socket
import subprocess
from contextlib import suppress
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from controller.mqtt.broker import client_connection, refusal_log
from tests.mqtt.support import DISCONNECT, Delivery, PlainClient, embedded_broker, publish_packet
from tests.support import PATIENCE_S, Probe, need_program, wait_for

WILL = ("site/state", '"gone"')


@pytest.fixture(params=["embedded", "mosquitto"])
def port(request):
    if request.param == "mosquitto":
        yield request.getfixturevalue("mosquitto").port
    else:
        with embedded_broker() as port:
            yield port


@pytest.fixture
def probe(port):
    with Probe(port, "site") as probe:
        yield probe


def mosquitto_pub(port, *arguments):
    command = [need_program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(port), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)


def test_what_mosquitto_pub_sends_arrives(port, probe):
    for number in range(12):
        sent = mosquitto_pub(port, "-t", "site/n", "-q", str(number % 3), "-m", str(number))
        assert sent.returncode == 0
    wait_for(lambda: sorted(probe.heard("n")) == list(range(12)), "all twelve")


def test_a_burst_just_before_leaving_arrives_in_order_and_without_the_will(port, probe):
    burst = b"".join(publish_packet("site/n", b"%d" % number) for number in range(200))
    with PlainClient(port, will=WILL) as client:
        client.socket.sendall(burst + DISCONNECT)
        client.socket.shutdown(socket.SHUT_WR)
        client.wait_until_dropped()
    probe.send("end", 1)
    probe.wait("end")
    assert probe.heard("n") == list(range(200))
    assert probe.heard("state") == []


def test_retained_messages_reach_only_those_who_subscribe(port, probe):
    for topic, payload in [("a", "1"), ("a", "2"), ("cleared", "3"), ("cleared", ""), ("b", "4")]:
        probe.send(f"kept/{topic}" if topic != "b" else topic, payload, retain=True)
    with PlainClient(port) as client:
        client.subscribe("site/kept/+")
        probe.send("kept/end", "5")
        assert client.receive() == Delivery("site/kept/a", b"2", retained=True)
        assert client.receive() == Delivery("site/kept/end", b"5")


def test_a_vanished_client_leaves_its_will(port, probe):
    PlainClient(port, will=WILL).vanish()
    assert probe.wait("state") == "gone"
    with Probe(port, "site") as latecomer:
        assert latecomer.wait("state") == "gone"


def test_a_silent_client_is_dropped_and_leaves_its_will():
    with (
        embedded_broker() as port,
        Probe(port, "site") as probe,
        PlainClient(port, will=WILL, keepalive_s=1) as client,
    ):
        client.wait_until_dropped()
        assert probe.wait("state") == "gone"


@pytest.mark.parametrize("clean", [True, False])
def test_a_rebooted_client_replaces_its_old_connection(port, probe, clean):
    with PlainClient(port, "bay", clean=clean, will=WILL) as old:
        old.subscribe("site/setpoint")
        with PlainClient(port, "bay", clean=clean, will=WILL) as new:
            old.wait_until_dropped()
            new.subscribe("site/setpoint")
            new.socket.sendall(publish_packet("site/state", b'"here"'))
            probe.wait("state", lambda state: state == "here")
            probe.send("setpoint", "7")
            assert new.receive().payload == b"7"
            assert probe.heard("state")[-1] == "here"


def test_an_absent_client_is_kept_its_receipts_but_no_stale_setpoints(port, probe):
    with PlainClient(port, "bay", clean=False) as client:
        client.subscribe("site/#", qos=1)
        client.leave()
    probe.send("setpoint", "11", qos=0)
    probe.send("receipt", "20", qos=1)
    with PlainClient(port, "bay", clean=False) as client:
        assert client.receive() == Delivery("site/receipt", b"20", qos=1)
        probe.send("setpoint", "0", qos=0)
        assert client.receive() == Delivery("site/setpoint", b"0", qos=0)


def test_overlapping_subscriptions_get_one_copy():
    with embedded_broker() as port, PlainClient(port) as client:
        client.subscribe("site/#")
        client.subscribe("site/+")
        client.socket.sendall(publish_packet("site/a", b"1") + publish_packet("site/a", b"2"))
        assert [client.receive().payload for _ in range(2)] == [b"1", b"2"]


def test_a_wildcard_in_a_published_topic_ends_that_connection_alone(port, probe):
    with PlainClient(port, will=WILL) as client:
        client.socket.sendall(publish_packet("site/+", b"1"))
        client.wait_until_dropped()
    probe.wait("state")
    assert probe.heard("#") == ["gone"]


def test_a_subscriber_that_stops_reading_is_dropped_and_holds_up_nobody(monkeypatch):
    monkeypatch.setattr(client_connection, "MOST_BYTES", 1_000_000)
    with embedded_broker() as port, PlainClient(port, will=WILL) as hung, PlainClient(port) as well:
        hung.subscribe("bulk")
        well.subscribe("#")
        for _ in range(200):
            well.socket.sendall(publish_packet("bulk", bytes(250_000)))
            if well.receive().topic == "site/state":
                return
        pytest.fail("the broker is holding 50 MB for a client that does not read")


def test_a_huge_message_ends_its_senders_connection(monkeypatch):
    monkeypatch.setattr(client_connection, "MOST_BYTES", 1000)
    with embedded_broker() as port, Probe(port, "site") as probe:
        with PlainClient(port, will=WILL) as client:
            client.socket.sendall(publish_packet("site/big", b"1" * 2000))
            probe.wait("state")
        assert probe.heard("big") == []


def test_a_connection_that_never_logs_in_is_closed(monkeypatch):
    monkeypatch.setattr(client_connection, "LOGIN_TIMEOUT_S", 0.1)
    with (
        capture_logs() as logs,
        embedded_broker() as port,
        socket.create_connection(("127.0.0.1", port), 20) as idle,
    ):
        assert idle.recv(1) == b""
    assert "did not log in" in logs[0]["cause"]


def send_and_wait(connection, data):
    with connection, suppress(ConnectionResetError):
        connection.sendall(data)
        while connection.recv(100):
            pass


LOGIN = b"\x00\x04MQTT\x04"


@pytest.mark.parametrize(
    ("after_login", "data", "expected"),
    [
        (False, b"\x16\x03\x01\x02\x00" + bytes(512), "TLS"),
        (False, b"GET /mqtt HTTP/1.1\r\nUpgrade: websocket\r\n" + bytes(40), "WebSockets"),
        (False, b"\x10\x07" + LOGIN, "unreadable"),
        (False, b"\x10\x0c" + LOGIN + bytes(5), "client id"),
        (False, b"\x10\x07\x00\x04MQTT\x05", "MQTT 5"),
        (True, b"\x82\x01\x00", "unreadable"),
        (True, b"\xf0\x00", "unreadable"),
        (True, b"\x30\x03\x00\x09a", "unreadable"),
        (True, b"\x30\xff\xff\xff\xff\xff", "unreadable"),
        (True, b"\x30\xff\xff\xff\x7f", "more than"),
        (True, publish_packet("site/#", b"1"), "wildcard"),
    ],
    ids=range(11),
)
def test_every_refusal_is_logged_once_however_often_it_happens(after_login, data, expected):
    with capture_logs() as logs, embedded_broker() as port:
        for _ in range(3):
            if after_login:
                with PlainClient(port) as client:
                    send_and_wait(client.socket, data)
            else:
                send_and_wait(socket.create_connection(("127.0.0.1", port), PATIENCE_S), data)
    (line,) = logs
    assert expected in line["cause"] and line["client"] == "127.0.0.1"


def test_refusals_of_many_hosts_do_not_flood_the_log(monkeypatch):
    monkeypatch.setattr(refusal_log, "time", SimpleNamespace(monotonic=lambda: 0.0))
    refusals = refusal_log.RefusalLog()
    with capture_logs() as logs:
        for number in range(1000):
            refusals.note(f"host-{number}", "wrong password")
    assert len(logs) == 20


@pytest.mark.parametrize("version", ["mqttv31", "mqttv5"])
def test_other_protocol_versions_are_told_so(version):
    with embedded_broker() as port, capture_logs() as logs:
        sent = mosquitto_pub(port, "-V", version, "-t", "a", "-m", "1")
    assert "protocol version" in sent.stderr.lower()
    assert "3.1.1" in logs[0]["cause"]


@pytest.mark.parametrize("login", [(), ("site", "wrong"), ("other", "sésame"), ("site", "")])
def test_a_wrong_login_is_refused_and_evicts_nobody(login):
    with (
        embedded_broker(username="site", password="sésame") as port,
        PlainClient(port, "bay", login=("site", "sésame")) as owner,
        capture_logs() as logs,
    ):
        owner.subscribe("news")
        with PlainClient(port, "bay", login=login) as other:
            assert not other.accepted
            other.wait_until_dropped()
        sent = mosquitto_pub(port, "-u", "site", "-P", "sésame", "-t", "news", "-m", "1")
        assert sent.returncode == 0
        assert owner.receive().payload == b"1"
    assert "password" in logs[0]["cause"]
    assert "sésame" not in str(logs)
