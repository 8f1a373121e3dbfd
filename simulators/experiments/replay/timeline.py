"""Time cut into spans, and each car's stay into *cells*: one car in one span."""

from collections.abc import Sequence

import numpy as np

from controller.control.aggregator import Setup
from controller.model.curves import means_or_estimates
from controller.model.peaks import peak_interval_edges
from controller.model.time import HOUR_S, Floats, slot_edges
from simulators.plant.visits import Visit

MOST_CELLS = 400_000


class Timeline:
    """Cut wherever a car comes or goes or a price or the base load changes, which is exact.

    Where that would make more than `MOST_CELLS`, it is cut into the planner's slots instead.
    """

    def __init__(self, setup: Setup, visits: Sequence[Visit], start_s: float, until_s: float):
        """`until_s` becomes one of the edges; the last departure may lie beyond it."""
        prices = setup.prices
        arrivals_s = np.array([visit.arrival_s for visit in visits])
        departures_s = np.array([visit.departure_s for visit in visits])
        end_s = max(departures_s.max(), until_s)
        # The plant reads prices and load by the minute.
        self._minutes_s = slot_edges(start_s, end_s, 60.0)
        price_per_kwh = prices.driver_per_kwh(self._minutes_s)
        base_kw = means_or_estimates(setup.base_load_kw, self._minutes_s)
        saving_per_kwh = prices.solar_saving_per_kwh(self._minutes_s) * (base_kw < 0)
        changes = (np.abs(np.diff([price_per_kwh, base_kw, saving_per_kwh])) > 1e-7).any(axis=0)

        always_s = [np.array([start_s, until_s, end_s])]
        if prices.peak_per_kw:
            interval_s = prices.peak_interval_s
            always_s.append(peak_interval_edges(start_s, end_s, interval_s, setup.timezone))
        exact_s = [arrivals_s, departures_s, self._minutes_s[1:-1][changes]]
        for cuts_s in (exact_s, [slot_edges(start_s, end_s, setup.options.slot_s)]):
            self.edges_s = np.unique(np.clip(np.concatenate(always_s + cuts_s), start_s, end_s))
            first = np.searchsorted(self.edges_s, arrivals_s, side="right") - 1
            counts = np.searchsorted(self.edges_s, departures_s) - first
            if counts.sum() <= MOST_CELLS:
                break

        self.span_hours = np.diff(self.edges_s) / HOUR_S
        self.price_per_kwh = self._means(price_per_kwh)
        self.solar_saving_per_kwh = self._means(saving_per_kwh)
        self.base_kw = self._means(base_kw)
        self.highest_base_kw = self._highest(base_kw)

        # Cells are ordered by car, then by time.
        self.car = np.repeat(np.arange(len(visits)), counts)
        self.span = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
        self.starts_s = np.maximum(self.edges_s[self.span], arrivals_s[self.car])
        ends_s = np.minimum(self.edges_s[self.span + 1], departures_s[self.car])
        self.hours = (ends_s - self.starts_s) / HOUR_S

    def _means(self, by_minute: Floats) -> Floats:
        area = np.concatenate([[0.0], np.cumsum(by_minute) * 60])
        areas = np.diff(np.interp(self.edges_s, self._minutes_s, area))
        return np.asarray(areas / np.diff(self.edges_s))

    def _highest(self, by_minute: Floats) -> Floats:
        first = np.searchsorted(self._minutes_s, self.edges_s[:-1], side="right") - 1
        last = np.searchsorted(self._minutes_s, self.edges_s[1:]) - 1
        return np.asarray(np.maximum(np.maximum.reduceat(by_minute, first), by_minute[last]))
