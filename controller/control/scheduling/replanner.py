"""When to plan, for whom, and which parts of an answer still hold when it comes back."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.control.estimation.room import Room
from controller.control.scheduling.preferences import avoids_peak
from controller.control.scheduling.problem_builder import ProblemBuilder
from controller.control.stays.record import Plan
from controller.control.stays.stay import PlannedSlot, Stay
from controller.model.options import Objective, Scheme
from controller.model.prices import Prices
from controller.model.time import Floats, Now
from controller.model.wiring import POWER_LIMIT
from controller.planning.live import PlanFailed, PlanReply, PlanRequest
from controller.planning.problem import SHORT_KWH, Problem, Schedule

_DRIFT_CHECK_S = 60.0
_LOAD_DRIFT_SHARE = 0.05
_ENERGY_DRIFT_KWH = 0.5
_RATE_DRIFT_SHARE = 0.25
_FULL_WITHIN_SHARE = 0.01
_RETRY_S = 5.0
# A plan normally takes a second. Starting and then pausing a car is worse than these waits.
_PLAN_PATIENCE_S = 10.0
_PLANS_OUTLIVE_S = 300.0


def _compact(rates_kw: Floats) -> tuple[float, ...]:
    """Equal rates share one object, since thousands of plans are mostly zeros."""
    rates = rates_kw.tolist()
    if not any(rates):
        return _zeros(len(rates))
    shared: dict[float, float] = {}
    return tuple(map(shared.setdefault, rates, rates))


def _has_strayed(stay: Stay, now: Now) -> bool:
    if stay.record.wish.departure_s <= now.utc_s:
        return False
    plan = stay.record.plan
    to_come_kwh = plan.energy_after_kwh(now.utc_s) + plan.shortfall_kwh if plan else 0.0
    planned_kw = stay.planned_max_kw if plan else stay.usable_kw
    return abs(stay.remaining_kwh(now) - to_come_kwh) > _ENERGY_DRIFT_KWH or not math.isclose(
        stay.usable_kw, planned_kw, rel_tol=_RATE_DRIFT_SHARE
    )


@lru_cache(maxsize=1000)
def _zeros(count: int) -> tuple[float, ...]:
    return (0.0,) * count


@dataclass(frozen=True, slots=True)
class _InFlight:
    request: PlanRequest
    stays: list[Stay]
    revisions: list[int]
    sent_s: float


class Replanner:
    """At most one request is out at a time; whatever happens meanwhile shares the next."""

    def __init__(self, builder: ProblemBuilder) -> None:
        self.builder = builder
        self.options = builder.options
        self.solves = 0
        self.failure: str | None = None
        self._failing_since_s = 0.0
        self._in_flight: _InFlight | None = None
        self._arrivals = 0
        self._update_due = False
        self._not_before_s: float | None = None
        self._slot = -1
        self._drift_checked_s = -math.inf
        self._planned: Problem | None = None

    @property
    def is_waiting(self) -> bool:
        """A solve is due soon or under way."""
        return self._in_flight is not None or self._not_before_s is not None

    @property
    def due_s(self) -> float | None:
        """The steady time at which a request that is being held back will be made."""
        return self._not_before_s

    def lacks_plan(self, stay: Stay, now: Now) -> bool:
        """True if the car must charge by urgency, because its plan is overdue or out of date."""
        if stay.record.plan is None:
            overdue = now.steady_s - stay.unplanned_since_s > _PLAN_PATIENCE_S
            return not stay.plan_is_current and (overdue or self.failure is not None)
        return self.failure is not None and now.steady_s - self._failing_since_s > _PLANS_OUTLIVE_S

    def car_arrived(self) -> None:
        self._arrivals += 1
        if self._arrivals % self.options.every == 0:
            self.update()

    def update(self) -> None:
        """Asks for all cars to be planned again, where the scheme allows that."""
        self._update_due |= self.options.scheme is not Scheme.PER_ARRIVAL

    def request(
        self, stays: Mapping[str, Stay], prices: Prices, room: Room, now: Now
    ) -> PlanRequest | None:
        if self._in_flight is not None:
            if now.steady_s - self._in_flight.sent_s <= 1.5 * self.options.solve_timeout_s:
                return None
            self.failed(PlanFailed(self._in_flight.request.number, "no answer came"), now)
        slot = int(now.utc_s // self.options.slot_s)
        if slot != self._slot:
            self._slot = slot
            self.update()
        if now.steady_s - self._drift_checked_s >= _DRIFT_CHECK_S:
            self._drift_checked_s = now.steady_s
            self._check_drift(stays, room, now)
        if not self._update_due and all(stay.plan_is_current for stay in stays.values()):
            self._not_before_s = None
            return None
        if self._not_before_s is None:
            self._not_before_s = now.steady_s + self.options.gather_s
        if now.steady_s < self._not_before_s:
            return None
        return self._build(stays, prices, room, now)

    def accept(self, reply: PlanReply, stays: Mapping[str, Stay]) -> list[Stay]:
        """Applies the rates of cars that are still there with the same wish.

        Returns those whose plan has changed.
        """
        flight = self._in_flight
        if flight is None or flight.request.number != reply.number:
            return []
        self._in_flight, self.failure = None, None
        problem, kept = flight.request.problem, flight.request.kept
        rows = list(reply.planned)
        power_kw, down_kw = kept.power_kw.copy(), kept.down_kw.copy()
        power_kw[rows], down_kw[rows] = reply.power_kw, reply.down_kw
        schedule = Schedule(problem, power_kw, kept.up_kw, down_kw)
        shortfalls_kwh, unused = schedule.shortfall_kwh, problem.room - problem.loading @ power_kw
        self._note_peak(schedule, reply, flight.stays)
        avoiding = avoids_peak(schedule, unused, flight.request, self.builder.peaks.needed_kw)
        scarce_until_s = self._scarce_until_s(schedule, unused)
        has_surplus = problem.solar is not None and bool(problem.solar.surplus_kw.any())
        accepted: list[Stay] = []
        for answer, row in enumerate(rows):
            stay = flight.stays[row]
            if stays.get(stay.id) is not stay or stay.revision != flight.revisions[row]:
                self.update()
                continue
            slots = int(np.count_nonzero(problem.hours[row]))
            short = shortfalls_kwh[row] > 10 * SHORT_KWH
            plan = Plan(
                slot_s=self.options.slot_s,
                first_slot=int(problem.edges_s[0] // self.options.slot_s),
                power_kw=_compact(reply.power_kw[answer, :slots]),
                up_kw=_compact(reply.up_kw[answer, :slots]),
                down_kw=_compact(reply.down_kw[answer, :slots]),
                departure_s=problem.jobs[row].departure_s,
                shortfall_kwh=float(shortfalls_kwh[row]) if short else 0.0,
                limited_by=self._culprit(schedule, unused, row) if short else None,
                avoids_peak=bool(avoiding[row]) and not stay.record.wish.charge_now,
            )
            if not stay.plan_is_current:
                accepted.insert(0, stay)  # A driver who is waiting for a plan hears of it first.
            elif stay.record.plan is None or not plan.repeats(stay.record.plan):
                accepted.append(stay)
            stay.take_plan(
                plan, problem.jobs[row].max_kw, PlannedSlot(scarce_until_s[row], has_surplus)
            )
        return accepted

    def failed(self, failure: PlanFailed, now: Now) -> None:
        if self._in_flight is not None and self._in_flight.request.number == failure.number:
            self._failing_since_s = self._failing_since_s if self.failure else now.steady_s
            self._in_flight, self.failure = None, failure.cause
            self._update_due, self._not_before_s = True, now.steady_s + _RETRY_S

    def _build(
        self, stays: Mapping[str, Stay], prices: Prices, room: Room, now: Now
    ) -> PlanRequest | None:
        self._review_guesses(stays.values(), room, now)
        active, others = [], []
        for stay in stays.values():
            if stay.remaining_kwh(now) and stay.record.wish.departure_s > now.utc_s + 1:
                active.append(stay)
            else:
                others.append(stay)
                stay.take_plan(None)
        free = [n for n, stay in enumerate(active) if self._update_due or not stay.plan_is_current]
        self._update_due, self._not_before_s = False, None
        if not free:
            self.failure = None
            return None
        problem, expected = self.builder.problem(active, others, prices, room, now)
        self._planned = problem
        options = self.options
        by_baseline = options.objective is Objective.REVENUE and options.cost_cap == "baseline"
        self.solves += 1
        request = PlanRequest(
            number=self.solves,
            problem=problem,
            options=options,
            free=tuple(free),
            kept=self._kept(problem, active if len(free) < len(active) else []),
            spent=sum(stay.record.bill.cost for stay in active),
            whole_stays=self.builder.whole_stays(active, prices, room, now)
            if by_baseline
            else None,
            expected=expected,
            past=self.builder.weeks_to_review(prices, room, now),
        )
        self._in_flight = _InFlight(request, active, [s.revision for s in active], now.steady_s)
        return request

    def _review_guesses(self, stays: Iterable[Stay], room: Room, now: Now) -> None:
        guessed = [
            s for s in stays if s.guesses.outcomes and (self._update_due or not s.plan_is_current)
        ]
        if guessed and self.options.scheme is not Scheme.BASELINE:
            risk = self.builder.accepted_risk(room, now)
            for stay in guessed:
                stay.review(risk, now)

    def _note_peak(self, schedule: Schedule, reply: PlanReply, stays: list[Stay]) -> None:
        peak, peaks = schedule.problem.peak, self.builder.peaks
        if reply.needed_peak_kw is not None:
            peaks.needed_kw = reply.needed_peak_kw
        if peak is not None:
            load_kw = (schedule.power_kw.sum(axis=0) + peak.base_kw)[:2]
            slot = int(load_kw.argmax())
            peaks.planned_kw = float(load_kw[slot])
            if peaks.planned_kw > max(peak.paid_for_kw[0], peaks.needed_kw) + SHORT_KWH:
                # A car that cannot start on its share would wait, and then need a higher peak.
                rates = zip(stays, schedule.power_kw[:, slot].tolist(), strict=True)
                peaks.planned_kw += max(stay.connection.round_up(kw) - kw for stay, kw in rates)

    def _scarce_until_s(self, schedule: Schedule, unused: Floats) -> list[float]:
        """For each car, the end of the first slot if the plans fill one of its limits in it."""
        problem = schedule.problem
        is_full = unused[:, 0] < _FULL_WITHIN_SHARE * problem.room[:, 0]
        if problem.peak is not None and (cars_kw := schedule.power_kw[:, 0].sum()):
            level_kw = max(problem.peak.paid_for_kw[0], self.builder.peaks.needed_kw)
            is_full[POWER_LIMIT] |= cars_kw + problem.peak.base_kw[0] > level_kw - SHORT_KWH
        is_scarce = (is_full @ problem.loading > 0) & (self.options.objective is Objective.COST)
        until_s: list[float] = np.where(is_scarce, problem.edges_s[1], -math.inf).tolist()
        return until_s

    def _kept(self, problem: Problem, stays: list[Stay]) -> Schedule:
        kept = Schedule.without_regulation(problem, np.zeros_like(problem.hours))
        for row, stay in enumerate(stays):
            plan = stay.record.plan
            first = plan.index(float(problem.edges_s[0])) if plan else None
            if plan is not None and first is not None and stay.plan_is_current:
                slots = len(plan.power_kw) - first
                kept.power_kw[row, :slots] = plan.power_kw[first:]
                kept.down_kw[row, :slots] = plan.down_kw[first:]
        return kept

    def _check_drift(self, stays: Mapping[str, Stay], room: Room, now: Now) -> None:
        base_kw, planned = room.base[POWER_LIMIT], self._planned
        load_strayed = False
        if planned is not None and base_kw is not None and planned.edges_s[0] <= now.utc_s:
            slot = int(np.searchsorted(planned.edges_s, now.utc_s, side="right")) - 1
            capacity_kw = min(self.builder.wiring.transformer.capacity_kw, room.grid_limit_kw)
            room_kw = min(max(capacity_kw - base_kw, 0.0), capacity_kw)
            load_strayed = slot < planned.room.shape[1] and bool(
                abs(room_kw - planned.room[POWER_LIMIT, slot]) > _LOAD_DRIFT_SHARE * capacity_kw
            )
        if load_strayed:
            self.update()
        # Calls make energy stray all the time; each slot's plan makes up for it.
        is_called = self.builder.market.commitment_at(now.utc_s) is not None
        for stay in stays.values():
            if stay.plan_is_current and (
                stay.needs_review(now) or (not is_called and _has_strayed(stay, now))
            ):
                self.update()
                if self.options.scheme is Scheme.PER_ARRIVAL:
                    stay.outdate_plan(now)

    def _culprit(self, schedule: Schedule, unused: np.ndarray, row: int) -> str:
        """What keeps a car short: its own rate, its cost cap, or the limit that is full longest."""
        problem, job = schedule.problem, schedule.problem.jobs[row]
        if job.cost_cap is not None and schedule.costs[row] >= job.cost_cap - 1e-4:
            return "cost_cap"
        held_back = (problem.hours[row] > 0) & (schedule.power_kw[row] < job.max_kw - 1e-3)
        if not held_back.any():
            return "max_kw"
        limits = [loading.limit for loading in job.loadings]
        full_slots = (unused[limits][:, held_back] < 1e-2).sum(axis=1)
        limit, wiring = limits[int(np.argmax(full_slots))], self.builder.wiring
        if problem.imbalance_room_a is not None and any(job.uneven_a_per_kw):
            left_a = problem.imbalance_room_a - problem.imbalance @ schedule.power_kw
            is_full = (left_a[problem.imbalance[:, row] > 0][:, held_back] < 1e-2).any(axis=0)
            if is_full.sum() > full_slots.max():
                limit = wiring.imbalance[int(np.argmax(job.uneven_a_per_kw))]
        by_grid_kw = self.builder.grid_limits.lowest_kw(job.arrival_s, job.departure_s)
        if limit == POWER_LIMIT and by_grid_kw < wiring.transformer.capacity_kw:
            return "the grid operator"
        return wiring.constraints[limit].name
