"""The linear program, with variables only for the slots in which a car is connected."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from controller.model.time import Floats
from controller.planning.bounds import Bounds
from controller.planning.problem import Problem


class Program:
    """Variables, the constraints that always hold, and the terms that goals are made of.

    A *cell* is one car in one slot. Cells are ordered by car, then by time.
    """

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        self.problem = problem
        self.job, self.slot = np.nonzero(problem.hours)
        self.hours = problem.hours[self.job, self.slot]
        self.lowest_kw = bounds.lowest_kw[self.job, self.slot]
        self.highest_kw = bounds.highest_kw[self.job, self.slot]
        self.need_kwh = problem.column("need_kwh")
        self.power_kw = cp.Variable(len(self.job), bounds=[self.lowest_kw, self.highest_kw])
        self.down_kw: Any = None
        self._down_cells = np.array([], dtype=np.intp)

        cost_per_kw = self.hours * problem.price_per_kwh[self.slot]
        self.energy_kwh = self._per_job(self.hours) @ self.power_kw
        self.cost = cost_per_kw @ self.power_kw
        self.nudge: Any = 0.0
        if problem.nudge_per_kwh is not None:
            self.nudge = (self.hours * problem.nudge_per_kwh[self.job, self.slot]) @ self.power_kw

        self._load_per_kw, self._room = self._limits_that_can_bind()
        self.constraints: list[Any] = []
        if len(self._room):
            self.constraints.append(self._load_per_kw @ self.power_kw <= self._room)
        capped = [index for index, job in enumerate(problem.jobs) if job.cost_cap is not None]
        if capped:
            driver_costs = self._per_job(cost_per_kw)[capped]
            caps = np.array([problem.jobs[index].cost_cap for index in capped], dtype=float)
            caps = np.maximum(caps, driver_costs @ self.lowest_kw)
            self.constraints.append(driver_costs @ self.power_kw <= caps)

    def reachable_kwh(self) -> Floats:
        """What each car could get with the site to itself, up to its need."""
        alone_kw = self.highest_kw
        for per_kw, room in zip(self.problem.loading, self.problem.room, strict=True):
            cell_per_kw = per_kw[self.job]
            fits_kw = np.divide(
                room[self.slot], cell_per_kw, out=alone_kw.copy(), where=cell_per_kw > 0
            )
            alone_kw = np.minimum(alone_kw, fits_kw)
        most_kwh = self._per_job(self.hours) @ np.maximum(alone_kw, self.lowest_kw)
        least_kwh = self._per_job(self.hours) @ self.lowest_kw
        return np.asarray(np.maximum(np.minimum(self.need_kwh, most_kwh), least_kwh))

    def regulation(self) -> tuple[Any, list[Any]]:
        """The revenue from regulation, and the constraints that define it."""
        problem = self.problem
        sellable = problem.sellable[self.job, self.slot]
        earned_per_kw = sellable * self.hours * problem.regulation_per_kw_h[self.slot]
        revenue = earned_per_kw @ self.power_kw - earned_per_kw @ self.lowest_kw
        cells = self._down_cells = np.flatnonzero(earned_per_kw > 0)
        if not len(cells):
            return revenue, []

        self.down_kw = cp.Variable(len(cells), nonneg=True)
        # Drawn energy as a chain of variables keeps the matrix sparse; sums would make it dense.
        drawn_kwh = cp.Variable(len(self.job))
        same_car = (self.job[1:] == self.job[:-1]).astype(float)
        previous = sparse.diags_array(same_car, offsets=-1, shape=(len(self.job),) * 2)
        increase = sparse.eye_array(len(self.job)) - previous
        constraints = [
            increase @ drawn_kwh == cp.multiply(self.hours, self.power_kw),
            self.power_kw[cells] + self.down_kw <= self.highest_kw[cells],
            drawn_kwh[cells] + cp.multiply(self.hours[cells], self.down_kw)
            <= self.need_kwh[self.job[cells]],
        ]
        if len(self._room):
            load = self._load_per_kw @ self.power_kw + self._load_per_kw[:, cells] @ self.down_kw
            constraints.append(load <= self._room)
        return revenue + earned_per_kw[cells] @ self.down_kw, constraints

    def rates_kw(self) -> tuple[Floats, Floats]:
        """Power and regulation down from the last solve, jobs by slots."""
        power_kw, down_kw = np.zeros_like(self.problem.hours), np.zeros_like(self.problem.hours)
        power_kw[self.job, self.slot] = self.power_kw.value
        if self.down_kw is not None and self.down_kw.value is not None:
            down_kw[self.job[self._down_cells], self.slot[self._down_cells]] = self.down_kw.value
        return power_kw, down_kw

    def _per_job(self, weights: Floats) -> Any:
        cells = np.arange(len(self.job))
        return sparse.csr_array((weights, (self.job, cells)), (len(self.need_kwh), len(cells)))

    def _limits_that_can_bind(self) -> tuple[Any, Floats]:
        problem = self.problem
        limit, cell = np.nonzero(problem.loading[:, self.job])
        rows = limit * problem.room.shape[1] + self.slot[cell]
        load_per_kw = sparse.csr_array(
            (problem.loading[limit, self.job[cell]], (rows, cell)),
            (problem.room.size, len(self.job)),
        )
        room = np.maximum(problem.room.ravel(), load_per_kw @ self.lowest_kw)
        binding = np.flatnonzero(load_per_kw @ self.highest_kw > room)
        return load_per_kw[binding], room[binding]
