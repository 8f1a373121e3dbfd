"""Emulators, the adapters and a real aggregator in virtual time, on a broker made of a list."""

import json
import tomllib
from collections import deque
from datetime import datetime
from zoneinfo import ZoneInfo

from paho.mqtt.client import topic_matches_sub

from controller import devices
from controller.config import Config
from controller.control.aggregator import Aggregator
from controller.control.stays.record import StayRecord
from controller.devices.site import SiteDevices
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.model.commands import Notice, Receipt
from controller.model.curves import Constant
from controller.model.errors import Refused
from controller.model.events import LinkRestored
from controller.model.status import Alert
from controller.model.time import DAY_S, Now
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Message
from controller.planning.live import PlanRequest, solve
from simulators.emulators.garage import Garage
from simulators.plant.car import Car
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.plant import Plant
from simulators.plant.visits import Visit
from tests.support import ROOT

EVENING_S = datetime(2026, 1, 14, 22, tzinfo=ZoneInfo("Europe/Oslo")).timestamp()
SMARTEVSE = tomllib.loads((ROOT / "config/garage.toml").read_text())["transformer"][0]["charger"][3]
CHARGERS = {
    "openevse": {"kind": "openevse", "topic": "openevse-1a2b"},
    "go-e": {"kind": "go-e", "topic": "/go-eCharger/012345"},
    "warp": {"kind": "warp", "topic": "warp3/2Abc"},
    "mqtt": {key: SMARTEVSE[key] for key in ("kind", "topic", "map")},
}
METERS = {
    "shelly": {"kind": "shelly", "topic": "shellypro3em-1"},
    "tasmota": {"kind": "tasmota", "topic": "tele/mains"},
    "dsmr": {"kind": "dsmr", "topic": "dsmr/json"},
}


def config_of(site, **top):
    """Every car charges as soon as there is room, so that tests need not know the prices."""
    site = {"id": "garage", "capacity_kw": 30, "max_current_a": 25, **site}
    site.setdefault("rules", {"min_pause_minutes": 0})
    return Config.without_environment(
        {
            "timezone": "Europe/Oslo",
            "prices": {"source": REFERENCE_DAY},
            "planning": {"scheme": "baseline", "gather_s": 0},
            "transformer": [site],
            **top,
        }
    )


def one_charger(kind, meter="shelly", charger=(), top=(), **site):
    """Charger `bay` on L1, behind 25 A of which the house takes 5."""
    bay = {"id": "bay", "phases": ["L1"], **CHARGERS[kind], **dict(charger)}
    return Bench(config_of({"charger": [bay], "meter": METERS[meter], **site}, **dict(top)))


class Daemon:
    """The hub and the broker connection, as adapters see them."""

    def __init__(self, bench, records, ended):
        self.config, self.clock, self._bench = bench.config, bench, bench
        self.handlers, self.on_connected, self._inbox = [], [], deque()
        self._problems = {}
        site = self.config.transformer[0]
        prices = self.config.prices.read(self.config.timezone)
        self.aggregator = Aggregator(self.config.setup(site, prices))
        self.aggregator.restore(records, ended, None, bench.now())
        self.adapters = devices.adapters(self, self, Refusals(self, self))
        for adapter in self.adapters:
            adapter.start()

    def subscribe(self, topic_filter, qos, handler):
        self.handlers.append((topic_filter, handler))

    def subscribe_to_readings(self, topic_filter, handler):
        self.subscribe(topic_filter, 0, handler)

    def open_stays(self, transformer_id):
        return self.aggregator.open_stays()

    def owns(self, transformer_id):
        return self._bench.owned

    def report_problem(self, kind, message, transformer_id=None):
        self._problems[kind] = message and Alert(kind, message)

    def when_connected(self, callback):
        self.on_connected.append(callback)

    def publish(self, topic, payload, qos=0, retain=False):
        payload = payload.decode() if isinstance(payload, bytes) else payload
        self._bench.sent.append((topic, payload, qos, retain))
        if self._bench.broker_is_up and not self._bench.loses(topic):
            self._bench.publish(topic, payload, retain)
        return True

    def submit(self, transformer_id, event, outcome=None):
        self._inbox.append((event, outcome or (lambda refusal: None)))

    def hear(self, topic, payload, retained):
        payload = payload if isinstance(payload, bytes) else payload.encode()
        for topic_filter, handler in self.handlers:
            if _matches(topic_filter, topic):
                handler(Message(topic, payload, retained))

    def control(self):
        bench, aggregator = self._bench, self.aggregator
        while self._inbox:
            event, outcome = self._inbox.popleft()
            bench.events.append(event)
            try:
                aggregator.apply(event, bench.now())
            except Refused as refusal:
                outcome(refusal)
            else:
                outcome(None)
        for command in aggregator.step(bench.now()):
            if isinstance(command, PlanRequest):
                self.submit("garage", solve(command))
            elif isinstance(command, StayRecord):
                bench.records[command.charger_id] = command
            elif isinstance(command, Notice):
                self._tell(command)
        bench.status = aggregator.status(bench.now(), [*filter(None, self._problems.values())])
        self._tell(bench.status)

    def _tell(self, notice):
        if isinstance(notice, Receipt):
            self._bench.receipts.append(notice)
            self._bench.records.pop(notice.charger_id, None)
        for adapter in self.adapters:
            adapter.tell("garage", notice)


