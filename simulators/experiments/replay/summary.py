"""A comparison in words and tables, the same on the terminal and in the report."""

from datetime import datetime

from controller.model.prices import Prices
from simulators.experiments.replay.comparison import ENOUGH_SERVED_SHARE, Comparison
from simulators.experiments.replay.play import Figures
from simulators.experiments.replay.policy import Heard, Policy
from simulators.reports.table import Table

_STATE = {
    Heard.TRUTH: "state their true departure and energy",
    Heard.STATED: "state what the records say that they stated",
    Heard.STATED_DEPARTURE: "state their recorded departure and their true energy",
    Heard.NOTHING: "state nothing",
}


def period(comparison: Comparison) -> str:
    garage = comparison.garage
    first, last = (
        datetime.fromtimestamp(visit.arrival_s, garage.setup.timezone).date()
        for visit in (garage.visits[0], garage.visits[-1])
    )
    wanted_kwh = sum(visit.energy_kwh for visit in garage.visits)
    days = f"on {first}" if first == last else f"from {first} to {last}"
    return f"{len(garage.visits):,} charges {days}, wanting {wanted_kwh:,.0f} kWh"


def policy_table(comparison: Comparison, capacity_kw: float) -> Table:
    by_policy = comparison.figures(capacity_kw)
    best = by_policy.get(Policy.HINDSIGHT)
    has_bill = any(each.bill != each.cost for each in by_policy.values())
    currency = comparison.garage.setup.prices.currency
    unit = f", {currency}" if currency else ""

    def cells(policy: Policy, each: Figures) -> dict[str, str]:
        row = {
            "Policy": policy.label,
            "Drivers served>": f"{each.served_share:.1%}",
            "Energy>": f"{each.energy_share:.2%}",
            f"Cost{unit}>": f"{each.cost:,.2f}",
            "Per kWh>": "" if each.cost_per_kwh is None else f"{each.cost_per_kwh:.4f}",
        }
        if has_bill:
            row["Bill>"] = f"{each.bill:,.2f}"
        if best is not None:
            pair = (each.bill, best.bill) if has_bill else (each.cost_per_kwh, best.cost_per_kwh)
            row["vs hindsight>"] = _against(*pair)
        if comparison.garage.setup.prices.peak_per_kw:
            row["Billed peak kW>"] = f"{max(each.monthly_peaks_kw.values(), default=0):,.1f}"
        else:
            row["Peak kW>"] = f"{each.peak_kw:,.1f}"
        return row | {
            "Overload kWh>": f"{each.overload_kwh:,.2f}",
            "Pauses a stay>": f"{each.pauses_per_stay:.2f}",
        }

    return Table.of(f"With {capacity_kw:g} kW", [cells(*each) for each in by_policy.items()])


def _against(value: float | None, other: float | None) -> str:
    return f"{(value - other) / abs(other):+z.2%}" if value is not None and other else ""


def findings(comparison: Comparison, capacity_kw: float) -> list[str]:
    """What the figures at that capacity come to."""
    by_policy, garage = comparison.figures(capacity_kw), comparison.garage
    ours, unregulated = by_policy.get(Policy.CONTROLLER), by_policy.get(Policy.BASELINE)
    continuous, uninformed = by_policy.get(Policy.CONTINUOUS), by_policy.get(Policy.STATED_NOTHING)
    lines = []
    cases = [(Heard.NOTHING, uninformed), (garage.heard, ours)]
    for heard, figures in cases:
        if figures and unregulated:
            lines.append(_verdict(heard, figures, unregulated, capacity_kw, garage.setup.prices))
    if uninformed or (ours and garage.heard is Heard.NOTHING):
        lines.append(
            "Nothing is stated on OpenEVSE, go-e, WARP and OCPP 1.6 chargers, unless drivers use "
            "their page. Wishes are known where they do, and where a client or a car sends them."
        )
    if ours and continuous and (change := _against(ours.cost_per_kwh, continuous.cost_per_kwh)):
        lines.append(
            f"Whole amperes and the pause rules change the cost per kWh by {change}, "
            f"with {ours.pauses_per_stay:.2f} pauses a stay."
        )
    if garage.impossible_sessions:
        lines.append(
            f"Charges that hold more energy than their charger could give in the stay: "
            f"{garage.impossible_sessions:,}. They count as wanting what is possible, "
            f"{garage.impossible_kwh:,.1f} kWh less in all."
        )
    return lines


def _verdict(
    heard: Heard, ours: Figures, unregulated: Figures, capacity_kw: float, prices: Prices
) -> str:
    def money(amount: float, places: int) -> str:
        return f"{amount:,.{places}f} {prices.currency or ''}".strip()

    text = (
        f"With {capacity_kw:g} kW, where drivers {_STATE[heard]}, Ampherd serves "
        f"{ours.sessions_served:,} of {ours.sessions:,} in full, and unregulated charging "
        f"{unregulated.sessions_served:,}."
    )
    if ours.bill_per_kwh is not None and unregulated.bill_per_kwh:
        change = (ours.bill_per_kwh - unregulated.bill_per_kwh) / abs(unregulated.bill_per_kwh)
        text += (
            f" A kWh costs {abs(change):.1%} {'more' if change > 0 else 'less'}: "
            f"{money(ours.bill_per_kwh, 4)} against {money(unregulated.bill_per_kwh, 4)}."
        )
    energies = f"{ours.delivered_kwh:,.0f} kWh against {unregulated.delivered_kwh:,.0f}"
    return f"{text} It delivers {energies}."


def capacity_answer(comparison: Comparison) -> list[str]:
    """How small a connection is enough; nothing where only one was tried."""
    tried_kw = sorted(comparison.outcomes)
    if len(tried_kw) == 1:
        return []

    def answer(policy: Policy) -> str:
        enough_kw = comparison.enough_kw(policy)
        if enough_kw is None:
            return f"none; it needs more than {tried_kw[-1]:g} kW"
        return f"{enough_kw:g} kW" + (", and less may do" if enough_kw == tried_kw[0] else "")

    return [
        f"The smallest capacity tried that serves {ENOUGH_SERVED_SHARE:.0%} of drivers in full:",
        *(f"  {policy.label}: {answer(policy)}" for policy in comparison.policies),
    ]


def telling_capacity_kw(comparison: Comparison) -> float:
    """The one to show in detail: the smallest that is enough for the first policy that has one."""
    answers_kw = filter(None, map(comparison.enough_kw, comparison.policies))
    return next(answers_kw, max(comparison.outcomes))
