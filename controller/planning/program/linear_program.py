"""The linear program, with variables only for the slots in which a car is connected."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from controller.model.time import Floats
from controller.model.wiring import POWER_LIMIT
from controller.planning.problem import Problem
from controller.planning.program.bounds import Bounds
from controller.planning.reductions.pooling import Pool


class Program:
    """Variables, the constraints that always hold, and the terms that goals are made of.

    A *cell* is one car in one slot. Cells are ordered by car, then by time.
    """

    def __init__(self, problem: Problem, bounds: Bounds, cells: Any = True) -> None:
        """`cells` is a mask of jobs by slots, for a program that leaves some out."""
        self.problem = problem
        self.job, self.slot = np.nonzero(problem.hours * cells)
        self.hours = problem.hours[self.job, self.slot]
        self.lowest_kw = bounds.lowest_kw[self.job, self.slot]
        self.highest_kw = bounds.highest_kw[self.job, self.slot]
        self.need_kwh = problem.column("need_kwh")
        self.power_kw = cp.Variable(len(self.job), bounds=[self.lowest_kw, self.highest_kw])
        self.down_kw: Any = None
        self.pool = Pool(problem, bounds.highest_kw)
        self._down_cells = np.array([], dtype=np.intp)

        cost_per_kw = self.hours * problem.price_per_kwh[self.slot]
        self._kwh_per_kw = self._per_job(self.hours)
        is_expected = problem.column("expected") > 0
        self.present, self.expected = np.flatnonzero(~is_expected), np.flatnonzero(is_expected)
        self._cost_per_kw = cost_per_kw * ~is_expected[self.job]
        self.cost = self._cost_per_kw @ self.power_kw

        self.constraints: list[Any] = []
        self.rows, self.load_per_kw, self.room = self._add_limits(problem.loading, problem.room)
        if problem.imbalance_room_a is not None:
            self._add_limits(problem.imbalance, problem.imbalance_room_a)
        capped = [index for index, job in enumerate(problem.jobs) if job.cost_cap is not None]
        if capped:
            credit = problem.column("cap_counts_on_credit")[self.job] > 0
            driver_costs = self._per_job(cost_per_kw * (credit | (cost_per_kw > 0)))[capped]
            caps = np.array([problem.jobs[index].cost_cap for index in capped], dtype=float)
            caps = np.maximum(caps, driver_costs @ self.lowest_kw)
            self.constraints.append(driver_costs @ self.power_kw <= caps)

    def goal(self, *, with_cost: bool) -> Any:
        """The sum of preferences, expected cars' cost less their reward, and optionally cost.

        They are summed here, because CVXPY takes longer over each extra term than a solver does.
        """
        problem = self.problem
        per_kwh = np.zeros_like(problem.hours)
        if problem.nudge_per_kwh is not None:
            per_kwh += problem.nudge_per_kwh
        # An expected car's price counts only as far as it is likely to come.
        likely = problem.column("likely_share")[self.expected, None]
        worth = [problem.jobs[job].tranches[-1].worth for job in self.expected]
        per_kwh[self.expected] += likely * (problem.price_per_kwh - problem.price_per_kwh.max())
        per_kwh[self.expected] -= np.array(worth)[:, None] * problem.price_spread
        per_kw = self.hours * per_kwh[self.job, self.slot] + with_cost * self._cost_per_kw
        return per_kw @ self.power_kw

    def energy_kwh(self, jobs: Any) -> Any:
        return self._kwh_per_kw[jobs] @ self.power_kw

    def reachable_kwh(self) -> Floats:
        """What each car could get with the site to itself, up to its need."""
        alone_kw = self.highest_kw
        for per_kw, room in zip(self.problem.loading, self.problem.room, strict=True):
            cell_per_kw = per_kw[self.job]
            fits_kw = np.divide(
                room[self.slot], cell_per_kw, out=alone_kw.copy(), where=cell_per_kw > 0
            )
            alone_kw = np.minimum(alone_kw, fits_kw)
        most_kwh = self._kwh_per_kw @ np.maximum(alone_kw, self.lowest_kw)
        least_kwh = self._kwh_per_kw @ self.lowest_kw
        return np.asarray(np.maximum(np.minimum(self.need_kwh, most_kwh), least_kwh))

    def most_kwh(self) -> float:
        """No more than this fits the limit in kW, for the connected cars together."""
        problem, is_present = self.problem, np.isin(self.job, self.present)
        cars_kwh = self.per_slot(self.hours * is_present) @ self.highest_kw
        room_kw = problem.room[POWER_LIMIT] / problem.loading[POWER_LIMIT].min()
        return float(np.minimum(cars_kwh, room_kw * problem.slot_hours).sum())

    def add_down_kw(self, cells: Any) -> Any:
        """Variables for regulation down, in these cells only."""
        self.down_kw, self._down_cells = cp.Variable(len(cells), nonneg=True), cells
        return self.down_kw

    def rates_kw(self) -> tuple[Floats, Floats]:
        """Power and regulation down from the last solve, jobs by slots."""
        power_kw, down_kw = np.zeros_like(self.problem.hours), np.zeros_like(self.problem.hours)
        power_kw[self.job, self.slot] = self.power_kw.value
        if self.down_kw is not None and self.down_kw.value is not None:
            down_kw[self.job[self._down_cells], self.slot[self._down_cells]] = self.down_kw.value
        self.pool.share_out(power_kw, down_kw)
        return power_kw, down_kw

    def per_slot(self, weights: Floats) -> Any:
        """A matrix that sums weighted cells by slot."""
        cells = np.arange(len(self.job))
        slots = len(self.problem.price_per_kwh)
        return sparse.csr_array((weights, (self.slot, cells)), (slots, len(cells)))

    def _per_job(self, weights: Floats) -> Any:
        cells = np.arange(len(self.job))
        return sparse.csr_array((weights, (self.job, cells)), (len(self.need_kwh), len(cells)))

    def _add_limits(self, loading: Floats, room: Floats) -> tuple[Any, Any, Floats]:
        """Only those that can bind. Returns their places in the flat `room`, matrix and room."""
        limit, cell = np.nonzero(loading[:, self.job])
        rows = limit * room.shape[1] + self.slot[cell]
        load_per_kw = sparse.csr_array(
            (loading[limit, self.job[cell]], (rows, cell)), (room.size, len(self.job))
        )
        room = np.maximum(room.ravel(), load_per_kw @ self.lowest_kw)
        binding = np.flatnonzero(load_per_kw.maximum(0) @ self.highest_kw > room)
        load_per_kw, room = load_per_kw[binding], room[binding]
        if len(binding):
            self.constraints.append(load_per_kw @ self.power_kw <= room)
        return binding, load_per_kw, room
