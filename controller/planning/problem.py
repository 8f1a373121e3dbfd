"""A planning problem and its solution, as arrays."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from controller.model.connection import Loading
from controller.model.time import HOUR_S, Floats
from controller.model.wiring import PHASE_PAIRS, POWER_LIMIT

SHORT_KWH = 1e-3
"""A shortfall below this is the solver's rounding."""


class Tranche(NamedTuple):
    """Room for an expected need up to this share is worth that many price spreads a kWh."""

    share: float
    worth: float


@dataclass(frozen=True, slots=True)
class Job:
    """One car, as the planner sees it."""

    id: str
    arrival_s: float
    departure_s: float
    need_kwh: float
    max_kw: float
    min_kw: float = 0.0
    cost_cap: float | None = None
    loadings: tuple[Loading, ...] = (Loading(POWER_LIMIT, 1.0),)
    priority: int = 0
    """All the energy that a higher priority can take comes before any for a lower one."""
    first_slot_kw: tuple[float, float] | None = None
    """Bounds on the mean rate of a first slot that has already begun."""
    cap_counts_on_credit: bool = True
    """Whether earnings at negative prices offset the cost cap. False if the plan may change."""
    sells_until_s: float = math.inf
    """No regulation is sold in slots that end later."""
    running_kw: float = 0.0
    """The charger's lowest rate above zero."""
    expected: bool = False
    """A forecast car. It only reserves room, and its kWh counts less than a connected car's."""
    likely_share: float = 0.0
    """The part of an expected need that is the mean; the rest is a margin."""
    tranches: tuple[Tranche, ...] = (Tranche(1.0, 1.0),)
    """Of an expected need, in rising shares up to one, and in falling worth."""
    worth_in_shortage: float = 0.0
    """What a kWh of the likely need counts, against one for a car that is there and short."""
    counts_for_peak: bool = True
    uneven_a_per_kw: tuple[float, ...] = (0.0, 0.0, 0.0)
    """On each phase, for a car that does not load all three alike."""

    def as_expected(self, tranches: tuple[Tranche, ...], likely_share: float) -> Self:
        return replace(
            self, expected=True, sells_until_s=0.0, tranches=tranches, likely_share=likely_share
        )


@dataclass(frozen=True, eq=False)
class Peak:
    """A charge on the highest mean load of any slot, in each month."""

    per_kw: float
    base_kw: Floats
    month: NDArray[np.intp]
    """For each slot, an index into `paid_for_kw`."""
    paid_for_kw: Floats
    """The level up to which each month's peak costs nothing more."""


@dataclass(frozen=True, eq=False)
class Solar:
    """By slot: power that would be exported, and what each kWh saves if a car takes it instead."""

    surplus_kw: Floats
    saving_per_kwh: Floats


@dataclass(frozen=True, eq=False)
class Market:
    """Regulation that is sold in blocks of slots, some of which are already promised."""

    block: NDArray[np.intp]
    """For each slot, an index into the arrays below."""
    is_firm: NDArray[np.bool_]
    firm_up_kw: Floats
    firm_down_kw: Floats
    symmetric: bool = False
    called_up: float = 0.0
    called_down: float = 0.0
    """The mean part of the planned capacity that calls use."""


