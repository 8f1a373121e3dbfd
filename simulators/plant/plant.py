"""Cars on a feeder through time. Reported results come from here, never from the controller."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from controller.model.peaks import PeakMeter
from controller.model.prices import Prices
from controller.model.time import HOUR_S
from simulators.plant.car import Car, Payload
from simulators.plant.client import Client
from simulators.plant.feeder import Feeder, Stepped
from simulators.plant.meter import Meter, MeterBehaviour
from simulators.plant.visits import Visit

SERVED_WITHIN_KWH = 0.1

Message = tuple[str, str, Payload]
"""The topic's last level, the charger or circuit (empty for the main meter), and the payload."""


@dataclass
class Account:
    """Sums over the cars that have left."""

    sessions: int = 0
    sessions_served: int = 0
    wanted_kwh: float = 0.0
    delivered_kwh: float = 0.0
    cost: float = 0.0
    pauses: int = 0

    def add(self, car: Car) -> None:
        self.sessions += 1
        self.sessions_served += car.energy_kwh >= car.visit.energy_kwh - SERVED_WITHIN_KWH
        self.wanted_kwh += car.visit.energy_kwh
        self.delivered_kwh += car.energy_kwh
        self.cost += car.cost
        self.pauses += car.pauses


class Plant:
    def __init__(
        self,
        visits: Iterable[Visit],
        feeder: Feeder,
        prices: Prices,
        start_s: float,
        make_car: Callable[[Visit, float], Car] = Car,
        timezone: ZoneInfo | None = None,
    ) -> None:
        """`visits` come in order of arrival, and are taken one at a time. Months are local."""
        self.feeder = feeder
        self.now_s = start_s
        self.cars: dict[str, Car] = {}
        self.clients: dict[str, Client] = {}
        self.meters: dict[str | None, Meter] = {None: Meter(MeterBehaviour())}
        """By circuit; None is the transformer."""
        self.account = Account()
        self.observers: list[Callable[[float, float], None]] = []
        """Called with the start and end of each span in which every power was constant."""
        self.when_leaving: list[Callable[[Car], None]] = []
        self._visits = iter(visits)
        self._next_visit = next(self._visits, None)
        self._make_car = make_car
        self.peaks_kw: dict[str, float] = {}
        self.solar_saving = 0.0
        """What the site saved because cars took surplus that would have been exported."""
        self._peak_meter = PeakMeter(
            prices.peak_interval_s, timezone or ZoneInfo("UTC"), self.peaks_kw
        )
        self._peak_per_kw = prices.peak_per_kw
        self.price_per_kwh = Stepped(prices.driver_per_kwh)
        self._solar_saving_per_kwh = Stepped(prices.solar_saving_per_kwh)
        self._messages: list[Message] = []

    @property
    def is_finished(self) -> bool:
        return self._next_visit is None and not self.cars

    @property
    def cars_kw(self) -> float:
        return sum(car.power_kw for car in self.cars.values())

    @property
    def peak_cost(self) -> float:
        return self._peak_per_kw * sum(self.peaks_kw.values())

    def next_change_s(self) -> float:
        """When some power, price or presence next changes by itself."""
        now_s = self.now_s
        return min(
            self.feeder.base_load.next_change_s(now_s),
            self.price_per_kwh.next_change_s(now_s),
            max(self._next_visit.arrival_s, now_s) if self._next_visit else float("inf"),
            *(min(car.next_change_s(now_s), car.visit.departure_s) for car in self.cars.values()),
        )

    def advance(self, to_s: float) -> None:
        self._come_and_go()
        while self.now_s < to_s:
            start_s, end_s = self.now_s, min(to_s, self.next_change_s())
            price_per_kwh = self.price_per_kwh.at(start_s)
            self._bill_site(start_s, end_s)
            self.feeder.carry(self.cars.values(), start_s, end_s)
            for circuit_id, meter in self.meters.items():
                if meter.behaviour.lag_s:
                    meter.remember(end_s, self.feeder.carried(circuit_id))
            for observer in self.observers:
                observer(start_s, end_s)
            for car in self.cars.values():
                if car.power_kw:
                    energy_kwh = car.power_kw * (end_s - start_s) / HOUR_S
                    car.energy_kwh += energy_kwh if car.charging_kw else 0.0
                    car.standby_kwh += 0.0 if car.charging_kw else energy_kwh
                    car.cost += energy_kwh * price_per_kwh
                car.settle(end_s)
            self.now_s = end_s
            self._come_and_go()

    def take_comings_and_goings(self) -> list[Message]:
        messages, self._messages = self._messages, []
        return messages

    def telemetry(self, period_s: float) -> list[Message]:
        return [
            ("telemetry", name, client.telemetry_payload(self.now_s))
            for name, client in self.clients.items()
            if client.due_s(period_s) <= self.now_s + 1e-6
        ]

    def meter_reading(self, circuit_id: str | None = None, now_s: float | None = None) -> Message:
        """`now_s` may lie ahead of the plant, as long as no power changes before it."""
        load = self.feeder.load(circuit_id, self.cars.values(), self.now_s)
        payload = self.meters[circuit_id].payload(load, self.feeder.volts, now_s or self.now_s)
        return "load", circuit_id or "", payload

    def unplug_all(self) -> None:
        for car in list(self.cars.values()):
            self._leave(car)

    def _bill_site(self, start_s: float, end_s: float) -> None:
        base_kw, cars_kw = sum(self.feeder.base_load.phases_kw(start_s)), self.cars_kw
        self._peak_meter.add(base_kw + cars_kw, start_s, end_s)
        if base_kw < 0:
            used_kwh = min(-base_kw, cars_kw) * (end_s - start_s) / HOUR_S
            self.solar_saving += used_kwh * self._solar_saving_per_kwh.at(start_s)

    def _come_and_go(self) -> None:
        for car in [car for car in self.cars.values() if car.visit.departure_s <= self.now_s]:
            self._leave(car)
        while self._next_visit is not None and self._next_visit.arrival_s <= self.now_s:
            visit, self._next_visit = self._next_visit, next(self._visits, None)
            if visit.charger_id in self.cars:
                self._leave(self.cars[visit.charger_id])
            car = self._make_car(visit, self.feeder.kw_per_a(visit.charger_id, visit.phases))
            car.nominal_volts, car.volts = self.feeder.site.phase_voltage, self.feeder.volts
            car.has_neutral = self.feeder.site.neutral
            car.is_offered_three_phases = self.feeder.offers_three_phases(visit.charger_id)
            client = self.clients[visit.charger_id] = Client(car)
            self.cars[visit.charger_id] = car
            self._messages.append(("connect", visit.charger_id, client.connect_payload()))
            if visit.departure_s <= self.now_s:
                self._leave(car)

    def _leave(self, car: Car) -> None:
        charger_id = car.visit.charger_id
        del self.cars[charger_id]
        self.account.add(car)
        payload = self.clients.pop(charger_id).disconnect_payload(self.now_s)
        self._messages.append(("disconnect", charger_id, payload))
        for callback in self.when_leaving:
            callback(car)
