"""A study in words and tables, the same on the terminal and in the report."""

from statistics import fmean

from controller.model.options import Scheme
from simulators.experiments.study.experiments import (
    COST,
    PLANNED_SCHEMES,
    REVENUE,
    REVENUE_AT_LEAST_COST,
    Goal,
    Study,
)
from simulators.experiments.study.night import CAPACITY_KW, Case
from simulators.reports.table import Table

# The means that the paper's text gives, in percent. Its other values are only drawn.
_IN_THE_PAPER = {
    (COST, Scheme.STATIC): "17.4",
    (COST, Scheme.UPDATING): "17.4",
    (REVENUE, Scheme.STATIC): "132",
    (REVENUE_AT_LEAST_COST, Scheme.UPDATING): "113",
}
STAND_INS = (
    "The paper's prices and base load were not available, and the reference day stands in for "
    "them. Compare the shapes, not the levels."
)
SHORTFALLS = "Where a scheme leaves drivers short, the share of the energy missing is in brackets."


def settings(study: Study) -> str:
    design = study.design
    fleets = ", ".join(map(str, design.fleets))
    seeds = "seed 1" if design.seeds == 1 else f"means of seeds 1 to {design.seeds}"
    return f"Fleets of {fleets} cars on {CAPACITY_KW:g} kW; {seeds}"


def fleet_table(study: Study, goal: Goal) -> Table:
    def cells(scheme: Scheme) -> dict[str, str]:
        cases = study.design.by_fleet(goal, scheme)
        return {
            "Scheme": scheme.value,
            **{f"{case.cars} cars>": _benefit(study, [case]) for case in cases},
            "Mean>": _benefit(study, cases),
            "Paper>": _IN_THE_PAPER.get((goal, scheme), ""),
            "Worse than static>": f"{fmean(map(study.gap_percent, cases)):z.2f} %",
        }

    return Table.of(f"{goal.label}, %", [cells(scheme) for scheme in PLANNED_SCHEMES])


def rate_limit_table(study: Study) -> Table:
    design = study.design
    rows = [
        {
            "kW": f"{cost.max_kw:g}",
            "Most revenue>": f"{study.mean(revenue).revenue:.2f}",
            "Gained, %>": _benefit(study, [revenue]),
            "Least cost>": f"{study.mean(cost).cost:.2f}",
            "Saved, %>": _benefit(study, [cost]),
        }
        for revenue, cost in zip(*map(design.by_rate_limit, (REVENUE, COST)), strict=True)
    ]
    return Table.of(f"By rate limit: static, {design.fleets[-1]} cars", rows)


def update_table(study: Study) -> Table:
    design = study.design
    rows = [
        {
            "k": str(cost.every),
            "Cost saved, %>": _benefit(study, [cost]),
            "Revenue gained, %>": _benefit(study, [revenue]),
            "Solves: cost>": f"{study.mean(cost).solves:,.0f}",
            "Solves: revenue>": f"{study.mean(revenue).solves:,.0f}",
            "Full updates>": str(cost.cars // cost.every),
            "Cars planned>": f"{study.mean(cost).cars_planned:,.0f}",
        }
        for revenue, cost in zip(*map(design.by_k, (REVENUE, COST)), strict=True)
    ]
    return Table.of(f"Updating at every k-th of {design.fleets[-1]} arrivals", rows)


def _benefit(study: Study, cases: list[Case]) -> str:
    text = f"{fmean(map(study.benefit_percent, cases)):z.1f}"
    short_percent = fmean(map(study.shortfall_percent, cases))
    return f"{text} ({short_percent:.1f} short)" if short_percent >= 0.05 else text
