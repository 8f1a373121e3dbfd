"""A plant on a real broker: each car is an MQTT client of its own, and so is the meter."""

import contextlib
import json
import secrets
import selectors
import time
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from controller.config.broker import BrokerConfig
from controller.model.errors import ServiceError
from controller.mqtt.client import advice_for_error, advice_for_refusal, new_client
from simulators.plant.car import Payload
from simulators.plant.plant import Message, Plant

_METER = ""
_KEEPALIVE_S = 60
_LOGIN_TIMEOUT_S = 20.0
_RECEIPT_WAIT_S = 30.0


class MqttPlant:
    """One thread drives all the sockets, through `pump`."""

    def __init__(self, plant: Plant, broker: BrokerConfig, transformer_id: str) -> None:
        self.plant = plant
        self.sent = 0
        self.setpoints_received = 0
        self.receipts: list[Payload] = []
        self._broker = broker
        self._base = f"{broker.prefix}/{transformer_id}"
        self._clients: dict[str, Client] = {}
        self._ready: set[str] = set()
        self._awaiting_receipt: dict[str, float] = {}
        self._selector = selectors.DefaultSelector()
        self._tended_s = time.monotonic()
        self._open(_METER)

    @property
    def awaits_receipts(self) -> bool:
        return bool(self._awaiting_receipt)

    def report(self, telemetry_period_s: float, *, meter: bool = True) -> None:
        plant = self.plant
        for message in (*plant.take_comings_and_goings(), *plant.telemetry(telemetry_period_s)):
            self.send(message)
        if meter:
            self.send(plant.meter_reading())

    def send(self, message: Message) -> None:
        kind, name, payload = message
        if name not in self._clients:
            self._open(name)
        if kind == "connect":
            self._awaiting_receipt.pop(name, None)
        elif kind == "disconnect":
            self._awaiting_receipt[name] = time.monotonic() + _RECEIPT_WAIT_S
        topic = f"{self._base}/ev/{name}/{kind}" if name else f"{self._base}/{kind}"
        qos = int(kind in ("connect", "disconnect"))
        self._clients[name].publish(topic, json.dumps(payload), qos)
        self.sent += 1

    def pump(self, timeout_s: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Serves the sockets until the condition holds, or the time is up."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            done = until()
            wait_s = 0.0 if done else min(max(deadline_s - time.monotonic(), 0.0), 0.002)
            for key, _ in self._selector.select(wait_s):
                key.data.loop_read()
                while getattr(key.data.socket(), "pending", int)():
                    key.data.loop_read()
                # paho holds back whatever a callback has published.
                if key.data.want_write():
                    key.data.loop_write()
            self._tend()
            if done or time.monotonic() >= deadline_s:
                return done

    def close(self) -> None:
        for name in list(self._clients):
            self._close(name)
        self._selector.close()

    def _open(self, name: str) -> None:
        client = new_client(self._broker, f"sim-{secrets.token_hex(8)}")
        set_options = client.on_socket_open
        refusals: list[Any] = []

        def opened(client: Client, userdata: Any, sock: Any) -> None:
            if set_options:
                set_options(client, userdata, sock)
            self._selector.register(sock, selectors.EVENT_READ, client)

        def connected(client: Client, _data: Any, _flags: Any, reason: Any, _props: Any) -> None:
            if reason.is_failure:
                refusals.append(reason)
            elif name == _METER:
                self._ready.add(name)
            else:
                own = f"{self._base}/ev/{name}"
                presence = f"{self._broker.prefix}/status"
                client.subscribe([(f"{own}/setpoint", 0), (f"{own}/receipt", 1), (presence, 0)])

        client.on_socket_open = opened
        client.on_socket_close = lambda _client, _data, sock: self._forget(sock)
        client.on_connect = connected
        client.on_subscribe = lambda *_: self._subscribed(name)
        client.on_message = lambda _client, _data, message: self._receive(name, message)
        try:
            client.connect(*self._broker.address, keepalive=_KEEPALIVE_S)
        except OSError as error:
            if name == _METER:
                raise ServiceError(advice_for_error(self._broker, error)) from None
            self._clients[name] = client
            return
        self._clients[name] = client
        self.pump(_LOGIN_TIMEOUT_S, lambda: name in self._ready or not client.socket())
        if refusals:
            raise ServiceError(advice_for_refusal(self._broker, refusals[0]))

    def _forget(self, sock: Any) -> None:
        with contextlib.suppress(KeyError, ValueError, RuntimeError):
            self._selector.unregister(sock)

    def _subscribed(self, name: str) -> None:
        if name in self._ready:
            self._repeat_connect(name)
        self._ready.add(name)

    def _repeat_connect(self, name: str) -> None:
        if (client := self.plant.clients.get(name)) is not None:
            self.send(("connect", name, client.connect_payload()))

    def _receive(self, name: str, message: MQTTMessage) -> None:
        car, kind = self.plant.cars.get(name), message.topic.rsplit("/", 1)[-1]
        if kind == "setpoint":
            self.setpoints_received += 1
            if car is not None:
                car.take_setpoint(json.loads(message.payload), self.plant.now_s)
        elif kind == "receipt":
            self.receipts.append(json.loads(message.payload))
            if name in self._awaiting_receipt:
                self._awaiting_receipt[name] = 0.0
                self._tended_s = 0.0
        elif message.payload == b"online" and not message.retain:
            self._repeat_connect(name)

    def _tend(self) -> None:
        now_s = time.monotonic()
        if now_s - self._tended_s < 1.0:
            return
        self._tended_s = now_s
        for name in [name for name, until_s in self._awaiting_receipt.items() if now_s > until_s]:
            self._close(name)
        for client in self._clients.values():
            if client.socket() is None:
                with contextlib.suppress(OSError):
                    client.reconnect()
            else:
                client.loop_write()
                client.loop_misc()

    def _close(self, name: str) -> None:
        self._awaiting_receipt.pop(name, None)
        self._ready.discard(name)
        self._clients.pop(name).disconnect()
