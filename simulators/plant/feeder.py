"""The simulated wiring, which judges overloads by its own sums and not the controller's."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from controller.model.curves import Curve, means_or_estimates
from controller.model.site import PHASES, Transformer
from controller.model.time import Floats
from simulators.plant.car import Car, Payload

_ROUNDING = 1e-3


class Stepped:
    """A quantity read in whole minutes, from a function that gives its means between edges."""

    def __init__(self, means: Callable[[Floats], Floats]) -> None:
        self._means = means
        self._first_minute = 0
        self._values: list[float] = []

    def at(self, utc_s: float) -> float:
        index = int(utc_s // 60) - self._first_minute
        if not 0 <= index < len(self._values):
            self._first_minute, index = int(utc_s // 60), 0
            edges_s = (self._first_minute + np.arange(1441.0)) * 60
            self._values = self._means(edges_s).tolist()
        return self._values[index]

    def next_change_s(self, utc_s: float) -> float:
        """At most a quarter of an hour ahead."""
        value, minute = self.at(utc_s), int(utc_s // 60)
        later = self._values[minute - self._first_minute :][1:15]
        steady = next((n for n, each in enumerate(later) if each != value), len(later))
        return (minute + 1 + steady) * 60.0


class BaseLoad:
    """Everything but the cars, spread evenly over the phases."""

    def __init__(self, curve_kw: Curve) -> None:
        self._kw = Stepped(partial(means_or_estimates, curve_kw))

    def phases_kw(self, utc_s: float) -> tuple[float, float, float]:
        third_kw = self._kw.at(utc_s) / 3
        return third_kw, third_kw, third_kw

    def next_change_s(self, utc_s: float) -> float:
        return self._kw.next_change_s(utc_s)


@dataclass
class Conductor:
    """One limit: the transformer in kW, or one phase of it or of a circuit in amperes."""

    name: str
    limit: float
    peak: float = 0.0
    overload_h: float = 0.0
    """The cars' part of any excess, times hours: kWh for the transformer, Ah for a phase."""
    caused_h: float = 0.0
    """The part of that which no recent rise of the base load explains."""
    first_caused_s: float | None = None
    overloads: int = 0
    _overloaded: bool = False
    _lowest_bases: deque[tuple[float, float]] = field(default_factory=deque)

    def carry(self, base: float, cars: float, start_s: float, end_s: float, grace_s: float) -> None:
        lowest = self._lowest_bases
        while lowest and lowest[-1][1] >= base:
            lowest.pop()
        lowest.append((end_s, base))
        self.peak = max(self.peak, base + cars)
        excess = min(cars, base + cars - self.limit)
        self.overloads += excess > _ROUNDING and not self._overloaded
        self._overloaded = excess > _ROUNDING
        if self._overloaded:
            self.overload_h += excess * (end_s - start_s) / 3600
            # The cars are excused for as long as they fit a base load seen within the grace.
            at_s = start_s
            for until_s, earlier_base in lowest:
                stop_s = min(until_s + grace_s, end_s)
                caused = min(cars, earlier_base + cars - self.limit)
                if stop_s > at_s + 1e-6 and caused > _ROUNDING:
                    self.caused_h += caused * (stop_s - at_s) / 3600
                    self.first_caused_s = self.first_caused_s or at_s
                at_s = max(at_s, stop_s)
        while lowest[0][0] + grace_s < end_s:
            lowest.popleft()


class Feeder:
    def __init__(self, site: Transformer, base_load: BaseLoad, grace_s: float) -> None:
        """`grace_s` is the time allowed to clear an overload that the base load caused."""
        self.site = site
        self.base_load = base_load
        self.grace_s = grace_s
        self.circuit_grace_s = 0.0
        """The least grace on a circuit, where a car's own reports are the only meter."""
        self.transformer = Conductor(site.id, site.capacity_kw)
        self.phases: dict[tuple[str | None, int], Conductor] = {}
        ratings = [(None, site.max_current_a), *((c.id, c.max_current_a) for c in site.circuit)]
        for circuit_id, limit_a in ratings:
            for index, phase in enumerate(PHASES if limit_a else ()):
                name = f"{circuit_id or site.id} {phase}"
                self.phases[circuit_id, index] = Conductor(name, limit_a or 0.0)
        self._chargers = {charger.id: charger for charger in site.charger}
        self._circuits = {circuit.id: circuit for circuit in site.circuit}

    @property
    def conductors(self) -> list[Conductor]:
        return [self.transformer, *self.phases.values()]

    def kw_per_a(self, charger_id: str, car_phases: int) -> float:
        charger = self._chargers.get(charger_id)
        if charger is None:
            return 0.0
        live_phases = min(car_phases, 3) if len(charger.phases) == 3 else 1
        return live_phases * (charger.voltage or self.site.voltage) / 1000

    def carry(self, cars: Iterable[Car], start_s: float, end_s: float) -> None:
        base_kw = self.base_load.phases_kw(start_s)
        drawing = [car for car in cars if car.power_kw]
        # What a car takes beyond its offer is, to the controller, more base load.
        stolen = [(car, car.stolen_kw) for car in drawing if car.stolen_kw]
        offered = [(car, car.power_kw - car.stolen_kw) for car in drawing]
        base, cars_kw = sum(base_kw) + sum(kw for _, kw in stolen), sum(kw for _, kw in offered)
        self.transformer.carry(base, cars_kw, start_s, end_s, self.grace_s)
        if self.phases:
            stolen_a, cars_a = self._currents_a(stolen), self._currents_a(offered)
            for key, conductor in self.phases.items():
                base_a = self._base_a(key, base_kw) + stolen_a.get(key, 0.0)
                grace_s = max(self.grace_s, self.circuit_grace_s if key[0] else 0.0)
                conductor.carry(base_a, cars_a.get(key, 0.0), start_s, end_s, grace_s)

    def load_payload(self, cars: Iterable[Car], now_s: float) -> Payload:
        base_kw = self.base_load.phases_kw(now_s)
        drawing = [car for car in cars if car.power_kw]
        payload: Payload = {"power_kw": sum(base_kw) + sum(car.power_kw for car in drawing)}
        if self.site.max_current_a:
            cars_a = self._currents_a([(car, car.power_kw) for car in drawing])
            keys = [(None, phase) for phase in range(3)]
            payload["current_a"] = [self._base_a(k, base_kw) + cars_a.get(k, 0.0) for k in keys]
        return payload

    def _base_a(self, key: tuple[str | None, int], base_kw: tuple[float, float, float]) -> float:
        circuit_id, phase = key
        if circuit_id is None:
            return base_kw[phase] * 1000 / self.site.voltage
        return self._circuits[circuit_id].base_current_a

    def _currents_a(self, loads: list[tuple[Car, float]]) -> dict[tuple[str | None, int], float]:
        currents_a: dict[tuple[str | None, int], float] = {}
        for car, power_kw in loads:
            charger, count = self._chargers.get(car.visit.charger_id), car.visit.phases
            phases, circuit_id = PHASES[:count], None
            amperes = power_kw * 1000 / self.site.voltage / count
            if charger is not None:
                phases = charger.phases[: count if len(charger.phases) == 3 else None]
                amperes, circuit_id = power_kw / car.kw_per_a, charger.circuit
            while True:
                for phase in phases:
                    key = (circuit_id, PHASES.index(phase))
                    currents_a[key] = currents_a.get(key, 0.0) + amperes
                if circuit_id is None:
                    break
                circuit_id = self._circuits[circuit_id].parent
        return currents_a
