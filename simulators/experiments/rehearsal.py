"""A transformer's MQTT chargers and meters, emulated on their own topics and worked by typing."""

import queue
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from paho.mqtt.client import MQTTMessage

from controller.config import Config
from controller.config.broker import BrokerConfig
from controller.config.transformer import TransformerConfig
from controller.model.curves import Constant
from controller.model.errors import InputError, ServiceError
from controller.mqtt.client import advice_for_refusal, new_client
from simulators.emulators.device import Device
from simulators.emulators.garage import Garage
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.plant import Plant
from simulators.plant.visits import Visit

_LARGE_LOAD_SHARE = 0.6


class _DeviceClient:
    def __init__(self, device: Device, broker: BrokerConfig) -> None:
        self._device, self._broker = device, broker
        self._subscribed: set[str] = set()
        self._client = new_client(broker)
        self._client.on_connect, self._client.on_message = self._connected, self._receive

    def exchange(self) -> bool:
        """False while there is no connection."""
        client, device = self._client, self._device
        if client.loop(0.02) != 0:
            with suppress(OSError):
                client.connect(*self._broker.address)
        if device.powered and client.is_connected():
            for topic in set(device.subscriptions) - self._subscribed:
                client.subscribe(topic)
                self._subscribed.add(topic)
            for topic, payload, retain in device.outbox:
                client.publish(topic, payload, retain=retain)
        device.outbox.clear()
        return client.is_connected()

    def _connected(self, _client: Any, _data: Any, _flags: Any, reason: Any, _props: Any) -> None:
        if reason.is_failure:
            raise ServiceError(advice_for_refusal(self._broker, reason))
        self._subscribed = set()
        self._device.connect()

    def _receive(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        self._device.receive(message.topic, message.payload.decode())


class Rehearsal:
    def __init__(self, config: Config, site: TransformerConfig) -> None:
        setup = config.setup(site, config.prices.read(config.timezone))
        self._prices = setup.prices
        self._usual_load = BaseLoad(setup.base_load_kw)
        self._large_load = BaseLoad(Constant(_LARGE_LOAD_SHARE * site.capacity_kw))
        self._feeder = Feeder(site, self._usual_load, grace_s=0)
        self._garage = Garage(site, Plant([], self._feeder, setup.prices, time.time()))
        self._clients = [_DeviceClient(each, config.broker) for each in self._garage.devices]
        if not self._clients:
            raise InputError(
                f"{site.id}: has no MQTT charger or meter to emulate; add one, or try native "
                "clients with `ampherd-sim fleet`"
            )

    def run(self, stop: threading.Event) -> None:
        typed: queue.SimpleQueue[str] = queue.SimpleQueue()

        def read() -> None:
            # Unbuffered, since a thread that holds the buffer's lock would abort the exit.
            with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
                for line in lines:
                    typed.put(line.decode(errors="replace").strip())
            stop.set()

        threading.Thread(target=read, daemon=True).start()
        shown = None
        while not stop.is_set():
            if (state := self._advance()) != shown:
                print(shown := state, flush=True)
            with suppress(queue.Empty):
                self._switch(typed.get(timeout=0.1))

    def _advance(self) -> str:
        garage = self._garage
        garage.advance(time.time())
        connections = [client.exchange() for client in self._clients]
        state = (
            f"cars: {len(garage.plant.cars)}, drawing {garage.plant.cars_kw:.1f} kW; "
            f"{max(garage.currents_a(None)):.0f} A on the main fuse"
        )
        return state if all(connections) else f"{state}; waiting for the broker"

    def _switch(self, what: str) -> None:
        garage, feeder = self._garage, self._feeder
        if what == "car":
            now_s, free = time.time(), [] if garage.plant.cars else list(garage.chargers)
            cars = [Visit(name, "car", now_s, now_s + 86_400, 40, 11, phases=3) for name in free]
            garage.plant = Plant(cars, feeder, self._prices, now_s)
        elif what == "load":
            is_usual = feeder.base_load is self._usual_load
            feeder.base_load = self._large_load if is_usual else self._usual_load
        elif what == "meter":
            for meter in garage.meters.values():
                meter.powered = not meter.powered
        else:
            print("type car, load or meter")
