"""Turning the connected cars, the prices and the expected load into a planning problem."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from controller.control.estimation.room import Room, imbalance_room_a
from controller.control.grid.limits import GridLimits
from controller.control.grid.peaks import WEEK_S, PeakTracker
from controller.control.grid.regulation import RegulationMarket, sells_until_s
from controller.control.scheduling.preferences import nudges_per_kwh
from controller.control.stays.stay import Stay
from controller.model.connection import Loading
from controller.model.options import LiveOptions
from controller.model.prices import Prices
from controller.model.time import DAY_S, HOUR_S, Floats, Now, slot_edges
from controller.model.wiring import POWER_LIMIT, Wiring
from controller.planning.forecast.arrivals import expected_jobs, queued_share
from controller.planning.forecast.base_load import BaseLoadForecast
from controller.planning.forecast.history import History
from controller.planning.problem import Job, Problem, Solar

_QUEUED_SHARES = (0.08, 0.14)
"""From the first to the second, the accepted risk falls to nothing."""
_WORTH_AMONG_PHASORS = 0.6
"""Of an expected kWh. One more kWh on a busy pair of phases can cost the other two up to four."""
_RESERVE_SHARE = 0.1
_RESERVE_WINDOW_S = HOUR_S
_REVIEW_SLOT_S = 1800.0
_MOST_STAYS_REVIEWED = 2500


@dataclass
class ProblemBuilder:
    wiring: Wiring
    grid_limits: GridLimits
    options: LiveOptions
    forecast: BaseLoadForecast
    history: History
    peaks: PeakTracker
    market: RegulationMarket

    def problem(
        self, stays: list[Stay], others: list[Stay], prices: Prices, room: Room, now: Now
    ) -> tuple[Problem, tuple[Job, ...]]:
        """What is left to plan for these cars, and the cars that are expected meanwhile.

        `others` are connected too, and need no plan.
        """
        options = self.options
        jobs = tuple(self._job(stay, now) for stay in stays)
        expected = self._expected(stays, others, jobs, now) if options.anticipates else ()
        last_s = max(job.departure_s for job in (*jobs, *expected))
        edges_s = slot_edges(now.utc_s, last_s, options.slot_s)
        edges_s[0] = min(now.utc_s, edges_s[1] - 0.01)
        base_kw = self.base_load_kw(edges_s, room)
        problem = replace(
            self._on_grid(jobs, edges_s, base_kw, prices, room),
            peak=self.peaks.term(edges_s, base_kw, prices),
        )
        if prices.export_per_kwh is not None:
            solar = Solar(np.maximum(-base_kw, 0.0), prices.solar_saving_per_kwh(edges_s))
            problem = replace(problem, solar=solar)
        if options.pools_regulation:
            problem = replace(problem, market=self.market.market(edges_s, now))
        return replace(
            problem, nudge_per_kwh=nudges_per_kwh(problem, stays, options, now)
        ), expected

    def accepted_risk(self, room: Room, now: Now) -> float:
        """Where cars often queue, unused room is missed later, so none of them waits."""
        edges_s = slot_edges(now.utc_s, now.utc_s + DAY_S, HOUR_S)
        rooms = self._room(edges_s, np.maximum(self.base_load_kw(edges_s, room), 0.0), room)
        room_kw = rooms[POWER_LIMIT]
        if (site := self.wiring.transformer).max_current_a is not None:
            room_kw = np.minimum(room_kw, rooms[1:4].sum(axis=0) * site.phase_voltage / 1000)
        queued = queued_share(self.history, float(room_kw.mean()), now.utc_s)
        return float(np.interp(queued, _QUEUED_SHARES, (self.options.shortfall_risk, 0.0)))

    def whole_stays(self, stays: list[Stay], prices: Prices, room: Room, now: Now) -> Problem:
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
        return self._of_the_past(jobs, self.options.slot_s, prices, room)[0]

    def weeks_to_review(self, prices: Prices, room: Room, now: Now) -> Problem | None:
        """Once a day where peaks cost money: recent weeks, to find the peak that they needed."""
        if not (prices.peak_per_kw and self.options.anticipates):
            return None
        weeks = self.peaks.weeks_to_review(now.utc_s)
        stays = self.history.between(now.utc_s - weeks * WEEK_S, now.utc_s)[-_MOST_STAYS_REVIEWED:]
        if not stays or stays[0].arrival_s > now.utc_s - DAY_S:
            return None
        jobs = tuple(Job("past", s.arrival_s, s.departure_s, s.energy_kwh, s.max_kw) for s in stays)
        past, base_kw = self._of_the_past(jobs, _REVIEW_SLOT_S, prices, room)
        return self.peaks.for_review(past, base_kw, prices, now.utc_s)

    def base_load_kw(self, edges_s: Floats, room: Room) -> Floats:
        base_kw = room.base[POWER_LIMIT] if room.meter == "ok" else None
        return self.forecast.predict_kw(edges_s, base_kw, room.usual_base[POWER_LIMIT])

    def limit_kw(self, edges_s: Floats) -> Floats:
        return np.minimum(self.grid_limits.by_slot_kw(edges_s), self.wiring.transformer.capacity_kw)

    def _expected(
        self, stays: list[Stay], others: list[Stay], jobs: tuple[Job, ...], now: Now
    ) -> tuple[Job, ...]:
        if self.wiring.has_phasors and self.wiring.chargers:
            loadings, worth = self.wiring.mean_loadings, _WORTH_AMONG_PHASORS
        else:
            loadings, worth = self._mean_loadings(jobs), 0.0
        present = [stay.as_past(stay.record.wish.departure_s) for stay in (*stays, *others)]
        until_s = max(job.departure_s for job in jobs)
        expected = expected_jobs(self.history, present, now.utc_s, until_s)
        expected = [
            replace(job, loadings=loadings, worth_in_shortage=worth * (job.likely_share > 0))
            for job in expected
        ]
        return (*expected, *_reserves(stays, jobs))

    def _mean_loadings(self, jobs: tuple[Job, ...]) -> tuple[Loading, ...]:
        """Of these cars, on the transformer's own constraints."""
        mean_per_kw: dict[int, float] = {}
        for job in jobs:
            for limit, per_kw in job.loadings:
                if self.wiring.constraints[limit].circuit is None:
                    mean_per_kw[limit] = mean_per_kw.get(limit, 0.0) + per_kw / len(jobs)
        return tuple(Loading(*each) for each in mean_per_kw.items())

    def _of_the_past(
        self, jobs: tuple[Job, ...], slot_s: float, prices: Prices, room: Room
    ) -> tuple[Problem, Floats]:
        first_s, last_s = min(j.arrival_s for j in jobs), max(j.departure_s for j in jobs)
        edges_s = slot_edges(first_s, last_s, slot_s)
        base_kw = self.forecast.predict_kw(edges_s, None)
        return self._on_grid(jobs, edges_s, base_kw, prices, room), base_kw

    def _on_grid(
        self, jobs: tuple[Job, ...], edges_s: Floats, base_kw: Floats, prices: Prices, room: Room
    ) -> Problem:
        imbalance_a = None
        if self.wiring.imbalance:
            usual_a = np.array(imbalance_room_a(self.wiring, room, room.usual_base)).clip(0)
            imbalance_a = np.repeat(usual_a[:, None], len(base_kw), axis=1)
        return Problem(
            edges_s=edges_s,
            price_per_kwh=prices.driver_per_kwh(edges_s),
            regulation_per_kw_h=prices.regulation(edges_s),
            markup_per_kwh=prices.mean_markup_per_kwh(edges_s),
            room=self._room(edges_s, np.maximum(base_kw, 0.0), room),
            jobs=jobs,
            imbalance_room_a=imbalance_a,
        )

    def _room(self, edges_s: Floats, base_kw: Floats, room: Room) -> Floats:
        """A silent meter is expected back, so plans are made as if it spoke."""
        site = self.wiring.transformer
        a_per_kw = 1000 / site.phase_voltage
        rows = [self.limit_kw(edges_s) - base_kw]
        for index, limit in enumerate(self.wiring.limits[1:], start=1):
            base_a = room.base[index]
            if limit.circuit is not None:
                load_a = np.full_like(base_kw, base_a or 0.0)
            elif base_a is None or room.measured[index] is None:
                load_a = base_kw * a_per_kw * site.base_phase_share
            else:
                load_a = base_a + (base_kw - base_kw[0]) * a_per_kw / 3
            # A load that comes and goes, such as a heater, takes its share of later slots.
            if base_a is not None:
                load_a[1:] += max(room.usual_base[index] - base_a, 0.0)
            rows.append(limit.maximum - np.maximum(load_a, 0.0))
        return self.wiring.constraint_room(np.maximum(np.array(rows), 0.0))

    @staticmethod
    def _job(stay: Stay, now: Now) -> Job:
        wish, share = stay.record.wish, stay.acceptance.share
        awake_kw = stay.connection.min_kw * share if stay.never_pause else 0.0
        return Job(
            id=stay.id,
            arrival_s=now.utc_s,
            departure_s=wish.departure_s,
            need_kwh=stay.remaining_kwh(now),
            max_kw=stay.usable_kw,
            min_kw=min(max(wish.min_kw, awake_kw), stay.usable_kw),
            cost_cap=None if wish.cost_cap is None else wish.cost_cap - stay.record.bill.cost,
            loadings=tuple(
                loading._replace(per_kw=loading.per_kw / share)
                for loading in stay.connection.loadings
            ),
            cap_counts_on_credit=False,
            priority=stay.priority,
            sells_until_s=sells_until_s(stay),
            running_kw=min(stay.connection.min_kw * share, stay.usable_kw),
            uneven_a_per_kw=_uneven_a_per_kw(stay),
        )


