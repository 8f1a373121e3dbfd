"""The third aim: each stay is billed once, for the energy that it drew, at the price in force."""

from collections import Counter
from dataclasses import dataclass

from controller.model.commands import Setpoint
from controller.model.time import HOUR_S
from simulators.experiments.faults import allowances
from simulators.experiments.faults.night import MARKUP_RISE_PER_KWH, Night
from simulators.experiments.faults.schedule import STOPS_THE_DAEMON, Kind
from simulators.plant.car import Car
from simulators.plant.client import COARSE_STEP_KWH
from simulators.plant.plant import Message

_PRICE_PERIOD_S = 300.0
_CHECKPOINT_S = 60.0


@dataclass
class _Gap:
    """The time since a car was last heard, and the range of powers that it may have had."""

    since_s: float
    low_kw: float = 0.0
    high_kw: float = 0.0
    open_kwh: float = 0.0
    """What all earlier gaps leave open: each one's range times its length."""
    unpriced_kwh: float = 0.0
    """Energy whose price the daemon could not know."""

    def widen(self, power_kw: float) -> None:
        self.low_kw, self.high_kw = min(self.low_kw, power_kw), max(self.high_kw, power_kw)

    def close(self, now_s: float) -> None:
        self.open_kwh += (self.high_kw - self.low_kw) * (now_s - self.since_s) / HOUR_S
        self.since_s = now_s


@dataclass(frozen=True)
class BillError:
    energy_kwh: float
    cost: float
    breaches: list[str]


class BillJudge:
    def __init__(self, night: Night) -> None:
        self._night = night
        self._gaps = {visit.session: _Gap(visit.arrival_s) for visit in night.visits}
        # A wrong clock gives the wrong hour's price. A restart loses the last minute's reports,
        # and a new markup applies from a billing period's start.
        self._unpriced = [
            (each.start_s - _CHECKPOINT_S, each.end_s + _PRICE_PERIOD_S)
            for each in night.faults
            if each.kind in (Kind.CLOCK_WRONG, Kind.DAEMON_STOPPED)
        ]
        self._forgotten = [
            (each.start_s - _CHECKPOINT_S, each.start_s)
            for each in night.faults
            if each.kind in STOPS_THE_DAEMON
        ]
        night.plant.observers.append(self._observe)
        night.plant.when_leaving.append(
            lambda car: self._gaps[car.visit.session].close(car.settled_s)
        )
        night.when_heard.append(self._hear)
        night.when_sent.append(self._take_setpoint)

    def _observe(self, start_s: float, end_s: float) -> None:
        unpriced_s = sum(max(min(end_s, b) - max(start_s, a), 0.0) for a, b in self._unpriced)
        for car in self._night.plant.cars.values():
            gap = self._gaps[car.visit.session]
            gap.widen(car.power_kw)
            gap.unpriced_kwh += car.power_kw * unpriced_s / HOUR_S

    def _hear(self, message: Message) -> None:
        kind, subject, payload = message
        car, now_s = self._night.plant.cars.get(subject), self._night.now_s
        if kind != "telemetry" or car is None or car.visit.session != payload["session"]:
            return
        gap = self._gaps[car.visit.session]
        gap.widen(payload["power_kw"])
        if not any(start_s <= now_s <= end_s for start_s, end_s in self._forgotten):
            gap.widen(car.power_kw)
            gap.close(now_s)
            gap.low_kw = gap.high_kw = payload["power_kw"]
            gap.widen(car.power_kw)

    def _take_setpoint(self, setpoint: Setpoint, _has_arrived: bool) -> None:
        gap = self._gaps[setpoint.session]
        gap.low_kw = min(gap.low_kw, setpoint.power_kw)

    def miscounted(self) -> list[str]:
        bills = Counter(receipt.session for receipt in self._night.disk.receipts)
        sessions = sorted(self._night.acknowledged)
        return [f"{each} was billed {bills[each]} times" for each in sessions if bills[each] != 1]

    def error(self, car: Car) -> BillError:
        night, visit, gap = self._night, car.visit, self._gaps[car.visit.session]
        receipt = next(
            (each for each in night.disk.receipts if each.session == visit.session), None
        )
        if receipt is None:
            return BillError(0.0, 0.0, [])
        drawn_kwh = car.energy_kwh + car.standby_kwh
        energy_kwh, cost = abs(receipt.energy_kwh - drawn_kwh), abs(receipt.cost - car.cost)
        exact = {"sound": 0.0, "coarse": COARSE_STEP_KWH}.get(visit.behaviour.counter)
        allowed_kwh = allowances.SOUND_COUNTER_KWH + (exact or 0.0)
        if exact is None:
            allowed_kwh = allowances.ESTIMATE_KWH + gap.open_kwh
        spread = max(night.hourly_prices) - min(night.hourly_prices) + MARKUP_RISE_PER_KWH
        misplaced_kwh = gap.open_kwh + gap.unpriced_kwh
        breaches = []
        if energy_kwh > allowed_kwh:
            breaches.append(
                f"{visit.session} was billed {receipt.energy_kwh:.3f} kWh for {drawn_kwh:.3f}"
            )
        if cost > allowances.MONEY + (allowed_kwh + misplaced_kwh) * spread:
            breaches.append(f"{visit.session} was charged {receipt.cost:.3f} for {car.cost:.3f}")
        return BillError(energy_kwh, cost, breaches)