@dataclass(frozen=True, eq=False)
class Problem:
    edges_s: Floats
    price_per_kwh: Floats
    """What drivers pay, markup included."""
    regulation_per_kw_h: Floats
    markup_per_kwh: float
    room: Floats
    """Limits by slots: what the cars may load each limit with. Never negative."""
    jobs: tuple[Job, ...]
    nudge_per_kwh: Floats | None = None
    """Jobs by slots: preferences that steer the plan like a price but are not billed."""
    peak: Peak | None = None
    solar: Solar | None = None
    market: Market | None = None
    """None sells regulation slot by slot, as in the paper."""
    imbalance_room_a: Floats | None = None
    """`PHASE_PAIRS` by slots: how much more the cars may draw on the first than on the second."""

    @property
    def price_spread(self) -> float:
        """A scale for preferences, in any currency: more than any move in time can save per kWh."""
        spread = np.ptp(self.price_per_kwh) + 2 * np.abs(self.regulation_per_kw_h).max()
        if self.solar is not None:
            spread += np.abs(self.solar.saving_per_kwh[self.solar.surplus_kw > 0]).max(initial=0)
        return float(max(spread, 0.1 * np.abs(self.price_per_kwh).max(), 1e-3))

    @property
    def slot_hours(self) -> Floats:
        return np.diff(self.edges_s) / HOUR_S

    def column(self, name: str) -> Floats:
        return np.array([getattr(job, name) for job in self.jobs], dtype=np.float64)

    @cached_property
    def hours(self) -> Floats:
        """Jobs by slots: how long each car is connected in each slot."""
        starts_s = np.maximum(self.column("arrival_s")[:, None], self.edges_s[:-1])
        ends_s = np.minimum(self.column("departure_s")[:, None], self.edges_s[1:])
        seconds = ends_s - starts_s
        return np.where(seconds > 1e-3, seconds / HOUR_S, 0.0)

    @cached_property
    def whole_slots(self) -> NDArray[np.bool_]:
        """Jobs by slots: where a car is connected from start to end."""
        return self.hours >= self.slot_hours - 1e-6

    @cached_property
    def sellable(self) -> NDArray[np.bool_]:
        """Jobs by slots: where regulation can be sold."""
        return self.whole_slots & (self.edges_s[1:] <= self.column("sells_until_s")[:, None])

    @cached_property
    def loading(self) -> Floats:
        """Limits by jobs: what one kW of each car adds to each limit."""
        matrix = np.zeros((len(self.room), len(self.jobs)))
        for index, job in enumerate(self.jobs):
            for loading in job.loadings:
                matrix[loading.limit, index] = loading.per_kw
        return matrix

    @cached_property
    def imbalance(self) -> Floats:
        """`PHASE_PAIRS` by jobs: what one kW of each car adds to the difference between them."""
        by_phase = self.column("uneven_a_per_kw").reshape(-1, 3).T
        return np.array([by_phase[high] - by_phase[low] for high, low in PHASE_PAIRS])

    def with_jobs(self, jobs: tuple[Job, ...], room: Floats | None = None) -> Self:
        return replace(
            self, jobs=jobs, room=self.room if room is None else room, nudge_per_kwh=None
        )


@dataclass(eq=False)
class Schedule:
    """Rates for a problem's jobs by its slots."""

    problem: Problem
    power_kw: Floats
    up_kw: Floats
    down_kw: Floats
    warnings: list[str] = field(default_factory=list)
    solves: int = 0
    """Linear programs solved on the way."""
    solver: str | None = None

    @classmethod
    def without_regulation(cls, problem: Problem, power_kw: Floats) -> Self:
        return cls(problem, power_kw, np.zeros_like(power_kw), np.zeros_like(power_kw))

    @property
    def slot_kwh(self) -> Floats:
        return self.power_kw * self.problem.hours

    @property
    def energy_kwh(self) -> Floats:
        return np.asarray(self.slot_kwh.sum(axis=1))

    @property
    def shortfall_kwh(self) -> Floats:
        missing_kwh = self.problem.column("need_kwh") - self.energy_kwh
        return np.where(missing_kwh > SHORT_KWH, missing_kwh, 0.0)

    @property
    def costs(self) -> Floats:
        return self.slot_kwh @ self.problem.price_per_kwh

    @property
    def regulation_revenue(self) -> float:
        earned_per_kw = self.problem.regulation_per_kw_h * self.problem.slot_hours
        return float((self.up_kw + self.down_kw).sum(axis=0) @ earned_per_kw)

    @property
    def revenue(self) -> float:
        return self.regulation_revenue + self.problem.markup_per_kwh * float(self.slot_kwh.sum())

    @property
    def reserved(self) -> Floats:
        """Limits by slots: the load of the cars if all regulation down is called."""
        return self.problem.loading @ (self.power_kw + self.down_kw)
