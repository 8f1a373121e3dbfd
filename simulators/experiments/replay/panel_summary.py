"""The panel's cases in tables: one for each thing that drivers may state."""

from collections.abc import Callable, Iterator, Sequence
from statistics import mean
from typing import NamedTuple

from simulators.experiments.replay.panel import Case
from simulators.experiments.replay.play import Figures
from simulators.experiments.replay.policy import Policy
from simulators.reports.table import Table


class _Row(NamedTuple):
    case: Case
    ours: Figures
    rival: Figures
    """For drivers served."""
    bound: Figures
    """For energy and cost."""

    @property
    def points(self) -> float:
        return 100 * (self.ours.served_share - self.rival.served_share)

    @property
    def energy_share(self) -> float:
        return self.ours.delivered_kwh / self.bound.delivered_kwh

    @property
    def cost_change(self) -> float:
        ours, bound = (each.bill / each.delivered_kwh for each in (self.ours, self.bound))
        return (ours - bound) / abs(bound)


def tables(cases: Sequence[Case]) -> Iterator[Table]:
    uninformed = (Policy.STATED_NOTHING, Policy.BASELINE, Policy.BASELINE)
    informed = (Policy.CONTROLLER, Policy.LEAST_LAXITY, Policy.HINDSIGHT)
    stated = (Policy.CONTROLLER, Policy.LEAST_LAXITY, Policy.LEAST_LAXITY)
    groups = {
        "Nothing stated, roomy: against unregulated charging": [
            _row(each, each.figures, uninformed) for each in cases if not each.is_tight
        ],
        "Nothing stated, tight: against unregulated charging": [
            _row(each, each.figures, uninformed) for each in cases if each.is_tight
        ],
        "The truth stated: drivers against least laxity first, the rest against hindsight": [
            _row(each, each.figures, informed) for each in cases
        ],
        "As drivers really stated: against least laxity first": [
            _row(each, each.stated, stated) for each in cases
        ],
    }
    for title, rows in groups.items():
        if played := [row for row in rows if row is not None]:
            yield _table(title, played)


def _row(case: Case, figures: dict[Policy, Figures], policies: Sequence[Policy]) -> _Row | None:
    return _Row(case, *map(figures.__getitem__, policies)) if policies[0] in figures else None


def _table(title: str, rows: Sequence[_Row]) -> Table:
    def cells(names: Sequence[str], points: float, energy: float, cost: float) -> dict[str, str]:
        figures = (f"{points:+z.1f}", f"{energy:.2%}", f"{cost:+z.2%}")
        headers = ("Site", "Week", "kW>", "Charges>", "Served>", "Rival>")
        return dict(
            zip((*headers, "Points>", "Energy>", "Per kWh>"), (*names, *figures), strict=True)
        )

    def overall(
        name: str, low: Callable[[list[float]], float], high: Callable[[list[float]], float]
    ) -> dict[str, str]:
        points, energy = [row.points for row in rows], [row.energy_share for row in rows]
        return cells(
            [name, *[""] * 5], low(points), low(energy), high([r.cost_change for r in rows])
        )

    weeks = [
        cells(
            [
                row.case.site,
                str(row.case.monday),
                f"{row.case.capacity_kw:g}",
                *map(str, (row.ours.sessions, row.ours.sessions_served, row.rival.sessions_served)),
            ],
            row.points,
            row.energy_share,
            row.cost_change,
        )
        for row in rows
    ]
    return Table.of(title, [*weeks, overall("Mean", mean, mean), overall("Worst", min, max)])
