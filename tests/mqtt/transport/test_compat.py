import os
import resource
import threading
from contextlib import ExitStack

import pytest
from paho.mqtt.client import Client

from controller.config.broker import BrokerConfig
from controller.mqtt.transport.connection import Connection
from controller.mqtt.transport.flood_filter import FloodFilter
from tests.mqtt.support import PlainClient, assert_source_unchanged, publish_packet
from tests.support import PATIENCE_S, Mosquitto, wait_for


def test_the_broker_is_reached_with_a_thousand_other_sockets_open(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= limits[1] < 2048:
        pytest.skip("this process may not open enough files")
    with Mosquitto(tmp_path) as broker, ExitStack() as opened:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        opened.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1024):
            opened.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        heard, connection = [], Connection(BrokerConfig(url=broker.url))
        connection.subscribe("echo", 1, lambda message: heard.append(message.payload))
        connection.open()
        opened.callback(connection.close)
        wait_for(connection.connected.is_set, "the connection")
        connection.publish("echo", b"1", qos=1, confirmed=lambda: heard.append(b"confirmed"))
        wait_for(lambda: sorted(heard) == [b"1", b"confirmed"], "the echo")


def test_the_internals_of_paho_that_are_used_have_not_changed():
    expected = {
        "_loop": "7372a4c2",
        "_packet_queue": "e298fa9a",
        "_packet_write": "d097b7b5",
        "_send_publish": "4edd21dd",
        "loop_write": "57c360e5",
        "want_write": "dc5eaf22",
        "reconnect": "3ecdf1a8",
    }
    assert_source_unchanged(Client, expected)


@pytest.fixture
def echo(mosquitto):
    """A connection that hears its own messages, and the call that lets its thread go on."""
    connection = Connection(BrokerConfig(url=mosquitto.url))
    connection.heard, held, released = [], threading.Event(), threading.Event()
    connection.subscribe("echo/+", 1, lambda message: connection.heard.append(message.payload))
    connection.subscribe("hold", 0, lambda _: (held.set(), released.wait(PATIENCE_S)))
    connection.open()
    wait_for(connection.connected.is_set, "the connection")
    connection.publish("hold", b"")
    assert held.wait(PATIENCE_S)
    yield connection, released.set
    released.set()
    connection.close()


def test_a_burst_takes_few_writes_and_keeps_its_order(echo, monkeypatch):
    (connection, release), writes = echo, []

    def send(self, data):
        writes.append(len(data))
        return self._socket.send(data[:10_000])

    monkeypatch.setattr(FloodFilter, "send", send, raising=False)
    payloads = [b"%100d" % number for number in range(500)]
    for number, payload in enumerate(payloads):
        connection.publish(f"echo/{number}", payload, qos=int(number == 250))
    release()
    wait_for(lambda: len(connection.heard) == len(payloads), "the echoes")
    assert connection.heard == payloads
    assert len(writes) < 20


def test_a_batch_is_not_sent_over_the_next_connection(echo, mosquitto):
    connection, release = echo
    connections, client = [], connection._client
    connection.when_connected(lambda: connections.append(True))
    # As if the control thread had published just as the connection broke.
    client.on_socket_close = lambda *_: client._batch.extend(publish_packet("echo/a", b"stale"))
    mosquitto.kill()
    mosquitto.start()
    with PlainClient(mosquitto.port) as listener:
        listener.subscribe("echo/+")
        release()
        wait_for(lambda: connections, "the reconnect")
        connection.publish("echo/a", b"fresh")
        assert listener.receive().payload == b"fresh"