def _uneven_a_per_kw(stay: Stay) -> tuple[float, ...]:
    """A car that may be on any phase is planned as an even one. It must still prove its rate."""
    loaded = [index for index, _ in stay.connection.imbalance]
    if len(loaded) in (0, 3):
        return (0.0, 0.0, 0.0)
    return tuple(stay.connection.a_per_kw * (index in loaded) for index in stay.wiring.imbalance)


def _reserves(stays: list[Stay], jobs: tuple[Job, ...]) -> tuple[Job, ...]:
    """Room before each deadline for what goes wrong: tapering, outages, load that nobody expected.

    Without it a plan fills the last cheap hours to the limit, and any loss strands a driver.
    """
    groups: dict[tuple[float, tuple[Loading, ...]], list[Job]] = defaultdict(list)
    for stay, job in zip(stays, jobs, strict=True):
        if stay.record.wish.departure_guessed and stay.guesses.outlook is not None:
            continue  # Its outlook has a margin of its own.
        at_risk = replace(
            job, need_kwh=min(job.need_kwh, _RESERVE_SHARE * stay.record.wish.need_kwh)
        )
        groups[job.departure_s // _RESERVE_WINDOW_S, job.loadings].append(at_risk)
    reserves = []
    for (_, loadings), group in groups.items():
        end_s = min(job.departure_s for job in group)
        reserves.append(
            Job(
                id="reserve",
                arrival_s=max(end_s - _RESERVE_WINDOW_S, group[0].arrival_s),
                departure_s=end_s,
                need_kwh=sum(job.need_kwh for job in group),
                max_kw=sum(job.max_kw for job in group),
                loadings=loadings,
                sells_until_s=0.0,
                expected=True,
            )
        )
    return tuple(reserves)
