"""Cars that obey their setpoints and report, and meters that see them, on one connection."""

import json
import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from benchmarks.link import Link
from tests.support import in_hours

CAR_KW = 7.5
BASE_KW = 50.0
TELEMETRY_S = 10.0
METER_S = 1.0
ECHO = "benchmark/echo"
_FOLLOWS_IN_S = 0.25
_CONNECTS_AT_ONCE = 50


@dataclass(eq=False)
class Garage:
    """One transformer."""

    topic: str
    capacity_kw: float
    base_kw: float = BASE_KW
    offered_kw: float = 0.0
    drawn_kw: float = 0.0
    overloaded_s: float | None = None
    """When the reading went out that the setpoints have yet to answer."""


@dataclass(eq=False, slots=True)
class Car:
    topic: str
    garage: Garage
    connected_s: float = field(default_factory=time.monotonic)
    first_setpoint_s: float | None = None
    first_plan_s: float | None = None
    commanded_s: float = -math.inf
    offer_kw: float = 0.0
    fallback_kw: float = 0.0
    sequence: int | None = None
    expires_s: float = math.inf
    power_kw: float = 0.0
    energy_kwh: float = 0.0
    counted_s: float = field(default_factory=time.monotonic)


class Fleet:
    def __init__(self, port: int, names: list[str], capacity_kw: float) -> None:
        self.garages = [Garage(f"ampherd/{name}", capacity_kw) for name in names]
        self.cars: dict[str, Car] = {}
        self.charging = self.planned = self.commanded = self.expired = self.reports = 0
        self.plans = self.overfull_raises = 0
        self.last_plan_s = self.echoed_s = -math.inf
        self.cuts_s: list[float] = []
        self.refusals: list[tuple[dict[str, str], float]] = []
        self._random = random.Random(0)
        filters = ["ampherd/+/ev/+/setpoint", "ampherd/+/ev/+/plan", "ampherd/+/error", ECHO]
        self.link = Link(port, filters, self._hear)
        for index, garage in enumerate(self.garages):
            self.link.every(METER_S, METER_S * index / len(names), partial(self.read, garage))

    def fill(self, cars_each: int, *, at_once: bool) -> None:
        """Returns when every car has a setpoint and a plan."""
        for garage in self.garages:
            for bay in range(cars_each):
                self.connect(garage, f"bay-{bay}", at_once=at_once)
                self.link.run_until(
                    lambda: len(self.cars) - self.commanded < _CONNECTS_AT_ONCE, "first setpoints"
                )
        self.link.run_until(lambda: self.planned == self.commanded == len(self.cars), "the plans")

    def connect(self, garage: Garage, charger_id: str, *, at_once: bool) -> Car:
        """With `at_once`, the car charges for the next 80 minutes whatever the price."""
        wishes = {
            "session": "stay",
            "departure": self.some_departure(),
            "energy_kwh": self._random.uniform(15, 40),
            "immediate_kwh": 10 if at_once else 0,
            "max_kw": CAR_KW,
        }
        car = Car(f"{garage.topic}/ev/{charger_id}", garage)
        self.cars[car.topic] = car
        self.link.send(f"{car.topic}/connect", wishes, qos=1)
        self.link.every(TELEMETRY_S, self._random.uniform(0, TELEMETRY_S), self._reporter(car))
        return car

    def some_departure(self) -> str:
        return in_hours(self._random.uniform(8, 24))

    def disconnect(self, car: Car) -> None:
        self._offer(car, 0.0)
        self._report(car)
        del self.cars[car.topic]
        self.link.send(f"{car.topic}/disconnect", {"session": "stay"}, qos=1)

    def read(self, garage: Garage) -> None:
        self.link.send(f"{garage.topic}/load", {"power_kw": garage.base_kw + garage.drawn_kw})

    def overload(self, garage: Garage, share: float) -> None:
        """The building takes so much that the cars must give up this share of their offers."""
        garage.base_kw = garage.capacity_kw - (1 - share) * garage.offered_kw
        garage.overloaded_s = time.monotonic()
        self.read(garage)

    def relieve(self, garage: Garage) -> None:
        garage.base_kw = BASE_KW
        self.read(garage)

    def _hear(self, topic: str, payload: bytes) -> None:
        now_s = time.monotonic()
        subject, _, kind = topic.rpartition("/")
        car = self.cars.get(subject)
        if kind == "setpoint" and car:
            self._take_setpoint(car, json.loads(payload), now_s)
        elif kind == "plan" and payload:
            self.last_plan_s, self.plans = now_s, self.plans + 1
            if car and car.first_plan_s is None:
                car.first_plan_s = now_s
                self.planned += 1
        elif kind == "error":
            self.refusals.append((json.loads(payload), now_s))
        elif topic == ECHO:
            self.echoed_s = now_s

    def _take_setpoint(self, car: Car, setpoint: dict[str, float], now_s: float) -> None:
        if car.first_setpoint_s is None:
            car.first_setpoint_s = now_s
            self.commanded += 1
        self._expire(car, now_s)
        car.sequence, car.fallback_kw = int(setpoint["sequence"]), setpoint["fallback_kw"]
        car.commanded_s, car.expires_s = now_s, now_s + setpoint["valid_for_s"]
        is_raise = setpoint["power_kw"] > car.offer_kw
        if setpoint["power_kw"] != car.offer_kw:
            self._offer(car, setpoint["power_kw"])
            self.link.after(_FOLLOWS_IN_S, self._reporter(car))
        garage = car.garage
        fits = garage.base_kw + garage.offered_kw <= garage.capacity_kw + 0.01
        self.overfull_raises += is_raise and not fits and garage.overloaded_s is None
        if fits and garage.overloaded_s is not None:
            self.cuts_s.append(now_s - garage.overloaded_s)
            garage.overloaded_s = None

    def _expire(self, car: Car, now_s: float) -> None:
        if now_s > car.expires_s:
            self.expired += 1
            car.expires_s = math.inf
            self._offer(car, car.fallback_kw)

    def expire_all(self) -> None:
        for car in self.cars.values():
            self._expire(car, time.monotonic())

    @staticmethod
    def _offer(car: Car, offer_kw: float) -> None:
        car.garage.offered_kw += offer_kw - car.offer_kw
        car.offer_kw = offer_kw

    def _reporter(self, car: Car) -> Callable[[], None]:
        return lambda: self._report(car) if car.topic in self.cars else None

    def _report(self, car: Car) -> None:
        """The car moves to its offer, and says so."""
        now_s = time.monotonic()
        self._expire(car, now_s)
        car.energy_kwh += car.power_kw * (now_s - car.counted_s) / 3600
        car.garage.drawn_kw += car.offer_kw - car.power_kw
        self.charging += bool(car.offer_kw) - bool(car.power_kw)
        car.power_kw, car.counted_s = car.offer_kw, now_s
        if car.sequence is not None:
            self.reports += 1
            self.link.send(
                f"{car.topic}/telemetry",
                {"power_kw": car.power_kw, "energy_kwh": car.energy_kwh, "sequence": car.sequence},
            )