class Bench:
    def __init__(self, config, base_a=5.0):
        self.config, site = config, config.transformer[0]
        self.feeder = Feeder(site, BaseLoad(Constant(0.0)), grace_s=10)
        self.set_base_a(base_a)
        self.plant = Plant([], self.feeder, config.prices.read(config.timezone), EVENING_S)
        self.garage = Garage(site, self.plant)
        self.charger, self.meter = self.garage.chargers.get("bay"), self.garage.meters.get(None)
        self.sent, self.events, self.receipts = [], [], []
        self.retained, self.records = {}, {}
        self.broker_is_up = self.controls = self.owned = True
        self.loses = lambda topic: False
        self.unreachable = set()
        self.daemon = self.status = None
        self._online, self._queue = set(), deque()
        self.start_daemon()

    def now(self):
        return Now(self.plant.now_s, self.plant.now_s)

    def set_base_a(self, amperes):
        self.feeder.base_load = BaseLoad(Constant(3 * 0.23 * amperes))

    def start_daemon(self):
        ended = [(each.charger_id, each.session) for each in self.receipts]
        self.daemon = Daemon(self, list(self.records.values()), ended)
        self.reconnect()

    def kill_daemon(self):
        self.daemon = self.status = None

    def reconnect(self):
        self.broker_is_up = True
        self.daemon.submit("garage", LinkRestored())
        for callback in self.daemon.on_connected:
            callback()
        for topic, payload in list(self.retained.items()):
            self.daemon.hear(topic, payload, retained=True)

    def plug(self, name="bay", *, kwh=60.0, max_kw=22.0, phases=3, driver=None):
        now_s = self.plant.now_s
        visit = Visit(name, "", now_s, now_s + DAY_S, kwh, max_kw, phases=phases, driver=driver)
        car = self.plant.cars[name] = Car(visit, self.feeder.kw_per_a(name, phases))
        return car

    def unplug(self, name="bay"):
        del self.plant.cars[name]

    def publish(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        if retain:
            self.retained[topic] = payload
        self._queue.append((topic, payload))

    def run(self, seconds, step_s=2):
        for _ in range(round(seconds / step_s)):
            self.garage.advance(self.plant.now_s + step_s / 2)
            self._tick()
            self.garage.advance(self.plant.now_s + step_s / 2)
            self._deliver()
        return self

    @property
    def amperes(self):
        return self.charger.currents_a[0]

    @property
    def car(self):
        (car,) = self.status.cars
        return car

    @property
    def problems(self):
        return " ".join(problem.message for problem in self.status.health.problems)

    @property
    def errors(self):
        return [json.loads(each[1]) for each in self.sent if each[0] == "ampherd/garage/error"]

    @property
    def overloaded(self):
        return [each.name for each in self.feeder.conductors if each.caused_h]

    def of_kind(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def _tick(self):
        if self.daemon is not None:
            for adapter in self.daemon.adapters:
                adapter.tick(self.now())
                assert not isinstance(adapter, SiteDevices) or adapter.meters.wait_until_idle(60)
            if self.controls:
                self.daemon.control()
        self._deliver()

    def _deliver(self):
        for device in self.garage.devices:
            online = device.powered and self.broker_is_up and device not in self.unreachable
            if online and device not in self._online:
                self._online.add(device)
                device.outbox.clear()
                device.connect()
            elif not online and device in self._online:
                self._online.remove(device)
                if device.will and self.broker_is_up:
                    self.publish(*device.will)
        while self._collect():
            topic, payload = self._queue.popleft()
            if self.daemon is not None:
                self.daemon.hear(topic, payload, retained=False)
            for device in self._online:
                if any(_matches(each, topic) for each in device.subscriptions):
                    device.receive(topic, payload)

    def _collect(self):
        for device in self.garage.devices:
            for publication in device.outbox if device in self._online else ():
                self.publish(*publication)
            device.outbox.clear()
        return bool(self._queue)


def _matches(topic_filter, topic):
    wild = "+" in topic_filter or "#" in topic_filter
    return topic_matches_sub(topic_filter, topic) if wild else topic_filter == topic
