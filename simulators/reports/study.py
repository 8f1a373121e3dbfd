"""The report of a study."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np

from controller.model.curves import means_or_estimates
from controller.model.options import Scheme
from controller.planning.problem import Schedule
from simulators.experiments.study import summary
from simulators.experiments.study.experiments import (
    COST,
    GOALS,
    RATE_LIMITS_KW,
    REVENUE,
    REVENUE_AT_LEAST_COST,
    Goal,
    Study,
)
from simulators.experiments.study.night import CAPACITY_KW, TIMEZONE, Case, reference_day
from simulators.reports import charts
from simulators.reports.folder import ReportFolder
from simulators.reports.page import Section, render_page

_STYLES = {
    Scheme.STATIC: (charts.GREEN, "solid"),
    Scheme.UPDATING: (charts.BLUE, "dash"),
    Scheme.PER_ARRIVAL: (charts.ORANGE, "dot"),
    Scheme.BASELINE: (charts.GREY, "solid"),
}
_ABOUT = {
    COST: ("Least cost (Figs. 5 and 7)", "What all drivers pay for one night, markup included."),
    REVENUE: (
        "Most revenue (Fig. 4)",
        "The markup, and the regulation capacity offered. Drivers together pay no more than they "
        "would unregulated.",
    ),
    REVENUE_AT_LEAST_COST: (
        "Most revenue at least cost (Fig. 6)",
        "The same, while drivers together pay the least that is possible.",
    ),
}


def write_report(folder: ReportFolder, study: Study) -> Path:
    folder.write_table("cases.csv", map(study.row, study.nights))
    folder.write_table(
        "nights.csv",
        (
            {**asdict(case), "seed": seed, **asdict(totals)}
            for case, nights in study.nights.items()
            for seed, totals in enumerate(nights, 1)
        ),
    )
    introduction = [
        "The experiments of Jin, Tang and Ghosh (2013), doi:10.1109/TVT.2013.2251023. The scheme "
        "static knows every car in advance. Per-arrival plans each newcomer alone in the room "
        "left, and updating plans all connected cars again. The baseline is unregulated charging, "
        "and percentages are against it.",
        summary.STAND_INS,
        summary.SHORTFALLS,
    ]
    sections = [
        Section("What is compared", introduction),
        *(_by_fleet(study, goal) for goal in GOALS),
        _by_rate_limit(study),
        _by_k(study),
        _one_night(study),
    ]
    return folder.write_page(render_page("The paper's study", summary.settings(study), sections))


def _line(scheme: Scheme, figure: Callable[[Case], float], cases: Iterable[Case]) -> charts.Line:
    colour, dash = _STYLES[scheme]
    return charts.Line(scheme.value, colour, [round(figure(case), 4) for case in cases], dash)


def _scores(study: Study, goal: Goal) -> Callable[[Case], float]:
    return lambda case: study.score(case, goal.objective)


def _by_fleet(study: Study, goal: Goal) -> Section:
    design = study.design

    def chart(title: str, figure: Callable[[Case], float]) -> charts.Figure:
        series = (_line(scheme, figure, design.by_fleet(goal, scheme)) for scheme in _STYLES)
        return charts.lines(title, "Cars", design.fleets, series)

    title, explanation = _ABOUT[goal]
    return Section(
        title,
        [explanation],
        charts=[
            chart(goal.objective.capitalize(), _scores(study, goal)),
            chart(f"{goal.label}, %", study.benefit_percent),
            chart("Energy missing, %", study.shortfall_percent),
        ],
        tables=[summary.fleet_table(study, goal)],
    )


def _by_rate_limit(study: Study) -> Section:
    def chart(goal: Goal) -> charts.Figure:
        series = (
            _line(scheme, _scores(study, goal), study.design.by_rate_limit(goal, scheme))
            for scheme in (Scheme.STATIC, Scheme.BASELINE)
        )
        return charts.lines(goal.objective.capitalize(), "Rate limit, kW", RATE_LIMITS_KW, series)

    return Section(
        "The rate limit (Figs. 8 and 9)",
        ["The same cars on weaker and stronger chargers."],
        charts=[chart(REVENUE), chart(COST)],
        tables=[summary.rate_limit_table(study)],
    )


def _by_k(study: Study) -> Section:
    def chart(title: str, figure: Callable[[Case], float]) -> charts.Figure:
        series = (
            charts.Line(goal.objective, colour, [round(figure(c), 4) for c in by_k(goal)])
            for goal, colour in ((COST, charts.BLUE), (REVENUE, charts.RED))
        )
        return charts.lines(title, "k", [case.every for case in by_k(COST)], series)

    by_k = study.design.by_k
    return Section(
        "How often to update",
        [
            "Every arrival is planned for. At every k-th, the program holds all connected cars; "
            "otherwise it holds the newcomer alone, which is far less work."
        ],
        charts=[
            chart("Worse than static, %", study.gap_percent),
            chart("Energy missing, %", study.shortfall_percent),
            chart("Cars planned in all solves", lambda case: study.mean(case).cars_planned),
        ],
        tables=[summary.update_table(study)],
    )


def _one_night(study: Study) -> Section:
    def label(case: Case) -> str:
        return "baseline" if case.scheme is Scheme.BASELINE else f"{case.objective}, {case.scheme}"

    return Section(
        f"One night of {study.design.fleets[-1]} cars",
        ["Seed 1. Each row is a car: grey while it is plugged in, and blue while it charges."],
        views={
            label(case): charts.charging_over_time(_charging(case, study.examples[case]), "%H:%M")
            for case in study.design.examples()
        },
    )


def _charging(case: Case, schedule: Schedule) -> charts.Charging:
    problem = schedule.problem
    base_kw = means_or_estimates(reference_day()[1], problem.edges_s)
    return charts.Charging(
        edges_s=problem.edges_s,
        timezone=TIMEZONE,
        price_per_kwh=problem.price_per_kwh,
        capacity_kw=CAPACITY_KW,
        base_kw=base_kw,
        cars_kw=schedule.power_kw.sum(axis=0),
        top_kw=base_kw + schedule.reserved[0],
        top_name="With regulation down",
        names=[f"car {number}" for number in range(1, case.cars + 1)],
        each_kw=np.where(problem.hours > 0, schedule.power_kw, np.nan),
        max_kw=case.max_kw,
    )
