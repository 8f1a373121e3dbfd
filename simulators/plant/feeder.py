"""The simulated wiring, which judges overloads by its own sums and not the controller's."""

import cmath
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from controller.model.curves import Curve, means_or_estimates
from controller.model.site import PHASES, Charger, Circuit, Transformer
from controller.model.time import Floats
from simulators.plant.car import Car, in_phase_voltages
from simulators.plant.meter import Load

_ROUNDING = 1e-3
_VOLTAGES = [cmath.rect(1.0, -2 * math.pi / 3 * phase) for phase in range(3)]

Place = tuple[str | None, int]
"""A circuit, or None for the transformer, and the index of a phase."""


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

    direction: complex = 1.0
    """Of its current, against each phase's voltage."""

    def __init__(self, curve_kw: Curve) -> None:
        self._kw = Stepped(partial(means_or_estimates, curve_kw))

    def phases_kw(self, utc_s: float) -> tuple[float, float, float]:
        third_kw = self._kw.at(utc_s) / 3
        return third_kw, third_kw, third_kw

    def circuit_a(self, circuit: Circuit, phase: int, utc_s: float) -> float:
        return circuit.base_current_a

    def next_change_s(self, utc_s: float) -> float:
        return self._kw.next_change_s(utc_s)


@dataclass
class Conductor:
    """One limit: the transformer in kW, or one phase of it or of a circuit in amperes."""

    name: str
    limit: float
    base: float = 0.0
    cars: float = 0.0
    """What it carried last. Whatever a car takes beyond its offer counts as base load."""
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
        self.base, self.cars, lowest = base, cars, self._lowest_bases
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
        self.volts = site.phase_voltage
        """The true voltage, from a phase to the star point."""
        self.transformer = Conductor(site.id, site.capacity_kw)
        self.phases: dict[Place, Conductor] = {}
        self.primaries: dict[Place, Conductor] = {}
        self._turns_ratios: dict[str | None, float] = {}
        for circuit in (None, *site.circuit):
            circuit_id, part = circuit.id if circuit else None, circuit or site
            for index, phase in enumerate(PHASES if part.max_current_a else ()):
                name, place = f"{part.id} {phase}", (circuit_id, index)
                self.phases[place] = Conductor(name, part.max_current_a or 0.0)
                if (primary := part.primary) is not None:
                    self.primaries[place] = Conductor(f"{name}, primary", primary.max_current_a)
                    self._turns_ratios[circuit_id] = primary.voltage / site.phase_voltage
        self._chargers = {charger.id: charger for charger in site.charger}
        self._circuits = {circuit.id: circuit for circuit in site.circuit}
        self._paths: dict[tuple[str, int], dict[Place, complex]] = {}

    @property
    def conductors(self) -> list[Conductor]:
        return [self.transformer, *self.phases.values(), *self.primaries.values()]

    def offers_three_phases(self, charger_id: str) -> bool:
        charger = self._chargers.get(charger_id)
        return charger is None or len(charger.phases) == 3

    def kw_per_a(self, charger_id: str, car_phases: int) -> float:
        charger = self._chargers.get(charger_id)
        if charger is None:
            return 0.0
        if len(charger.phases) < 3:
            return (charger.voltage or self.site.voltage) / 1000
        volts = charger.voltage or self.site.phase_voltage
        return volts * in_phase_voltages(min(car_phases, 3), self.site.neutral) / 1000

    def carry(self, cars: Iterable[Car], start_s: float, end_s: float) -> None:
        drawing = [car for car in cars if car.power_kw]
        base_kw = self.base_load.phases_kw(start_s)
        offered_kw = sum(min(car.power_kw, car.limit_kw) for car in drawing)
        other_kw = sum(base_kw) + sum(car.power_kw for car in drawing) - offered_kw
        self.transformer.carry(other_kw, offered_kw, start_s, end_s, self.grace_s)
        if not self.phases:
            return
        totals_a = self._currents_a(drawing, start_s)
        others_a = dict(totals_a)
        for car in drawing:
            offered_a = min(car.current_a, car.limit_kw / car.nominal_kw_per_a)
            for place, direction in self.path(car.visit.charger_id, car.phases_in_use).items():
                others_a[place] -= offered_a * direction
        for place, conductor in self.phases.items():
            base_a, total_a = signed_a(others_a[place]), signed_a(totals_a[place])
            conductor.carry(base_a, total_a - base_a, start_s, end_s, self.grace_s)
        for place, conductor in self.primaries.items():
            base_a, total_a = self._primary_a(place, others_a), self._primary_a(place, totals_a)
            conductor.carry(base_a, total_a - base_a, start_s, end_s, self.grace_s)

    def _primary_a(self, place: Place, currents_a: dict[Place, complex]) -> float:
        """A line of the delta feeds two windings."""
        circuit_id, phase = place
        own, other = (currents_a[circuit_id, n] * _VOLTAGES[n] for n in (phase, (phase + 2) % 3))
        return abs(own - other) / self._turns_ratios[circuit_id]

    def load(self, circuit_id: str | None, cars: Iterable[Car], now_s: float) -> Load:
        """What a perfect meter on a circuit, or with None on the transformer, would read."""
        drawing = [car for car in cars if car.power_kw]
        power_kw = sum(self.base_load.phases_kw(now_s)) + sum(car.power_kw for car in drawing)
        currents_a = self._currents_a(drawing, now_s)
        return self._as_load(circuit_id, power_kw, lambda place: signed_a(currents_a[place]))

    def carried(self, circuit_id: str | None) -> Load:
        """The same for the span that was carried last."""
        power_kw = self.transformer.base + self.transformer.cars
        return self._as_load(
            circuit_id, power_kw, lambda place: self.phases[place].base + self.phases[place].cars
        )

    def _as_load(
        self, circuit_id: str | None, power_kw: float, current_a: Callable[[Place], float]
    ) -> Load:
        if (circuit_id, 0) not in self.phases:
            return power_kw, None
        amperes = tuple(current_a((circuit_id, phase)) for phase in range(3))
        return sum(amperes) * self.volts / 1000 if circuit_id else power_kw, amperes

    def path(self, charger_id: str, car_phases: int) -> dict[Place, complex]:
        """The conductors that carry a car's current, with its phasor against their voltage."""
        if (charger_id, car_phases) not in self._paths:
            charger = self._chargers.get(charger_id)
            circuits = self.site.circuits_above(charger.circuit if charger else None)
            above, directions = [None, *(c.id for c in circuits)], self._wires(charger, car_phases)
            self._paths[charger_id, car_phases] = {
                place: directions[place[1]]
                for place in self.phases
                if place[0] in above and place[1] in directions
            }
        return self._paths[charger_id, car_phases]

    def _wires(self, charger: Charger | None, car_phases: int) -> dict[int, complex]:
        wired = [PHASES.index(phase) for phase in (charger.phases if charger else PHASES)]
        if len(wired) != 2 and (self.site.neutral or car_phases >= 3):
            return dict.fromkeys(wired[:car_phases], 1.0)
        one, other = wired[:2]
        across = _VOLTAGES[one] - _VOLTAGES[other]
        volts = (charger and charger.voltage) or self.site.voltage
        if not math.isclose(volts, abs(across) * self.site.phase_voltage, rel_tol=0.06):
            return {one: 1.0, other: 1.0}  # Another kind of supply, so the worst case.
        current = across / abs(across)
        return {one: current / _VOLTAGES[one], other: -current / _VOLTAGES[other]}

    def base_a(self, now_s: float) -> dict[Place, complex]:
        base_kw, direction = self.base_load.phases_kw(now_s), self.base_load.direction
        return {
            (circuit_id, phase): base_kw[phase] * 1000 / self.volts * direction / direction.real
            if circuit_id is None
            else self.base_load.circuit_a(self._circuits[circuit_id], phase, now_s) * direction
            for circuit_id, phase in self.phases
        }

    def _currents_a(self, cars: list[Car], now_s: float) -> dict[Place, complex]:
        currents_a = self.base_a(now_s)
        for car in cars:
            for place, direction in self.path(car.visit.charger_id, car.phases_in_use).items():
                currents_a[place] += car.current_a * direction
        return currents_a


def signed_a(current_a: complex) -> float:
    """Negative where the power flows back."""
    return math.copysign(abs(current_a), current_a.real)
