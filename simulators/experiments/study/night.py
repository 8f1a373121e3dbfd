"""One night of the paper's fleet under one scheme."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

from controller.config import Config
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.model.curves import Curve
from controller.model.options import CostCap, Objective, PlanOptions, Scheme
from controller.model.prices import Prices
from controller.model.time import HOUR_S
from controller.planning.problem import Schedule
from controller.planning.schemes import run_scheme
from simulators.experiments.hindsight import known_problem
from simulators.experiments.parallel import Progress
from simulators.plant.plant import SERVED_WITHIN_KWH
from simulators.plant.visits import Visit, paper_fleet

CAPACITY_KW = 200.0
MARKUP_PER_KWH = 0.05
PAPER_MAX_KW = 4.4
TIMEZONE = ZoneInfo("UTC")
# The reference day repeats, so any day would do.
_NOON_S = datetime(2011, 7, 1, 12, tzinfo=TIMEZONE).timestamp()


@dataclass(frozen=True)
class Case:
    """What is averaged over the seeds."""

    cars: int
    scheme: Scheme
    objective: Objective = Objective.COST
    cost_cap: CostCap = "baseline"
    every: int = 1
    max_kw: float = PAPER_MAX_KW


@dataclass(frozen=True)
class Night:
    case: Case
    seed: int
    keep_schedule: bool = False


@dataclass(frozen=True)
class Totals:
    revenue: float
    cost: float
    delivered_kwh: float
    shortfall_kwh: float
    cars_short: float
    solves: float
    """Linear programs."""
    cars_planned: float
    """Each time that a car's plan is made counts once, so this is the work in those programs."""


@cache
def reference_day() -> tuple[Prices, Curve]:
    """The prices, and the base load in kW."""
    config = Config.without_environment(
        {
            "timezone": TIMEZONE,
            "prices": {"source": REFERENCE_DAY, "markup_per_kwh": MARKUP_PER_KWH},
            "transformer": [
                {"id": "study", "capacity_kw": CAPACITY_KW, "base_load": REFERENCE_DAY}
            ],
        }
    )
    setup = config.setup(config.transformer[0], config.prices.read(TIMEZONE))
    return setup.prices, setup.base_load_kw


def play(night: Night, _progress: Progress) -> tuple[Totals, Schedule | None]:
    case = night.case
    prices, base_load_kw = reference_day()
    # The same cars at every rate limit, so that the limit alone makes the difference.
    fleet = paper_fleet(case.cars, night.seed, _NOON_S, PAPER_MAX_KW)
    visits = [replace(visit, max_kw=case.max_kw) for visit in fleet]
    options = PlanOptions(
        objective=case.objective,
        scheme=case.scheme,
        every=case.every,
        rescue=False,
        cost_cap=case.cost_cap,
    )
    schedule = run_scheme(known_problem(visits, CAPACITY_KW, base_load_kw, prices, HOUR_S), options)
    totals = Totals(
        revenue=schedule.revenue,
        cost=float(schedule.costs.sum()),
        delivered_kwh=float(schedule.energy_kwh.sum()),
        shortfall_kwh=float(schedule.shortfall_kwh.sum()),
        cars_short=float((schedule.shortfall_kwh > SERVED_WITHIN_KWH).sum()),
        solves=schedule.solves,
        cars_planned=_cars_planned(case, visits),
    )
    return totals, schedule if night.keep_schedule else None


def _cars_planned(case: Case, visits: list[Visit]) -> int:
    if case.scheme is not Scheme.UPDATING:
        return 0 if case.scheme is Scheme.BASELINE else len(visits)
    return sum(
        1 if count % case.every else sum(v.departure_s > newcomer.arrival_s for v in visits[:count])
        for count, newcomer in enumerate(visits, 1)
    )
