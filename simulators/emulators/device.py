"""What emulated MQTT devices share. They follow their vendors' documents, not our adapters."""

import json
import math
from typing import Any, NamedTuple

from simulators.plant.car import Car

VOLTS = 230.0


class Publication(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Device:
    """A transport calls `connect` and `receive`, and empties `outbox`. `step` moves its time."""

    def __init__(self, topic: str, now_s: float) -> None:
        self.topic = topic
        self.now_s = now_s
        self.powered = True
        self.outbox: list[Publication] = []
        self._published: dict[str, str] = {}
        self._done_s: dict[str, float] = {}

    @property
    def subscriptions(self) -> list[str]:
        return []

    @property
    def will(self) -> Publication | None:
        return None

    def connect(self) -> None:
        self._published.clear()
        self._done_s.clear()
        self.report()

    def receive(self, topic: str, payload: str) -> None:
        pass

    def report(self) -> None:
        """Publishes whatever is due."""

    def step(self, now_s: float) -> None:
        self.now_s = now_s
        if self.powered:
            self.report()

    def is_due(self, task: str, period_s: float) -> bool:
        due = self.now_s - self._done_s.get(task, -math.inf) >= period_s
        if due:
            self._done_s[task] = self.now_s
        return due

    def publish(self, key: str, value: Any, *, retain: bool = False) -> None:
        payload = value if isinstance(value, str) else json.dumps(value)
        self.outbox.append(Publication(f"{self.topic}/{key}", payload, retain))

    def publish_changes(self, values: dict[str, Any], *, retain: bool = True) -> None:
        for key, value in values.items():
            text = json.dumps(value)
            if self._published.get(key) != text:
                self._published[key] = text
                self.publish(key, value, retain=retain)


class Wallbox(Device):
    def __init__(self, topic: str, now_s: float, max_a: int = 32) -> None:
        super().__init__(topic, now_s)
        self.max_a = max_a
        self.car: Car | None = None
        self.tag: str | None = None
        self.read_only = False
        self.flash_writes = 0
        self.booted_s = now_s - 86_400
        self.plugged_s = self.booted_s
        self._earlier_kwh = 4076.0
        self._signals = 0

    @property
    def pilot_a(self) -> float:
        """What it offers the car; 0 forbids charging."""
        raise NotImplementedError

    @property
    def currents_a(self) -> list[float]:
        """At its three terminals."""
        car = self.car
        if car is None:
            return [0.0, 0.0, 0.0]
        phases = round(car.kw_per_a * 1000 / VOLTS)
        return [round(car.power_kw / car.kw_per_a, 3) * (n < phases) for n in range(3)]

    @property
    def power_w(self) -> float:
        return round(self.car.power_kw * 1000, 1) if self.car else 0.0

    @property
    def lifetime_kwh(self) -> float:
        return self._earlier_kwh + (self.car.energy_kwh if self.car else 0.0)

    @property
    def uptime_ms(self) -> int:
        return round((self.now_s - self.booted_s) * 1000)

    def plug(self, car: Car) -> None:
        self.car, self.tag, self.plugged_s = car, car.visit.driver, self.now_s
        self.settle()

    def unplug(self) -> None:
        self._earlier_kwh, self.car, self.tag = self.lifetime_kwh, None, None
        self.settle()

    def power_off(self) -> None:
        self.powered = False
        self.settle()

    def power_on(self) -> None:
        """Boots, having lost whatever it kept only in memory."""
        self.powered, self.booted_s, self.plugged_s = True, self.now_s, self.now_s

    def obey(self, key: str, payload: str) -> None:
        """`key` is the command's topic below the base."""
        raise NotImplementedError

    def receive(self, topic: str, payload: str) -> None:
        if not self.read_only:
            self.obey(topic.removeprefix(f"{self.topic}/"), payload)
            self.settle()

    def step(self, now_s: float) -> None:
        self.now_s = now_s
        self.settle()

    def settle(self) -> None:
        """Publishes what is due, and gives the car its pilot signal."""
        if self.powered:
            self.report()
        if self.car is not None:
            self._signals += 1
            pilot = {
                "session": self.car.visit.session,
                "sequence": self._signals,
                "current_a": self.pilot_a if self.powered else 0,
                "valid_for_s": math.inf,
                **dict.fromkeys(("power_kw", "fallback_kw", "fallback_a"), 0),
            }
            self.car.take_setpoint(pilot, self.now_s)
