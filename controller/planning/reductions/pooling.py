"""Regulation down as one amount for a slot, in place of one for each car in it.

That is a relaxation. Where the cars turn out to have the room for every such amount, its optimum
is the true one; any other slot is given its variables for each car, and the program solved again.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from controller.planning.problem import Problem

# Picks the slots that are pooled at first. It affects the solving time, not the optimum.
_RATES_PER_ROOM = 3.0
_TOLERANCE_KW = 1e-5


def crowded_slots(problem: Problem, highest_kw: Any) -> Any:
    """Where the cars could take far more than there is room for. A pool begins with these."""
    crowded = (highest_kw * problem.sellable).sum(axis=0) > _RATES_PER_ROOM * problem.room[0]
    one_limit = len(problem.room) == 1 and problem.market is None
    return np.flatnonzero(crowded & (problem.regulation_per_kw_h > 0) & one_limit)


class Pool:
    def __init__(self, problem: Problem, highest_kw: Any) -> None:
        self._problem, self._highest_kw = problem, highest_kw
        self.slots = crowded_slots(problem, highest_kw)
        self.down_kw: Any = None

    def add_down_kw(self) -> Any:
        self.down_kw = cp.Variable(len(self.slots), nonneg=True)
        return self.down_kw

    def share_out(self, power_kw: Any, down_kw: Any) -> None:
        """Fills the pooled slots of `down_kw`, jobs by slots, in proportion to each car's room."""
        if self.down_kw is not None and self.down_kw.value is not None:
            most_kw = self._most_kw(power_kw)
            shares = self.down_kw.value / np.maximum(most_kw.sum(axis=0), _TOLERANCE_KW)
            down_kw[:, self.slots] = most_kw * shares.clip(0, 1)

    def release_oversold(self, power_kw: Any) -> bool:
        """True if some slot had to leave the pool."""
        holds = self.down_kw.value <= self._most_kw(power_kw).sum(axis=0) + _TOLERANCE_KW
        if holds.all():
            return False
        self.slots, self.down_kw = self.slots[holds], None
        return True

    def _most_kw(self, power_kw: Any) -> Any:
        problem = self._problem
        left_kwh = problem.column("need_kwh")[:, None] - np.cumsum(power_kw * problem.hours, axis=1)
        most_kw = np.minimum(self._highest_kw - power_kw, left_kwh / problem.slot_hours)
        return (most_kw.clip(0) * problem.sellable)[:, self.slots]
