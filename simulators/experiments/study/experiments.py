"""Which cases each of the paper's figures needs, and their means over the seeds."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, replace
from statistics import fmean
from typing import Any

from controller.model.options import CostCap, Objective, Scheme
from controller.planning.problem import Schedule
from simulators.experiments.parallel import Progress, run_all
from simulators.experiments.study.night import Case, Night, Totals, play

RATE_LIMITS_KW = (3.3, 4.4, 5.5, 6.6, 7.7, 8.8)
EVERY_KTH = (1, 2, 5, 10, 20, 50)
PLANNED_SCHEMES = (Scheme.STATIC, Scheme.PER_ARRIVAL, Scheme.UPDATING)


@dataclass(frozen=True)
class Goal:
    label: str
    objective: Objective
    cost_cap: CostCap

    def case(self, cars: int, scheme: Scheme) -> Case:
        if scheme is Scheme.BASELINE:
            return Case(cars, scheme)
        return Case(cars, scheme, self.objective, self.cost_cap)


COST = Goal("Cost saved", Objective.COST, "baseline")
"""Figs. 5, 7 and 9. No cap changes the least cost."""
REVENUE = Goal("Revenue gained", Objective.REVENUE, "baseline")
"""Figs. 4 and 8."""
REVENUE_AT_LEAST_COST = Goal("Revenue gained at least cost", Objective.REVENUE, "minimum")
"""Fig. 6."""
GOALS = (COST, REVENUE, REVENUE_AT_LEAST_COST)


@dataclass(frozen=True)
class Design:
    fleets: Sequence[int]
    """Numbers of cars, rising. The sweeps use the last."""
    seeds: int

    def by_fleet(self, goal: Goal, scheme: Scheme) -> list[Case]:
        return [goal.case(cars, scheme) for cars in self.fleets]

    def by_rate_limit(self, goal: Goal, scheme: Scheme = Scheme.STATIC) -> list[Case]:
        return [replace(goal.case(self.fleets[-1], scheme), max_kw=kw) for kw in RATE_LIMITS_KW]

    def by_k(self, goal: Goal) -> list[Case]:
        case = goal.case(self.fleets[-1], Scheme.UPDATING)
        return [replace(case, every=k) for k in EVERY_KTH if k <= case.cars]

    def examples(self) -> list[Case]:
        """Those whose first night a report draws."""
        cars = self.fleets[-1]
        planned = (
            goal.case(cars, scheme) for goal in (COST, REVENUE) for scheme in PLANNED_SCHEMES
        )
        return [Case(cars, Scheme.BASELINE), *planned]

    def cases(self) -> list[Case]:
        cases = [case for goal in GOALS for s in Scheme for case in self.by_fleet(goal, s)]
        for goal in (COST, REVENUE):
            cases += self.by_rate_limit(goal) + self.by_rate_limit(goal, Scheme.BASELINE)
            cases += self.by_k(goal)
        return list(dict.fromkeys(cases))


@dataclass(frozen=True)
class Study:
    design: Design
    nights: dict[Case, list[Totals]]
    """By seed, from 1."""
    examples: dict[Case, Schedule]

    def mean(self, case: Case) -> Totals:
        return Totals(*map(fmean, zip(*map(astuple, self.nights[case]), strict=True)))

    def score(self, case: Case, objective: Objective) -> float:
        mean = self.mean(case)
        return mean.cost if objective is Objective.COST else mean.revenue

    def benefit_percent(self, case: Case) -> float:
        """Cost saved or revenue gained, by its objective, against the same cars unregulated."""
        unregulated = Case(case.cars, Scheme.BASELINE, max_kw=case.max_kw)
        change = self._change_percent(case, unregulated)
        return 0.0 - change if case.objective is Objective.COST else change

    def gap_percent(self, case: Case) -> float:
        """How much worse than `static` it does on its objective."""
        change = self._change_percent(case, replace(case, scheme=Scheme.STATIC, every=1))
        return change if case.objective is Objective.COST else 0.0 - change

    def shortfall_percent(self, case: Case) -> float:
        mean = self.mean(case)
        return 100 * mean.shortfall_kwh / (mean.shortfall_kwh + mean.delivered_kwh)

    def row(self, case: Case) -> dict[str, Any]:
        return {
            **asdict(case),
            **asdict(self.mean(case)),
            "benefit_percent": self.benefit_percent(case),
            "shortfall_percent": self.shortfall_percent(case),
        }

    def document(self) -> dict[str, Any]:
        def by_scheme(goal: Goal, figure: Any) -> dict[Scheme, float]:
            return {s: fmean(map(figure, self.design.by_fleet(goal, s))) for s in PLANNED_SCHEMES}

        names = dict(zip(("cost", "revenue", "revenue_at_least_cost"), GOALS, strict=True))
        return {
            "cars": list(self.design.fleets),
            "seeds": self.design.seeds,
            "cost_saving_percent": by_scheme(COST, self.benefit_percent),
            "revenue_gain_percent": by_scheme(REVENUE, self.benefit_percent),
            "revenue_gain_at_least_cost_percent": by_scheme(
                REVENUE_AT_LEAST_COST, self.benefit_percent
            ),
            "gap_percent": {n: by_scheme(goal, self.gap_percent) for n, goal in names.items()},
            "shortfall_percent": {
                n: by_scheme(goal, self.shortfall_percent) for n, goal in names.items()
            },
            "cases": [self.row(case) for case in self.nights],
        }

    def _change_percent(self, case: Case, other: Case) -> float:
        return 100 * (self.score(case, case.objective) / self.score(other, case.objective) - 1)


def run_study(
    design: Design,
    processes: int | None = None,
    progress: Progress = lambda share: None,
    scheduler: str | None = None,
) -> Study:
    examples = design.examples()
    nights = [
        Night(case, seed, keep_schedule=seed == 1 and case in examples)
        for case in design.cases()
        for seed in range(1, design.seeds + 1)
    ]
    efforts = [_effort(night.case) for night in nights]
    played = run_all(play, nights, efforts, processes, progress, scheduler)
    study = Study(design, {}, {})
    for night, (totals, schedule) in zip(nights, played, strict=True):
        study.nights.setdefault(night.case, []).append(totals)
        if schedule is not None:
            study.examples[night.case] = schedule
    return study


def _effort(case: Case) -> float:
    """Roughly the run time, in solves for one car."""
    whole_solve = 1 + case.cars / 25
    effort = {
        Scheme.BASELINE: 0.1,
        Scheme.STATIC: 2 * whole_solve,
        Scheme.PER_ARRIVAL: case.cars,
        Scheme.UPDATING: case.cars + case.cars / case.every * whole_solve,
    }[case.scheme]
    return effort * (3 if case.objective is Objective.REVENUE else 1)
