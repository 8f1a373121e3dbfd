"""Real weeks from six sites, chosen by a rule, each on a tight and a roomy connection."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import partial

from controller.control.aggregator import Setup
from controller.inputs.sessions import ChargeRecord
from controller.model.time import DAY_S
from controller.planning.forecast.history import KEPT_DAYS
from simulators.experiments.parallel import Progress, run_all
from simulators.experiments.replay.garage import Garage, build_garage
from simulators.experiments.replay.play import Figures, Run, play
from simulators.experiments.replay.policy import Half, Heard, Policy

_LEAST_HISTORY = timedelta(weeks=4)
_TIGHT_ENERGY_SHARE = 0.95
_ROOMY_OVER_TIGHT = 2
_POLICIES = {
    Heard.NOTHING: (Policy.STATED_NOTHING, Policy.BASELINE),
    Heard.TRUTH: (Policy.CONTROLLER, Policy.LEAST_LAXITY, Policy.HINDSIGHT),
    Heard.STATED: (Policy.CONTROLLER, Policy.LEAST_LAXITY),
}


@dataclass(frozen=True)
class Site:
    name: str
    setup: Setup
    records: Sequence[ChargeRecord]
    """In order of arrival."""
    max_kw: float


@dataclass(frozen=True)
class Week:
    site: str
    monday: date
    garage: Garage
    stated: Garage | None
    """The same with what drivers really stated, where the records have that."""


@dataclass(frozen=True)
class Case:
    """One week on one connection."""

    site: str
    monday: date
    is_tight: bool
    capacity_kw: float
    figures: dict[Policy, Figures]
    """`controller` and its rivals hear the truth."""
    stated: dict[Policy, Figures]


def chosen_weeks(site: Site, half: Half, count: int) -> Iterator[Week]:
    """Weeks in order of their number of charges. The 1st, 3rd, ... tune; the others are published.

    A week runs from Monday, and has four weeks of records before it.
    """
    zone = site.setup.timezone
    days = [datetime.fromtimestamp(each.arrival_s, zone).date() for each in site.records]
    charges = Counter(day - timedelta(days=day.weekday()) for day in days)
    mondays = [each for each in charges if each - _LEAST_HISTORY >= days[0]]
    mondays.sort(key=lambda monday: (-charges[monday], monday))
    for monday in mondays[half is Half.PUBLISHED :: 2][:count]:
        start_s, end_s = (
            datetime.combine(day, time(), zone).timestamp()
            for day in (monday, monday + timedelta(weeks=1))
        )
        records = [r for r in site.records if start_s - KEPT_DAYS * DAY_S <= r.arrival_s < end_s]
        build = partial(build_garage, site.setup, records, start_s, site.max_kw, whole_amperes=True)
        has_wishes = any(record.stated_departure_s is not None for record in records)
        yield Week(site.name, monday, build(), build(Heard.STATED) if has_wishes else None)


def tight_kw(garage: Garage, progress: Progress = lambda share: None) -> int:
    """The fewest whole kW on which unregulated charging delivers 95 % of the energy."""

    def is_enough(capacity_kw: int) -> bool:
        figures = play(Run(garage.with_capacity(capacity_kw), Policy.BASELINE)).figures
        return figures.energy_share >= _TIGHT_ENERGY_SHARE

    low_kw, high_kw = 0, 16
    while not is_enough(high_kw):
        low_kw, high_kw = high_kw, 2 * high_kw
    while high_kw - low_kw > 1:
        middle_kw = (low_kw + high_kw) // 2
        low_kw, high_kw = (low_kw, middle_kw) if is_enough(middle_kw) else (middle_kw, high_kw)
    return high_kw


def play_panel(
    weeks: Sequence[Week], heard: Collection[Heard], processes: int | None, progress: Progress
) -> list[Case]:
    sizes = [len(week.garage.visits) for week in weeks]
    tights_kw = run_all(tight_kw, [w.garage for w in weeks], sizes, processes, lambda share: None)
    cases, runs = [], []
    for week, least_kw in zip(weeks, tights_kw, strict=True):
        for capacity_kw in (least_kw, _ROOMY_OVER_TIGHT * least_kw):
            case = Case(week.site, week.monday, capacity_kw == least_kw, capacity_kw, {}, {})
            cases.append(case)
            for each in (each for each in _POLICIES if each in heard):
                garage = week.stated if each is Heard.STATED else week.garage
                figures = case.stated if each is Heard.STATED else case.figures
                for policy in _POLICIES[each] if garage is not None else ():
                    runs.append(
                        (figures, Run((garage or week.garage).with_capacity(capacity_kw), policy))
                    )
    efforts = [len(run.garage.visits) * (20 if run.policy.is_ours else 1) for _, run in runs]
    results = run_all(play, [run for _, run in runs], efforts, processes, progress)
    for (figures, run), result in zip(runs, results, strict=True):
        figures[run.policy] = result.figures
    return cases
