"""The report of a replay."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

import numpy as np

from controller.model.curves import means_or_estimates
from simulators.experiments.replay import summary
from simulators.experiments.replay.comparison import Comparison
from simulators.experiments.replay.play import Figures
from simulators.experiments.replay.policy import Policy
from simulators.experiments.replay.trace import Trace
from simulators.reports import charts
from simulators.reports.folder import ReportFolder
from simulators.reports.page import Section, render_page

Row = dict[str, object]

_COLOURS = {
    Policy.CONTROLLER: charts.BLUE,
    Policy.STATED_NOTHING: charts.PURPLE,
    Policy.CONTINUOUS: charts.SKY,
    Policy.BASELINE: charts.GREY,
    Policy.LEAST_LAXITY: charts.ORANGE,
    Policy.HINDSIGHT: charts.GREEN,
}
_MEANINGS = {
    Policy.CONTROLLER: "the live controller, which learns of each car when it plugs in",
    Policy.STATED_NOTHING: "the same, where no driver states a departure or an energy",
    Policy.CONTINUOUS: "the controller, free of whole amperes and the pause rules",
    Policy.BASELINE: "each car charges at once, and when the site is full, newcomers wait",
    Policy.LEAST_LAXITY: "cars charge at once, and those with the least time to spare go first",
    Policy.HINDSIGHT: "the most energy at the least bill, with the whole future known",
}
_MEASURES: list[tuple[str, str, Callable[[Figures], float | None]]] = [
    ("Drivers served in full, %", ".1f", lambda figures: 100 * figures.served_share),
    ("Bill per kWh", ".4f", lambda figures: figures.bill_per_kwh),
    ("Energy delivered, %", ".1f", lambda figures: 100 * figures.energy_share),
]


def write_report(folder: ReportFolder, comparison: Comparison) -> Path:
    folder.write_table("policies.csv", _policy_rows(comparison))
    folder.write_table("sessions.csv", _session_rows(comparison))
    folder.write_table("load.csv", _load_rows(comparison))
    capacity_kw = summary.telling_capacity_kw(comparison)
    sections = [
        _result(comparison, capacity_kw),
        *([_capacities(comparison, capacity_kw)] if len(comparison.outcomes) > 1 else []),
        _over_time(comparison, capacity_kw),
        Section(
            "The policies", [f"{each.label}: {_MEANINGS[each]}." for each in comparison.policies]
        ),
    ]
    title = f"Replay of {comparison.garage.setup.transformer.id}"
    return folder.write_page(render_page(title, summary.period(comparison), sections))


def _result(comparison: Comparison, capacity_kw: float) -> Section:
    by_policy, measures = comparison.figures(capacity_kw), list(_MEASURES)
    figures, unregulated = by_policy.items(), by_policy.get(Policy.BASELINE)
    if unregulated is not None and (per_kwh := unregulated.bill_per_kwh):
        # Bars from zero would all look alike.
        measures[1] = (
            "Saved per kWh against unregulated, %",
            ".1f",
            lambda each: each.bill_per_kwh and 100 * (per_kwh - each.bill_per_kwh) / abs(per_kwh),
        )
    return Section(
        "The comparison",
        summary.findings(comparison, capacity_kw),
        charts=[
            charts.bars(title, spec, [(p.label, _COLOURS[p], measure(each)) for p, each in figures])
            for title, spec, measure in measures
        ],
        tables=[summary.policy_table(comparison, capacity_kw)],
    )


def _capacities(comparison: Comparison, shown_kw: float) -> Section:
    tried_kw = sorted(comparison.outcomes)

    def line(policy: Policy, measure: Callable[[Figures], float | None]) -> charts.Line:
        values = [measure(comparison.figures(kw)[policy]) for kw in tried_kw]
        dash = "dot" if policy is Policy.HINDSIGHT else "solid"
        return charts.Line(policy.label, _COLOURS[policy], values, dash)

    return Section(
        "How small a connection is enough?",
        summary.capacity_answer(comparison),
        charts=[
            charts.lines(title, "kW", tried_kw, (line(p, measure) for p in comparison.policies))
            for title, _, measure in _MEASURES
        ],
        tables=[summary.policy_table(comparison, kw) for kw in tried_kw if kw != shown_kw],
    )


def _over_time(comparison: Comparison, capacity_kw: float) -> Section:
    traces = {policy: trace for kw, policy, trace in _traces(comparison) if kw == capacity_kw}
    first = next(iter(traces.values()))
    shown = "a charger"
    if first.all_chargers > len(first.chargers):
        shown = f"one of the {len(first.chargers)} busiest of {first.all_chargers} chargers"
    return Section(
        f"Load and charging with {capacity_kw:g} kW",
        [
            f"Means over {first.step_s / 60:,.0f} min, in local time. Each row is {shown}: grey "
            "while a car is plugged in, and blue while it charges."
        ],
        views={
            policy.label: charts.charging_over_time(_charging(comparison, capacity_kw, trace))
            for policy, trace in traces.items()
        },
    )


def _charging(comparison: Comparison, capacity_kw: float, trace: Trace) -> charts.Charging:
    setup = comparison.garage.setup
    return charts.Charging(
        edges_s=trace.edges_s,
        timezone=setup.timezone,
        price_per_kwh=setup.prices.driver_per_kwh(trace.edges_s),
        capacity_kw=capacity_kw,
        base_kw=means_or_estimates(setup.base_load_kw, trace.edges_s),
        cars_kw=trace.cars_kw,
        top_kw=trace.peak_kw,
        top_name="Highest moment",
        names=trace.chargers,
        each_kw=np.where(trace.plugged_in, trace.charger_kw, np.nan),
        max_kw=max(visit.max_kw for visit in comparison.garage.visits),
    )


def _traces(comparison: Comparison) -> Iterator[tuple[float, Policy, Trace]]:
    for capacity_kw, outcomes in comparison.outcomes.items():
        for policy, outcome in outcomes.items():
            assert outcome.trace is not None, "a report needs a traced comparison"
            yield capacity_kw, policy, outcome.trace


def _local(comparison: Comparison, utc_s: float) -> str:
    moment = datetime.fromtimestamp(utc_s, comparison.garage.setup.timezone)
    return moment.isoformat(timespec="seconds")


def _policy_rows(comparison: Comparison) -> Iterator[Row]:
    for capacity_kw in comparison.outcomes:
        for policy, figures in comparison.figures(capacity_kw).items():
            row = {"capacity_kw": capacity_kw, "policy": policy, **asdict(figures)}
            del row["monthly_peaks_kw"]
            yield row


def _session_rows(comparison: Comparison) -> Iterator[Row]:
    for capacity_kw, policy, trace in _traces(comparison):
        for visit, (kwh, cost, pauses) in zip(
            comparison.garage.visits, trace.sessions, strict=True
        ):
            yield {
                "capacity_kw": capacity_kw,
                "policy": policy,
                "session": visit.session,
                "charger": visit.charger_id,
                "driver": visit.driver,
                "arrival": _local(comparison, visit.arrival_s),
                "departure": _local(comparison, visit.departure_s),
                "wanted_kwh": visit.energy_kwh,
                "delivered_kwh": float(kwh),
                "cost": float(cost),
                "pauses": int(pauses),
            }


def _load_rows(comparison: Comparison) -> Iterator[Row]:
    for capacity_kw, policy, trace in _traces(comparison):
        charging = _charging(comparison, capacity_kw, trace)
        for step, start_s in enumerate(trace.edges_s[:-1]):
            yield {
                "capacity_kw": capacity_kw,
                "policy": policy,
                "start": _local(comparison, start_s),
                "end": _local(comparison, start_s + trace.step_s),
                "price_per_kwh": float(charging.price_per_kwh[step]),
                "base_load_kw": float(charging.base_kw[step]),
                "cars_kw": float(trace.cars_kw[step]),
                "peak_kw": float(trace.peak_kw[step]),
            }
