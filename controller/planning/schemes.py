"""The paper's four schemes, simulated on a problem whose arrivals are all known."""

from dataclasses import replace

import numpy as np

from controller.model.options import Objective, PlanOptions, Scheme
from controller.model.time import HOUR_S
from controller.planning.greedy import baseline
from controller.planning.optimum import cap_amount, optimum
from controller.planning.problem import SHORT_KWH, Job, Problem, Schedule


def run_scheme(problem: Problem, options: PlanOptions) -> Schedule:
    if options.scheme is Scheme.BASELINE:
        return baseline(problem)
    if options.scheme is Scheme.STATIC:
        cap = None
        # For the same energy, the least cost is never above the unregulated one.
        if options.objective is Objective.REVENUE or options.cost_cap != "baseline":
            cap = cap_amount(options.cost_cap, float(baseline(problem).costs.sum()))
        return optimum(problem, options.objective, cap, options.solver)
    return _Online(problem, options).play()


class _Online:
    """Reveals the cars one by one. Energy drawn before an arrival is never planned again."""

    def __init__(self, problem: Problem, options: PlanOptions) -> None:
        self.problem = problem
        self.options = options
        self.schedule = Schedule.without_regulation(problem, np.zeros_like(problem.hours))
        self.baseline_costs = baseline(problem).costs
        self.arrived: list[int] = []
        # Per car: when its rate in the current slot last changed, and the energy drawn by then.
        self.changed_s = problem.column("arrival_s")
        self.drawn_kwh = np.zeros(len(problem.jobs))

    def play(self) -> Schedule:
        problem, options = self.problem, self.options
        order = np.argsort(problem.column("arrival_s"), kind="stable").tolist()
        for count, newcomer in enumerate(order, start=1):
            self.arrived.append(newcomer)
            job = problem.jobs[newcomer]
            now_s = job.arrival_s
            connected = [car for car in self.arrived if problem.jobs[car].departure_s > now_s]
            update = options.scheme is Scheme.UPDATING and count % options.every == 0
            self._plan(connected if update else [newcomer], now_s, keep_sold=True)
            alone_kwh = min(job.need_kwh, job.max_kw * problem.hours[newcomer].sum())
            if options.rescue and self.schedule.energy_kwh[newcomer] < alone_kwh - SHORT_KWH:
                self._plan(connected, now_s, keep_sold=False)
        self._warn_if_over_cap()
        return self.schedule

    def _plan(self, cars: list[int], now_s: float, *, keep_sold: bool) -> None:
        """With `keep_sold`, a car that sells regulation in the running slot keeps that slot."""
        problem, whole = self.problem, self.schedule
        slot = int(np.searchsorted(problem.edges_s, now_s, side="right")) - 1
        keep_sold &= bool(now_s > problem.edges_s[slot])
        jobs = []
        for car in cars:
            sold = keep_sold and whole.up_kw[car, slot] + whole.down_kw[car, slot] > 1e-3
            jobs.append(self._what_is_left(car, slot + sold, now_s))
            for rates_kw in (whole.power_kw, whole.up_kw, whole.down_kw):
                rates_kw[car, slot + sold :] = 0.0
        part = optimum(
            problem.with_jobs(tuple(jobs), np.maximum(problem.room - whole.reserved, 0.0)),
            self.options.objective,
            self._cap_left(),
            self.options.solver,
            fair_rounds=64 if len(self.arrived) == len(problem.jobs) else 2,
        )
        whole.power_kw[cars] += part.power_kw
        whole.up_kw[cars] += part.up_kw
        whole.down_kw[cars] += part.down_kw
        whole.solves += part.solves
        whole.solver = part.solver or whole.solver
        # The cap of one round may be missed while the night's is met, which is checked at the end.
        whole.warnings += [
            warning
            for warning in part.warnings
            if warning not in whole.warnings and not warning.startswith("the cost cap")
        ]

    def _what_is_left(self, car: int, slot: int, now_s: float) -> Job:
        problem, job = self.problem, self.problem.jobs[car]
        earlier_kwh = self.schedule.power_kw[car, :slot] * problem.hours[car, :slot]
        spent = float(earlier_kwh @ problem.price_per_kwh[:slot])
        start_s = max(job.arrival_s, float(problem.edges_s[slot]))
        first_slot_kw = None
        if now_s > start_s and (hours := float(problem.hours[car, slot])) > 0:
            drawn_kwh = self._drawn_in_slot(car, slot, start_s, now_s)
            hours_left = max(hours - (now_s - start_s) / HOUR_S, 0.0)
            first_slot_kw = (drawn_kwh / hours, (drawn_kwh + job.max_kw * hours_left) / hours)
        return replace(
            job,
            arrival_s=start_s,
            need_kwh=max(job.need_kwh - float(earlier_kwh.sum()), 0.0),
            cost_cap=None if job.cost_cap is None else job.cost_cap - spent,
            cap_counts_on_credit=False,
            first_slot_kw=first_slot_kw,
        )

    def _drawn_in_slot(self, car: int, slot: int, start_s: float, now_s: float) -> float:
        if self.changed_s[car] <= start_s:
            self.changed_s[car], self.drawn_kwh[car] = start_s, 0.0
        hours = self.problem.hours[car, slot]
        to_come_kwh = self.schedule.power_kw[car, slot] * hours - self.drawn_kwh[car]
        to_come_s = start_s + hours * HOUR_S - self.changed_s[car]
        if to_come_s > 0:
            passed = min((now_s - self.changed_s[car]) / to_come_s, 1.0)
            self.drawn_kwh[car] += max(to_come_kwh, 0.0) * passed
        self.changed_s[car] = now_s
        return float(self.drawn_kwh[car])

    def _cap_left(self) -> float | None:
        cost_cap = self.options.cost_cap
        if isinstance(cost_cap, float):
            # An amount is for the whole night, so the first cars must not spend it all.
            needs_kwh = self.problem.column("need_kwh")
            cost_cap *= float(needs_kwh[self.arrived].sum() / (needs_kwh.sum() or 1.0))
        return cap_amount(
            cost_cap,
            baseline_cost=float(self.baseline_costs[self.arrived].sum()),
            spent=float(self.schedule.costs.sum()),
        )

    def _warn_if_over_cap(self) -> None:
        if self.options.cost_cap == "minimum":
            return
        cap = cap_amount(self.options.cost_cap, float(self.baseline_costs.sum()))
        cost = float(self.schedule.costs.sum())
        if cap is not None and cost > cap + 1e-5 * max(1.0, abs(cap)):
            self.schedule.warnings.append(
                f"the cost cap {cap:.6g} cannot be met by this scheme; the plan costs {cost:.6g}"
            )
