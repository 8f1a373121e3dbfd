"""Parts of the goal beyond the price of energy. Each is an amount and the constraints behind it."""

from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from controller.planning.program.linear_program import Program

Term = tuple[Any, list[Any]]


def with_site_terms(program: Program, goal: Any) -> Term:
    constraints: list[Any] = []
    for term in (_peak_charge, _solar_saving, _room_for_expected_cars):
        if (found := term(program)) is not None:
            goal, constraints = goal + found[0], constraints + found[1]
    return goal, constraints


def _peak_charge(program: Program) -> Term | None:
    peak, problem = program.problem.peak, program.problem
    if peak is None:
        return None
    peaks_kw = cp.Variable(len(peak.paid_for_kw), bounds=[peak.paid_for_kw, None])
    counted_hours = program.hours * problem.column("counts_for_peak")[program.job]
    load_kw = program.per_slot(counted_hours / problem.slot_hours[program.slot]) @ program.power_kw
    return peak.per_kw * cp.sum(peaks_kw), [load_kw + peak.base_kw <= peaks_kw[peak.month]]


def _solar_saving(program: Program) -> Term | None:
    solar = program.problem.solar
    if solar is None:
        return None
    slots = np.flatnonzero((solar.surplus_kw > 0) & (solar.saving_per_kwh > 0))
    if not len(slots):
        return None
    surplus_kwh = (solar.surplus_kw * program.problem.slot_hours)[slots]
    used_kwh = cp.Variable(len(slots), bounds=[np.zeros(len(slots)), surplus_kwh])
    drawn_kwh = program.per_slot(program.hours)[slots] @ program.power_kw
    return -solar.saving_per_kwh[slots] @ used_kwh, [used_kwh <= drawn_kwh]


def _room_for_expected_cars(program: Program) -> Term | None:
    """Expected cars are served for a reward, so here they take no energy from a present one."""
    problem, jobs = program.problem, program.expected
    if not len(jobs):
        return None
    # The last tranche's worth is in the goal. Each earlier one adds its worth above the next.
    rows, most_kwh, rewards = [], [], []
    for index in jobs:
        job = problem.jobs[index]
        for tranche, following in pairwise(job.tranches):
            # The mean demand is likely, so it justifies a higher peak. The margin does not.
            is_likely = tranche.share <= job.likely_share + 1e-9
            for_peak = problem.peak.per_kw if problem.peak and is_likely else 0.0
            rows.append(index)
            most_kwh.append(tranche.share * job.need_kwh)
            rewards.append((tranche.worth - following.worth) * problem.price_spread + for_peak)
    within_need = program.energy_kwh(jobs) <= program.need_kwh[jobs]
    if not rows:
        return 0.0, [within_need]
    rewarded_kwh = cp.Variable(len(rows), bounds=[np.zeros(len(rows)), np.array(most_kwh)])
    return -np.array(rewards) @ rewarded_kwh, [
        within_need,
        rewarded_kwh <= program.energy_kwh(rows),
    ]
