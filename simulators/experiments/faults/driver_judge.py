"""The second aim: a car that cannot wait gets the room that is free, and is not started often."""

import math
from collections import Counter, defaultdict, deque

from controller.model.commands import Setpoint
from controller.model.time import HOUR_S
from simulators.experiments.faults import allowances
from simulators.experiments.faults.night import Night
from simulators.experiments.faults.schedule import BREAKS_THE_LOOP, Kind
from simulators.plant.car import Car
from simulators.plant.feeder import Place

_SAMPLE_S = 15.0
_CONFUSES_TIMES = {*BREAKS_THE_LOOP, Kind.CLOCK_WRONG, Kind.GRID_LIMIT}


class DriverJudge:
    def __init__(self, night: Night) -> None:
        self.withheld_kwh: dict[str, float] = defaultdict(float)
        self.starts: Counter[str] = Counter()
        self._night = night
        self._offers_kw: dict[str, float] = defaultdict(float)
        self._highest_kw: dict[str, float] = defaultdict(float)
        """The highest offer since the last sample."""
        self._highest_bases: dict[Place | None, float] = defaultdict(float)
        self._could_take_kw: dict[str, deque[float]] = {}
        night.plant.observers.append(self._observe)
        night.when_sent.append(self._take_setpoint)
        night.at(night.now_s + _SAMPLE_S, self._sample)

    def breaches(self, car: Car) -> list[str]:
        visit, found = car.visit, []
        allowed_s = allowances.WITHHELD_S
        if visit.behaviour.sleeps_after_s < math.inf:
            allowed_s += allowances.WITHHELD_FROM_SLEEPER_S
        withheld_kwh = self.withheld_kwh[visit.session]
        if withheld_kwh > min(visit.max_kw, self._most_kw(car)) * allowed_s / HOUR_S:
            found.append(f"{visit.session} was denied {withheld_kwh:.2f} kWh while room was free")
        hours = (visit.departure_s - visit.arrival_s) / HOUR_S
        if self.starts[visit.session] > allowances.STARTS + allowances.STARTS_PER_HOUR * hours:
            found.append(f"{visit.session} was started {self.starts[visit.session]} times")
        return found

    def _take_setpoint(self, setpoint: Setpoint, _has_arrived: bool) -> None:
        car, session = self._night.plant.cars.get(setpoint.charger_id), setpoint.session
        if car is not None and car.visit.session == session:
            offer_kw = (setpoint.current_a or 0) * car.kw_per_a or setpoint.power_kw
            self.starts[session] += offer_kw > 0 and not self._offers_kw[session]
            self._offers_kw[session] = offer_kw
            self._highest_kw[session] = max(self._highest_kw[session], offer_kw)

    def _observe(self, _start_s: float, _end_s: float) -> None:
        feeder, highest = self._night.plant.feeder, self._highest_bases
        # Export earns no room, so the highest base load starts from zero.
        highest[None] = max(highest[None], feeder.transformer.base)
        for place, conductor in feeder.phases.items():
            highest[place] = max(highest[place], conductor.base)

    def _sample(self) -> None:
        night = self._night
        night.advance_plant()
        night.at(night.now_s + _SAMPLE_S, self._sample)
        is_sound = not any(
            each.start_s <= night.now_s <= each.end_s + allowances.OUTAGE_S
            for each in night.faults
            if each.kind in _CONFUSES_TIMES
        )
        samples = round(allowances.STEADY_ROOM_S / _SAMPLE_S)
        for car in night.plant.cars.values():
            recent = self._could_take_kw.setdefault(car.visit.session, deque([0.0], samples))
            recent.append(self._fitting_kw(car) if is_sound and self._cannot_wait(car) else 0.0)
            if (fitting_kw := min(recent)) > 0:
                missed_kw = max(fitting_kw - car.charging_kw, 0.0)
                self.withheld_kwh[car.visit.session] += missed_kw * _SAMPLE_S / HOUR_S
        self._highest_kw = defaultdict(float, self._offers_kw)
        self._highest_bases.clear()

    def _cannot_wait(self, car: Car) -> bool:
        visit, now_s = car.visit, self._night.now_s
        # The controller may believe the car full by as much as a bill may be off.
        needs_kwh = visit.energy_kwh - car.energy_kwh - allowances.ESTIMATE_KWH
        if needs_kwh <= 0 or now_s < visit.arrival_s + visit.behaviour.timer_s:
            return False
        left_h = ((visit.stated_departure_s or visit.departure_s) - now_s) / HOUR_S
        return visit.charges_at_once or needs_kwh >= left_h * min(visit.max_kw, self._most_kw(car))

    def _most_kw(self, car: Car) -> float:
        charger = next((c for c in self._night.site.charger if c.id == car.visit.charger_id), None)
        return charger.max_current_a * car.kw_per_a if charger else car.visit.max_kw

    def _fitting_kw(self, car: Car) -> float:
        """What the car would draw of the room that the base load and others' offers leave."""
        feeder, visit = self._night.plant.feeder, car.visit
        free_kw = feeder.transformer.limit - self._highest_bases[None]
        places = feeder.path(visit.charger_id, 3)
        free_a = {each: feeder.phases[each].limit - self._highest_bases[each] for each in places}
        for each in self._night.plant.cars.values():
            offer_kw = max(self._highest_kw[each.visit.session], each.limit_kw)
            offer_a = offer_kw / each.nominal_kw_per_a
            claims_a, claims_kw = (
                (0.0, 0.0) if each is car else (offer_a, offer_a * self._widest(each))
            )
            free_kw -= claims_kw
            for place in set(places) & set(feeder.path(each.visit.charger_id, 3)):
                free_a[place] -= claims_a + self._unknown_a(each, offer_kw)
        offer_a = min(free_kw / self._widest(car), *free_a.values()) - allowances.ROOM_MARGIN_A
        if not car.kw_per_a:
            offer_a /= visit.phases  # A client that is not listed may put it all on one phase.
        if offer_a < max(6, visit.behaviour.start_a):
            return 0.0
        return car.takes_kw(min(math.floor(offer_a) * car.nominal_kw_per_a, self._most_kw(car)))

    def _widest(self, car: Car) -> float:
        """The kW of one ampere on all of its charger's phases, since it may use them all."""
        feeder = self._night.plant.feeder
        kw_per_a = feeder.kw_per_a(car.visit.charger_id, 3) or car.nominal_kw_per_a
        return kw_per_a * max(feeder.volts / feeder.site.phase_voltage, 1.0)

    @staticmethod
    def _unknown_a(car: Car, offer_kw: float) -> float:
        """The current that cannot be told from base load, or placed on a phase."""
        offer_a = offer_kw / car.nominal_kw_per_a
        if not car.kw_per_a:
            return offer_a * car.visit.phases
        if car.visit.behaviour.gives_currents:
            return 0.0
        return offer_a * (1.0 if car.visit.phases == 1 else 3 * allowances.UNKNOWN_CURRENT_SHARE)
