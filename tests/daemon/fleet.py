"""Urgent cars on a real broker, in real time, with the simulated wiring as judge."""

import math
import time
from collections import Counter
from contextlib import closing
from itertools import count

import pytest

from controller.config import load_config
from controller.store.archive import Store
from controller.store.database import Database
from simulators.plant.car import Car
from simulators.plant.client import Client
from simulators.plant.feeder import Feeder
from simulators.plant.over_mqtt import MqttPlant
from simulators.plant.plant import Plant
from simulators.plant.visits import Visit
from tests.support import PATIENCE_S

SITE = "reaction_s = 1\nsetpoint_valid_s = 4\nmeter_timeout_s = 4\nblind_limit_kw = 3"
_PERIOD_S = 0.25


class SwitchedLoad:
    kw = 4.0
    direction = 1.0

    def phases_kw(self, utc_s):
        return (self.kw / 3,) * 3

    def next_change_s(self, utc_s):
        return math.inf


class WatchedCar(Car):
    commanded_s = -math.inf

    def take_setpoint(self, setpoint, now_s):
        self.commanded_s = now_s
        super().take_setpoint(setpoint, now_s)


class Fleet:
    """The cars can never be served in time, so each wants its full 7 kW whatever the price."""

    def __init__(self, config, transformer=None):
        self.site = config.transformer_named(transformer)
        self.base = SwitchedLoad()
        # How fast an overload is cleared is for the benchmarks to measure, on a quiet machine.
        self.feeder = Feeder(self.site, self.base, grace_s=5)
        self.plant = Plant([], self.feeder, config.prices.read(config.timezone), time.time())
        self.wire = MqttPlant(self.plant, config.broker, self.site.id)
        self.cars = self.plant.cars
        self.left = []
        self.plant.when_leaving.append(self.left.append)
        self.neighbours = []
        """Fleets on other transformers, which must go on while this one waits."""
        self._numbers = count(1)
        self._metered_s = 0.0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.wire.close()

    def stop_repeating_connects(self):
        self.wire._repeat_connect = lambda name: None

    def play(self):
        self.plant.advance(time.time())
        meter_due = self.plant.now_s - self._metered_s >= _PERIOD_S
        self._metered_s = self.plant.now_s if meter_due else self._metered_s
        self.wire.report(2 * _PERIOD_S, meter=meter_due)
        for _ in range(3):
            self.wire.pump(0)

    def until(self, condition, what):
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
            for fleet in (self, *self.neighbours):
                fleet.play()
            time.sleep(0.03)

    def add_a_car(self):
        name, now_s = f"car{next(self._numbers)}", self.plant.now_s
        visit = Visit(name, f"stay of {name}", now_s, now_s + 3600, 50, 7, reaction_s=0.1)
        self.cars[name] = WatchedCar(visit)
        client = self.plant.clients[name] = Client(self.cars[name])
        self.wire.send(("connect", name, client.connect_payload()))
        return name

    def swap_a_car(self):
        self.plant._leave(max(self.cars.values(), key=lambda car: car.energy_kwh))
        self.add_a_car()

    def start_charging(self, *daemons, cars=5):
        for daemon in daemons:
            daemon.wait_until_connected()
        for _ in range(cars):
            self.add_a_car()
        self.until(self.is_charging, "the cars to fill the room")

    def is_commanded(self, since_s=-math.inf):
        return all(car.commanded_s > since_s for car in self.cars.values())

    def is_charging(self):
        room_kw = self.site.capacity_kw - self.base.kw
        return self.is_commanded() and 0.9 * room_kw <= self.plant.cars_kw <= room_kw + 1e-3

    def is_at_fallback(self):
        return self.plant.cars_kw <= self.site.blind_limit_kw + 1e-3

    def survive_a_rise_of_the_base_load(self):
        self.base.kw += 6
        self.until(self.is_charging, "the cars to make room")

    def leave(self):
        self.plant.unplug_all()
        sessions = {car.visit.session for car in self.left}
        self.until(lambda: {each["session"] for each in self.wire.receipts} == sessions, "receipts")

    def assert_no_overload(self):
        assert self.feeder.transformer.caused_h == 0


def stored(config_file, read):
    with closing(Database(load_config(config_file).store)) as database:
        return read(Store(database))


def stored_stays(config_file, transformer="garage"):
    return stored(config_file, lambda store: store.saved(transformer).records)


def assert_billed_once(config_file, fleet):
    fleet.assert_no_overload()
    receipts = [each for _, each in stored(config_file, lambda s: s.receipts(fleet.site.id))]
    metered_kwh = {car.visit.session: car.energy_kwh for car in fleet.left}
    assert sum(metered_kwh.values()) > 0.002
    assert Counter(each.session for each in receipts) == dict.fromkeys(metered_kwh, 1)
    billed_kwh = {each.session: each.energy_kwh for each in receipts}
    assert billed_kwh == pytest.approx(metered_kwh, abs=1e-4)
    assert stored_stays(config_file, fleet.site.id) == []
