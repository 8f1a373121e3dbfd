"""Each car's lowest and highest rate per slot, with minimum rates lowered to what is possible."""

from dataclasses import dataclass

import numpy as np

from controller.model.time import Floats
from controller.planning.problem import Problem


@dataclass(frozen=True, eq=False)
class Bounds:
    """Jobs by slots. Charging at `lowest_kw` throughout breaks no limit and no driver's cap."""

    lowest_kw: Floats
    highest_kw: Floats
    warnings: list[str]


def rate_bounds(problem: Problem) -> Bounds:
    connected = problem.hours > 0
    highest_kw = problem.column("max_kw")[:, None] * connected
    begun_kw = np.zeros_like(highest_kw)
    for index, job in enumerate(problem.jobs):
        if job.first_slot_kw is not None and connected[index].any():
            first = int(np.argmax(connected[index]))
            begun_kw[index, first], highest_kw[index, first] = job.first_slot_kw

    # Only the part of a minimum rate that has not been drawn yet can be lowered.
    wished_kw = np.minimum(problem.column("min_kw")[:, None], highest_kw)
    extra_kw = np.maximum(wished_kw - begun_kw, 0.0)
    warnings: list[str] = []
    if extra_kw.any():
        extra_kw *= _share_that_cars_allow(problem, begun_kw, extra_kw, warnings)[:, None]
        extra_kw *= _share_that_limits_allow(problem, begun_kw, extra_kw, warnings)
    return Bounds(begun_kw + extra_kw, highest_kw, warnings)


def _share_that_cars_allow(
    problem: Problem, begun_kw: Floats, extra_kw: Floats, warnings: list[str]
) -> Floats:
    shares = np.ones(len(problem.jobs))
    for index, job in enumerate(problem.jobs):
        begun_kwh = begun_kw[index] * problem.hours[index]
        extra_kwh = extra_kw[index] * problem.hours[index]
        budgets = [("its need", job.need_kwh - begun_kwh.sum(), extra_kwh.sum())]
        if job.cost_cap is not None:
            price = np.maximum(problem.price_per_kwh, -np.inf if job.cap_counts_on_credit else 0.0)
            budgets.append(("its cost cap", job.cost_cap - begun_kwh @ price, extra_kwh @ price))
        for name, available, taken in budgets:
            if taken > 0 and taken * shares[index] > max(available, 0.0) + 1e-9:
                shares[index] = max(available, 0.0) / taken
                if shares[index] < 0.999:
                    warnings.append(
                        f"{job.id}: min_kw {job.min_kw:g} for the whole stay would exceed "
                        f"{name}; lowered to {job.min_kw * shares[index]:.3g}"
                    )
    return shares


def _share_that_limits_allow(
    problem: Problem, begun_kw: Floats, extra_kw: Floats, warnings: list[str]
) -> Floats:
    available = np.maximum(problem.room - problem.loading @ begun_kw, 0.0)
    taken = problem.loading @ extra_kw
    fitting = np.divide(available, taken, out=np.ones_like(taken), where=taken > available)
    crowded_slots = int((fitting < 0.999).any(axis=0).sum())
    if crowded_slots:
        warnings.append(
            f"the minimum rates do not fit within the limits in {crowded_slots} slots; "
            "they are lowered there"
        )
    return tightest_share(problem, fitting)


def tightest_share(problem: Problem, share_by_limit: Floats) -> Floats:
    """From limits by slots to jobs by slots: the smallest share among each job's limits."""
    shares = np.ones_like(problem.hours)
    for limit in np.flatnonzero((share_by_limit < 1).any(axis=1)):
        on_limit = problem.loading[limit] > 0
        shares[on_limit] = np.minimum(shares[on_limit], share_by_limit[limit])
    return shares
