"""Turning the connected cars, the prices and the expected load into a planning problem."""

from dataclasses import replace

import numpy as np

from controller.control.headroom import Headroom
from controller.control.stay import Stay
from controller.model.options import LiveOptions
from controller.model.prices import Prices
from controller.model.time import HOUR_S, Floats, Now, slot_edges
from controller.model.wiring import POWER_LIMIT
from controller.planning.forecast import BaseLoadForecast
from controller.planning.problem import Job, Problem

# Preferences, as shares of the spread of prices. The first two only break ties.
_EARLIER_PER_HOUR = 2e-4
_KEEP_RUNNING = 2e-3
_OVERRIDES_PRICE = 2.0


class Outlook:
    def __init__(self, headroom: Headroom, options: LiveOptions) -> None:
        self.headroom = headroom
        self.options = options
        self.forecast = BaseLoadForecast(headroom.expected_base_kw)

    def problem(self, stays: list[Stay], prices: Prices, now: Now) -> Problem:
        """What is left to plan for these cars."""
        jobs = tuple(self._job(stay, now) for stay in stays)
        problem = self._on_grid(jobs, prices, now)
        return replace(problem, nudge_per_kwh=self._nudges(problem, stays, now))

    def whole_stays(self, stays: list[Stay], prices: Prices, now: Now) -> Problem:
        """The same cars as they arrived, with all of their need."""
        jobs = tuple(
            replace(
                self._job(stay, now),
                arrival_s=stay.record.arrival_s,
                need_kwh=stay.record.wish.need_kwh,
                cost_cap=None,
            )
            for stay in stays
        )
        return self._on_grid(jobs, prices, now)

    def base_load_kw(self, edges_s: Floats, now: Now) -> Floats:
        measured = self.headroom.meter_state(now) == "ok" and edges_s[1] > now.utc_s
        base_kw = self.headroom.base(POWER_LIMIT, now) if measured else None
        return self.forecast.predict_kw(edges_s, None if base_kw is None else base_kw[0])

    def _on_grid(self, jobs: tuple[Job, ...], prices: Prices, now: Now) -> Problem:
        edges_s = slot_edges(
            min(job.arrival_s for job in jobs),
            max(job.departure_s for job in jobs),
            self.options.slot_s,
        )
        return Problem(
            edges_s=edges_s,
            price_per_kwh=prices.driver_per_kwh(edges_s),
            regulation_per_kw_h=prices.regulation(edges_s),
            markup_per_kwh=prices.markup_per_kwh,
            room=self._room(edges_s, now),
            jobs=jobs,
        )

    def _room(self, edges_s: Floats, now: Now) -> Floats:
        """A silent meter is expected back, so plans are made as if it spoke."""
        headroom, site = self.headroom, self.headroom.site
        base_kw = np.maximum(self.base_load_kw(edges_s, now), 0.0)
        a_per_kw = 1000 / site.voltage
        rows = [site.capacity_kw - base_kw]
        for index, limit in enumerate(headroom.wiring.limits[1:], start=1):
            base_a = headroom.base(index, now)
            if limit.circuit is not None:
                load_a = np.full_like(base_kw, base_a[0] if base_a else 0.0)
            elif base_a is None or headroom.measured(index, now) is None:
                load_a = base_kw * a_per_kw * site.base_phase_share
            else:
                load_a = base_a[0] + (base_kw - base_kw[0]) * a_per_kw / 3
            rows.append(limit.maximum - np.maximum(load_a, 0.0))
        return np.maximum(np.array(rows), 0.0)

    @staticmethod
    def _job(stay: Stay, now: Now) -> Job:
        wish, share = stay.record.wish, stay.appetite.share
        awake_kw = stay.hookup.min_kw * share if stay.never_pause else 0.0
        return Job(
            id=stay.id,
            arrival_s=now.utc_s,
            departure_s=wish.departure_s,
            need_kwh=stay.remaining_kwh(now),
            max_kw=stay.usable_kw,
            min_kw=min(max(wish.min_kw, awake_kw), stay.usable_kw),
            cost_cap=None if wish.cost_cap is None else wish.cost_cap - stay.record.bill.cost,
            loadings=tuple(
                loading._replace(per_kw=loading.per_kw / share) for loading in stay.hookup.loadings
            ),
            priority=stay.priority,
        )

    def _nudges(self, problem: Problem, stays: list[Stay], now: Now) -> Floats:
        starts_s, ends_s = problem.edges_s[:-1], problem.edges_s[1:]
        departures_s = problem.column("departure_s")[:, None]
        hours_ahead = (starts_s - starts_s[0]) / HOUR_S
        # Cars that leave sooner lean harder towards early, which gives ties one stable order.
        lean = 1 + 1 / (1 + (departures_s - now.utc_s) / HOUR_S / 12)
        nudges = _EARLIER_PER_HOUR * lean * hours_ahead
        nudges[:, 0] -= [_KEEP_RUNNING * bool(stay.draw.offer_kw) for stay in stays]

        margin_starts_s = departures_s - self.options.finish_early_minutes * 60
        in_margin_h = (
            np.minimum(ends_s, departures_s) - np.maximum(starts_s, margin_starts_s)
        ) / HOUR_S
        nudges += _OVERRIDES_PRICE * (in_margin_h > problem.hours / 2)

        for row, (stay, job) in enumerate(zip(stays, problem.jobs, strict=True)):
            wish = stay.record.wish
            at_once_kwh = wish.immediate_kwh - stay.delivered_kwh(now)
            if wish.charge_now or at_once_kwh > 0:
                at_once_kwh = job.need_kwh if wish.charge_now else at_once_kwh
                done_s = now.utc_s + at_once_kwh / job.max_kw * HOUR_S
                slots_to_go = np.maximum(np.ceil((done_s - starts_s) / self.options.slot_s), 0)
                nudges[row] -= _OVERRIDES_PRICE * np.minimum(slots_to_go, 2) * 2
        spread = np.ptp(problem.price_per_kwh) + 2 * np.abs(problem.regulation_per_kw_h).max()
        return np.asarray(nudges * max(spread, 0.1 * np.abs(problem.price_per_kwh).max(), 1e-3))
