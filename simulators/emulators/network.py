"""Emulated devices on a real broker, each with a connection and a will of its own."""

import selectors
import socket
import time
from collections.abc import Callable, Iterable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from controller.config.broker import BrokerConfig
from controller.model.errors import ServiceError
from controller.mqtt.client import new_client
from simulators.emulators.device import Device

_PATIENCE_S = 60.0
_MARK = "emulators/mark"


class Network:
    """One thread drives all the sockets. A device without power closes with no MQTT disconnect."""

    def __init__(self, devices: Iterable[Device], broker: BrokerConfig) -> None:
        self._clients: dict[Device, Client] = {}
        self._devices = list(devices)
        self._broker = broker
        self._subscribed: dict[Device, set[str]] = {}
        self._unanswered = 0
        self._selector = selectors.DefaultSelector()

    def flush(self) -> list[Client]:
        """Publishes the devices' outboxes, and returns the clients that sent something."""
        senders = []
        for device in self._devices:
            if device.powered and device not in self._clients:
                self._connect(device)
            elif not device.powered and device in self._clients:
                self._cut(device)
            if device.powered:
                self._subscribe(device)
                for topic, payload, retain in device.outbox:
                    self._clients[device].publish(topic, payload, retain=retain)
                senders += [self._clients[device]] * bool(device.outbox)
            device.outbox.clear()
        return senders

    def catch_up(self, publish: Callable[[str, str], object]) -> None:
        """Hands the devices all that the owner of `publish` has sent so far."""
        self._unanswered += len(self._clients)
        publish(_MARK, "")
        self._listen(lambda: not self._unanswered)

    def close(self) -> None:
        for device in list(self._clients):
            self._cut(device)
        self._selector.close()

    def _listen(self, until: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + _PATIENCE_S
        while not until():
            if time.monotonic() > deadline_s:
                raise ServiceError(f"the broker at {self._broker.address} does not answer")
            for key, _ in self._selector.select(0.01):
                key.data.loop_read()

    def _connect(self, device: Device) -> None:
        def receive(_client: Client, _data: Any, message: MQTTMessage) -> None:
            if message.topic == _MARK:
                answered()
            else:
                device.receive(message.topic, message.payload.decode())

        def answered(*_: Any) -> None:
            self._unanswered -= 1

        client = self._clients[device] = new_client(self._broker)
        client.on_message, client.on_subscribe = receive, answered
        if will := device.will:
            client.will_set(will.topic, will.payload, retain=will.retain)
        client.connect(*self._broker.address, keepalive=3600)
        self._selector.register(self._socket(client), selectors.EVENT_READ, client)
        self._listen(client.is_connected)
        self._subscribed[device] = set()
        device.outbox.clear()
        device.connect()

    def _subscribe(self, device: Device) -> None:
        for topic in {*device.subscriptions, _MARK} - self._subscribed[device]:
            self._subscribed[device].add(topic)
            self._unanswered += 1
            self._clients[device].subscribe(topic)
        self._listen(lambda: not self._unanswered)

    def _cut(self, device: Device) -> None:
        connection = self._socket(self._clients.pop(device))
        self._selector.unregister(connection)
        connection.close()

    @staticmethod
    def _socket(client: Client) -> socket.socket:
        connection = client.socket()
        assert isinstance(connection, socket.socket)
        return connection
