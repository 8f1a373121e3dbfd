"""Emulates the MQTT chargers and meters of a configuration's first transformer.

Usage: python rehearse.py CONFIG, and only before the real devices are connected, since it speaks on
their topics. Type `car`, `load` or `meter` to switch one of them on or off; Ctrl-D ends it.
"""

import select
import sys
import time
from contextlib import suppress
from pathlib import Path

from paho.mqtt.client import Client, MQTTMessage

from controller.config import load_config
from controller.model.curves import Constant
from controller.model.errors import InputError
from controller.mqtt.client import new_client
from simulators.emulators.device import Device
from simulators.emulators.garage import Garage
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.plant import Plant
from simulators.plant.visits import Visit

try:
    config = load_config(Path(sys.argv[1] if sys.argv[1:] else "ampherd.toml"))
    site = config.transformer[0]
    setup = config.setup(site, config.prices.read(config.timezone))
except InputError as error:
    sys.exit(f"error: {error}")

usual_load = BaseLoad(setup.base_load_kw)
large_load = BaseLoad(Constant(0.6 * site.capacity_kw))
feeder = Feeder(site, usual_load, grace_s=0)
garage = Garage(site, Plant([], feeder, setup.prices, time.time()))


def switch(what: str) -> None:
    if what == "car":
        now_s, free = time.time(), [] if garage.plant.cars else garage.chargers
        cars = [Visit(name, "car", now_s, now_s + 86_400, 40, 11, phases=3) for name in free]
        garage.plant = Plant(cars, feeder, setup.prices, now_s)
    elif what == "load":
        feeder.base_load = large_load if feeder.base_load is usual_load else usual_load
    elif what == "meter":
        for meter in garage.meters.values():
            meter.powered = not meter.powered
    else:
        print("type car, load or meter")


def client_for(device: Device) -> Client:
    def connected(*_: object) -> None:
        subscribed[device] = set()
        device.connect()

    def receive(_client: Client, _data: None, message: MQTTMessage) -> None:
        device.receive(message.topic, message.payload.decode())

    client = new_client(config.broker)
    client.on_connect, client.on_message = connected, receive
    return client


def exchange(device: Device, client: Client) -> bool:
    """False while there is no connection."""
    if client.loop(0.02) != 0:
        with suppress(OSError):
            client.connect(*config.broker.address)
    if device.powered and client.is_connected():
        for topic in set(device.subscriptions) - subscribed[device]:
            client.subscribe(topic)
            subscribed[device].add(topic)
        for topic, payload, retain in device.outbox:
            client.publish(topic, payload, retain=retain)
    device.outbox.clear()
    return client.is_connected()


subscribed: dict[Device, set[str]] = {}
clients, shown = {device: client_for(device) for device in garage.devices}, None
while True:
    garage.advance(time.time())
    connections = [exchange(device, client) for device, client in clients.items()]
    state = (
        f"cars: {len(garage.plant.cars)}, drawing {garage.plant.cars_kw:.1f} kW; "
        f"{max(garage.currents_a(None)):.0f} A on the main fuse"
        + "; waiting for the broker"
        * (not all(connections))
    )
    if state != shown:
        print(shown := state, flush=True)
    if select.select([sys.stdin], [], [], 0.1)[0]:
        if not (line := sys.stdin.readline()):
            break
        switch(line.strip())
