"""The most energy at the least bill for cars whose every move is known: one linear program.

It shares no code with the planner that it judges.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from controller.control.aggregator import Setup
from controller.model.errors import ServiceError
from controller.model.peaks import month_of, peak_interval_edges
from controller.model.time import DAY_S, HOUR_S, Floats
from simulators.experiments.replay.setpoint_sender import SetpointSender
from simulators.experiments.replay.timeline import Timeline
from simulators.plant.visits import Visit

_EARLIER_PER_DAY = 1e-4
"""As a share of the highest price. It breaks ties, so that no work is left to a later window."""


def best_rates_kw(setup: Setup, visits: Sequence[Visit], timeline: Timeline) -> Floats:
    """One rate for each cell of the timeline."""
    program = _Program(setup, visits, timeline)
    program.limit_wiring()
    if setup.prices.peak_per_kw:
        program.charge_peaks()
    program.credit_solar()
    return program.solve()


class _Program:
    """The first variables are the cells' rates; terms of the bill add their own."""

    def __init__(self, setup: Setup, visits: Sequence[Visit], timeline: Timeline) -> None:
        self.setup = setup
        self.visits = visits
        self.timeline = timeline
        self.max_kw = np.array([visit.max_kw for visit in visits])[timeline.car]
        self.price_scale = max(np.abs(timeline.price_per_kwh).max(), 1e-6)
        days = (timeline.edges_s[:-1] - timeline.edges_s[0]) / DAY_S
        price_per_kwh = timeline.price_per_kwh + self.price_scale * _EARLIER_PER_DAY * days
        # A kWh is worth more than it can ever cost, so all possible energy comes first.
        peak_per_kwh = setup.prices.peak_per_kw / (setup.prices.peak_interval_s / HOUR_S)
        worth_per_kwh = 100 * self.price_scale + 2 * peak_per_kwh
        self.costs = [(price_per_kwh[timeline.span] - worth_per_kwh) * timeline.hours]
        self.highest = [self.max_kw]
        self.rows: list[tuple[Any, Floats]] = []
        needs_kwh = np.array([visit.energy_kwh for visit in visits])
        self.rows.append((_sums(timeline.hours, timeline.car, len(visits)), needs_kwh))

    def limit_wiring(self) -> None:
        timeline, sender = self.timeline, SetpointSender(self.setup.transformer)
        rooms = sender.room(timeline.highest_base_kw)
        per_kw = np.zeros((len(rooms), len(self.visits)))
        for index, visit in enumerate(self.visits):
            for loading in sender.connection(visit).loadings:
                per_kw[loading.limit, index] = loading.per_kw
        for limit_per_kw, room in zip(per_kw, rooms, strict=True):
            load = _sums(limit_per_kw[timeline.car], timeline.span, len(room))
            can_bind = np.flatnonzero(load @ self.max_kw > room)
            self.rows.append((load[can_bind], room[can_bind]))

    def charge_peaks(self) -> None:
        """One level for each month, which no interval's mean load may pass."""
        timeline, prices = self.timeline, self.setup.prices
        starts_s, timezone = timeline.edges_s[:-1], self.setup.timezone
        edges_s = peak_interval_edges(
            starts_s[0], timeline.edges_s[-1], prices.peak_interval_s, timezone
        )
        numbers, interval = np.unique(
            np.searchsorted(edges_s, starts_s, side="right") - 1, return_inverse=True
        )
        months = [month_of(edges_s[number], timezone) for number in numbers]
        names, month = np.unique(months, return_inverse=True)
        per_hour = HOUR_S / np.diff(edges_s)[numbers][interval]
        self._add_variables(
            costs=np.full(len(names), prices.peak_per_kw),
            highest=np.full(len(names), np.inf),
            cell_terms=_sums(
                timeline.hours * per_hour[timeline.span], interval[timeline.span], len(numbers)
            ),
            own_terms=_sums(-np.ones(len(numbers)), month, len(names)).T,
            most=-_sums(timeline.span_hours * per_hour, interval, len(numbers)) @ timeline.base_kw,
        )

    def credit_solar(self) -> None:
        """The surplus used in each span, in kWh: no more than there is, or than the cars draw."""
        timeline = self.timeline
        sunny = np.flatnonzero((timeline.base_kw < 0) & (timeline.solar_saving_per_kwh > 0))
        self._add_variables(
            costs=-timeline.solar_saving_per_kwh[sunny],
            highest=-(timeline.base_kw * timeline.span_hours)[sunny],
            cell_terms=_sums(-timeline.hours, timeline.span, len(timeline.span_hours))[sunny],
            own_terms=sparse.eye_array(len(sunny)),
            most=np.zeros(len(sunny)),
        )

    def solve(self) -> Floats:
        highest = np.concatenate(self.highest)
        for matrix, _ in self.rows:
            matrix.resize((matrix.shape[0], len(highest)))
        answer = linprog(
            np.concatenate(self.costs) / self.price_scale,
            A_ub=sparse.vstack([matrix for matrix, _ in self.rows]),
            b_ub=np.concatenate([most for _, most in self.rows]),
            bounds=np.column_stack([np.zeros_like(highest), highest]),
        )
        if not answer.success:
            raise ServiceError(f"hindsight could not be solved: {answer.message}")
        rates_kw = answer.x[: len(self.max_kw)]
        return np.where(rates_kw > 1e-6, rates_kw, 0.0)

    def _add_variables(
        self, costs: Floats, highest: Floats, cell_terms: Any, own_terms: Any, most: Floats
    ) -> None:
        cell_terms.resize((len(most), sum(map(len, self.costs))))
        self.rows.append((sparse.hstack([cell_terms, own_terms], format="csr"), most))
        self.costs.append(costs)
        self.highest.append(highest)


def _sums(weights: Floats, row_of_each: Any, rows: int) -> Any:
    """The matrix that adds each weighted variable to its row."""
    used = np.flatnonzero(weights)
    return sparse.csr_array((weights[used], (row_of_each[used], used)), (rows, len(weights)))
