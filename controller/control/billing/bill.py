"""A stay's bill, kept by five-minute periods so that estimated prices can be corrected later."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.model.prices import Prices
from controller.model.time import HOUR_S, Floats

PERIOD_S = 300.0
_MOST_CACHED_PERIODS = 1_000


class PriceBook:
    """Prices by billing period, looked up once for all cars."""

    def __init__(self, prices: Prices) -> None:
        self.prices = prices
        self._periods: dict[int, tuple[float, bool]] = {}
        self._slots: dict[tuple[float, int], tuple[float, bool]] = {}

    def period(self, number: int) -> tuple[float, bool]:
        """The driver's price, and whether it is an estimate."""
        if number not in self._periods:
            if len(self._periods) > _MOST_CACHED_PERIODS:
                self._periods.clear()
            edges_s = np.arange(number, number + 49.0) * PERIOD_S
            self._periods.update(enumerate(self.spans(edges_s), start=number))
        return self._periods[number]

    def at(self, utc_s: float) -> tuple[float, bool]:
        return self.period(int(utc_s // PERIOD_S))

    def slots(self, slot_s: float, first: int, count: int) -> list[tuple[float, bool]]:
        """The same for whole slots of a plan, counted from the epoch."""
        keys = [(slot_s, number) for number in range(first, first + count)]
        if not all(map(self._slots.__contains__, keys)):
            if len(self._slots) > count + _MOST_CACHED_PERIODS:
                self._slots.clear()
            self._slots.update(
                zip(keys, self.spans(np.arange(first, first + count + 1.0) * slot_s), strict=True)
            )
        return list(map(self._slots.__getitem__, keys))

    def spans(self, edges_s: Floats) -> list[tuple[float, bool]]:
        prices, estimated = self.prices.driver_per_kwh(edges_s), self.prices.estimated(edges_s)
        return list(zip(prices.tolist(), estimated.tolist(), strict=True))

    def mean(self, start_s: float, end_s: float) -> tuple[float, bool]:
        """Over the billing periods of that span, each by its share."""
        total, is_estimate = 0.0, False
        for number in range(int(start_s // PERIOD_S), math.ceil(end_s / PERIOD_S)):
            price, estimated = self.period(number)
            total += price * (min(end_s, (number + 1) * PERIOD_S) - max(start_s, number * PERIOD_S))
            is_estimate |= estimated
        return total / (end_s - start_s), is_estimate

    def cost_at_once(self, start_s: float, energy_kwh: float, power_kw: float) -> float:
        """What the energy costs if drawn at full power from `start_s`."""
        end_s = start_s + min(energy_kwh / power_kw, 31 * 24) * HOUR_S
        return energy_kwh * self.mean(start_s, end_s)[0] if end_s > start_s else 0.0


@dataclass(slots=True)
class Bill:
    periods: dict[int, tuple[float, float, bool]] = field(default_factory=dict)
    """By period number: energy in kWh, its mean price, and whether that price is an estimate."""
    energy_kwh: float = 0.0
    cost: float = 0.0

    @property
    def price_estimated(self) -> bool:
        return any(estimated and kwh > 0 for kwh, _, estimated in self.periods.values())

    def bring_to(
        self, energy_kwh: float, spans_s: Sequence[tuple[float, float]], book: PriceBook
    ) -> None:
        """Books the difference from the energy billed so far, evenly over the spans of time."""
        more_kwh = energy_kwh - self.energy_kwh
        if more_kwh > 0:
            total_s = sum(end_s - start_s for start_s, end_s in spans_s)
            for start_s, end_s in spans_s:
                share = (end_s - start_s) / total_s if total_s > 0 else 1 / len(spans_s)
                self._spread(more_kwh * share, start_s, end_s, book)
        elif more_kwh < -1e-12:
            # An estimate was too high: take it back from the latest periods.
            for number in sorted(self.periods, reverse=True):
                back_kwh = min(-more_kwh, self.periods[number][0])
                self._add(number, -back_kwh, book)
                more_kwh += back_kwh
                if more_kwh >= -1e-12:
                    break

    def note_prices(self, start_s: float, end_s: float, book: PriceBook) -> None:
        """The first energy that is booked to these periods gets the prices that hold now."""
        for number in range(int(start_s // PERIOD_S), math.ceil(end_s / PERIOD_S)):
            self.periods.setdefault(number, (0.0, *book.period(number)))

    def reprice(self, book: PriceBook) -> None:
        """Corrects estimated prices. Energy that was drawn at a known price keeps that price."""
        for number, (kwh, price, was_estimated) in self.periods.items():
            if was_estimated:
                new_price, estimated = book.period(number)
                if not estimated:
                    self.periods[number] = (kwh, new_price, False)
                    self.cost += kwh * (new_price - price)

    def _spread(self, energy_kwh: float, start_s: float, end_s: float, book: PriceBook) -> None:
        first, last = int(start_s // PERIOD_S), math.ceil(end_s / PERIOD_S) - 1
        if last <= first:
            self._add(first, energy_kwh, book)
            return
        for number in range(first, last + 1):
            overlap_s = min(end_s, (number + 1) * PERIOD_S) - max(start_s, number * PERIOD_S)
            share_kwh = energy_kwh * overlap_s / (end_s - start_s)
            self._add(number, share_kwh, book, is_over=number < last)

    def _add(
        self, number: int, energy_kwh: float, book: PriceBook, *, is_over: bool = False
    ) -> None:
        price, estimated = book.period(number)
        kwh, earlier_price, was_estimated = self.periods.get(number) or (0.0, price, estimated)
        if energy_kwh <= 0 or is_over or not kwh or estimated or was_estimated:
            price = earlier_price
        # The tariff may have changed since the period's first energy, which keeps its price.
        share = energy_kwh / (kwh + energy_kwh) if price != earlier_price else 0.0
        mean_price = earlier_price + share * (price - earlier_price)
        self.periods[number] = (kwh + energy_kwh, mean_price, was_estimated)
        self.energy_kwh += energy_kwh
        self.cost += energy_kwh * price
