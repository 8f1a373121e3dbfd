"""Parts of the goal beyond the price of energy. Each is an amount and the constraints behind it."""

from typing import Any

import cvxpy as cp
import numpy as np

from controller.planning.program import Program

Term = tuple[Any, list[Any]]

# In spreads of the price: what it is worth to keep room for demand above the expected mean.
_WORTH_OF_MARGIN = 1.0
_WORTH_OF_MEAN = 10.0


def site_terms(program: Program) -> Term:
    terms = [term(program) for term in (_peak_charge, _solar_saving, _room_for_expected_cars)]
    return sum(amount for amount, _ in terms), [each for _, rules in terms for each in rules]


def _peak_charge(program: Program) -> Term:
    peak, problem = program.problem.peak, program.problem
    if peak is None:
        return 0.0, []
    peaks_kw = cp.Variable(len(peak.paid_for_kw), bounds=[peak.paid_for_kw, None])
    load_kw = program.per_slot(program.hours / problem.slot_hours[program.slot]) @ program.power_kw
    return peak.per_kw * cp.sum(peaks_kw), [load_kw + peak.base_kw <= peaks_kw[peak.month]]


def _solar_saving(program: Program) -> Term:
    solar = program.problem.solar
    if solar is None:
        return 0.0, []
    slots = np.flatnonzero((solar.surplus_kw > 0) & (solar.saving_per_kwh > 0))
    if not len(slots):
        return 0.0, []
    surplus_kwh = (solar.surplus_kw * program.problem.slot_hours)[slots]
    used_kwh = cp.Variable(len(slots), bounds=[np.zeros(len(slots)), surplus_kwh])
    drawn_kwh = program.per_slot(program.hours)[slots] @ program.power_kw
    return -solar.saving_per_kwh[slots] @ used_kwh, [used_kwh <= drawn_kwh]


def _room_for_expected_cars(program: Program) -> Term:
    """Expected cars are served for a reward, so they can never take energy from a present one."""
    problem, jobs = program.problem, program.expected
    if not len(jobs):
        return 0.0, []
    served_kwh, need_kwh = program.energy_kwh(jobs), program.need_kwh[jobs]
    mean_kwh = cp.Variable(len(jobs), bounds=[0 * need_kwh, need_kwh / problem.expected_margin])
    margin_worth = problem.price_per_kwh.max() + _WORTH_OF_MARGIN * problem.price_spread
    # The mean will come, so it is worth a higher peak; the margin may not, so it is not.
    mean_worth = _WORTH_OF_MEAN * problem.price_spread + (
        problem.peak.per_kw if problem.peak else 0
    )
    bill = program.expected_cost - margin_worth * cp.sum(served_kwh) - mean_worth * cp.sum(mean_kwh)
    return bill, [served_kwh <= need_kwh, mean_kwh <= served_kwh]
