"""Merging neighbouring slots that look alike to every car present, to make a program smaller.

Not for regulation that is sold slot by slot, whose capacity depends on the length of a slot.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controller.model.time import HOUR_S, Floats
from controller.planning.problem import Problem

_NEVER_MERGED = 3
_ALIKE = 0.01


def merge_slots(problem: Problem) -> tuple[Problem, NDArray[np.intp]]:
    """The smaller problem, and for each slot the one that it became part of.

    Whatever fits a merged slot fits each of its parts. None spans more than a clock hour.
    """
    peak, solar, nudges = problem.peak, problem.solar, problem.nudge_per_kwh
    market, imbalance_a = problem.market, problem.imbalance_room_a
    present = problem.column("expected") == 0
    power_step_kw = _ALIKE * problem.room[0].max()
    features: list[tuple[Floats, float | Floats]] = [
        (problem.edges_s[:-1] // HOUR_S, 0.0),
        (problem.price_per_kwh, 1e-12),
        (problem.hours[present] / problem.slot_hours, 1e-9),
        (problem.room, _ALIKE * problem.room.max(axis=1, keepdims=True)),
    ]
    if nudges is not None:
        features.append((nudges, _ALIKE * problem.price_spread))
    if market is not None:
        features += [(problem.regulation_per_kw_h, 1e-12), (problem.sellable.astype(float), 0.0)]
        features.append((market.block.astype(float), 0.0))
    if peak is not None:
        features += [(peak.base_kw, power_step_kw), (peak.month.astype(float), 0.0)]
    if solar is not None:
        features += [(solar.surplus_kw, power_step_kw), (solar.saving_per_kwh, 1e-12)]

    starts_group = np.ones(len(problem.price_per_kwh), dtype=bool)
    changes = [np.abs(np.diff(np.atleast_2d(values))) > step for values, step in features]
    starts_group[1:] = np.vstack(changes).any(axis=0)
    starts_group[:_NEVER_MERGED] = True
    firsts = np.flatnonzero(starts_group)

    merged = replace(
        problem,
        edges_s=np.append(problem.edges_s[firsts], problem.edges_s[-1]),
        price_per_kwh=problem.price_per_kwh[firsts],
        regulation_per_kw_h=problem.regulation_per_kw_h[firsts],
        room=np.minimum.reduceat(problem.room, firsts, axis=1),
        nudge_per_kwh=None if nudges is None else nudges[:, firsts],
        imbalance_room_a=None
        if imbalance_a is None
        else np.minimum.reduceat(imbalance_a, firsts, axis=1),
        market=market and replace(market, block=market.block[firsts]),
        peak=peak
        and replace(
            peak, base_kw=np.maximum.reduceat(peak.base_kw, firsts), month=peak.month[firsts]
        ),
        solar=solar
        and replace(
            solar,
            surplus_kw=np.minimum.reduceat(solar.surplus_kw, firsts),
            saving_per_kwh=solar.saving_per_kwh[firsts],
        ),
    )
    return merged, np.cumsum(starts_group) - 1
