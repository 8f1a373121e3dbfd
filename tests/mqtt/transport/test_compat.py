import os
import resource
from contextlib import ExitStack

import pytest

from controller.config.broker import BrokerConfig
from controller.mqtt.transport.connection import Connection
from tests.support import Mosquitto, wait_for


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
