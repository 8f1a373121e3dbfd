"""The history: past days and months, the log of problems, and past stays."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Annotated

from fastapi import Depends, HTTPException, Query

from controller.model.commands import Receipt
from controller.model.errors import Refused
from controller.model.fields import Name
from controller.model.past import (
    DAEMON_SCOPE,
    SAMPLE_S,
    HistoryReader,
    KeepsHistory,
    LoggedProblem,
    MonthlyCharging,
    MonthlyLoad,
    Span,
    StayFilter,
    StayKey,
    Trace,
)
from controller.model.problems import problem_kind
from controller.model.time import to_datetime
from controller.web import past_stays
from controller.web.api.context import Web, operator_router
from controller.web.local_time import LocalTime, utc_seconds
from controller.web.past_stays import StayStep, StayWish

router = operator_router("History")

_PATH = "/api/transformers/{transformer}/history"
_MOST_PROBLEMS_OF_A_STAY = 50


@dataclass(frozen=True, slots=True)
class PastSample:
    start: datetime
    end: datetime
    load_kw: float | None
    """The mean, cars included; None without a meter reading."""
    peak_kw: float | None
    cars_kw: float
    cars: int
    limit_kw: float
    price_per_kwh: float
    recorded_s: float
    """The means are of this much of the sample, in which the daemon ran."""


@dataclass(frozen=True, slots=True)
class PastDay:
    start: datetime
    end: datetime
    samples: list[PastSample]
    """Five minutes each. There is none for a time at which no daemon ran."""


@dataclass(frozen=True, slots=True)
class PastMonth:
    month: str
    peak_kw: float | None
    """The highest mean load of an interval of `prices.peak_minutes`, as metered."""
    peak_start: datetime | None
    site_kwh: float | None
    """What the meter showed as import, cars included."""
    recorded_h: float
    stays: int
    """This and the rest are of the stays that ended in the month."""
    short_stays: int
    energy_kwh: float
    cost: float
    unregulated_cost: float
    saving: float
    currency: str | None


@dataclass(frozen=True, slots=True)
class PastProblem:
    kind: str
    title: str
    message: str
    advice: str
    is_grave: bool
    transformer: str | None
    """None for a problem of the daemon as a whole."""
    charger_id: str | None
    circuit_id: str | None
    began: datetime
    ended: datetime | None
    times: int
    """How often it showed. One that is back within ten minutes stays the same entry."""


@dataclass(frozen=True, slots=True)
class ListedStay:
    receipt: Receipt
    driver_name: str | None


@dataclass(frozen=True, slots=True)
class TracedStay(ListedStay):
    explanation: str
    asked: list[StayWish]
    steps: list[StayStep]
    problems: list[PastProblem]
    """Its charger's and the site's, while the car was there."""


async def _reader(web: Web, transformer: str) -> HistoryReader:
    web.transformer(transformer)
    archive = web.hub.archive
    assert isinstance(archive, KeepsHistory)
    return archive.history


async def _span(
    web: Web,
    since: Annotated[LocalTime | None, Query(description="Site-local without an offset")] = None,
    until: LocalTime | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Span:
    timezone = web.hub.config.timezone
    return Span(utc_seconds(since, timezone), utc_seconds(until, timezone), limit)


History = Annotated[HistoryReader, Depends(_reader)]
ChosenSpan = Annotated[Span, Depends(_span)]


@router.get(f"{_PATH}/days/{{day}}")
async def past_day(web: Web, history: History, transformer: str, day: date) -> PastDay:
    """Load, cars and price on one local day, such as 2026-01-31."""
    if not 1971 <= day.year <= 2200:
        raise Refused("day: should lie between the years 1971 and 2200")
    zone = web.hub.config.timezone
    start_s, end_s = (
        datetime.combine(day + timedelta(n), time(), zone).timestamp() for n in (0, 1)
    )
    samples = await web.worker.run(lambda: history.samples(transformer, start_s, end_s))
    shown = [
        PastSample(
            to_datetime(each.start_s),
            to_datetime(each.start_s + SAMPLE_S),
            each.load_kw,
            each.peak_kw,
            each.cars_kw,
            each.cars,
            each.limit_kw,
            each.price_per_kwh,
            each.recorded_s,
        )
        for each in samples
    ]
    return PastDay(to_datetime(start_s), to_datetime(end_s), shown)


@router.get(f"{_PATH}/months")
async def past_months(web: Web, history: History, transformer: str) -> list[PastMonth]:
    """Each month's peak, energy and saving, newest first; twice if its currency changed."""
    config = web.hub.config
    loads, charging = await web.worker.run(
        lambda: history.months(transformer, config.timezone, config.prices.peak_minutes * 60)
    )
    by_month, with_stays = {each.month: each for each in loads}, {each.month for each in charging}
    charging += [MonthlyCharging(it, None, 0, 0, 0, 0, 0) for it in by_month.keys() - with_stays]
    return [
        _month(by_month.get(each.month) or MonthlyLoad(each.month, None, None, None, 0), each)
        for each in sorted(charging, key=lambda each: each.month, reverse=True)
    ]


@router.get(f"{_PATH}/problems")
async def past_problems(
    web: Web, history: History, transformer: str, span: ChosenSpan
) -> list[PastProblem]:
    """The transformer's problems and the daemon's that reach into the span, newest first."""
    found = await web.worker.run(lambda: history.problems(transformer, span, with_daemons=True))
    return [_problem(each) for each in found]


@router.get(f"{_PATH}/stays")
async def past_stay_list(
    web: Web,
    history: History,
    transformer: str,
    span: ChosenSpan,
    charger: Name | None = None,
    short: Annotated[bool, Query(description="Only those with a shortfall")] = False,
) -> list[ListedStay]:
    """Stays that ended in the span, newest first."""
    only = StayFilter(charger, is_short=short)
    receipts = await web.worker.run(lambda: history.stays(transformer, span, only))
    return [ListedStay(each, _driver_name(web, each)) for each in receipts]


@router.get(f"{_PATH}/stay")
async def past_stay(
    web: Web,
    history: History,
    transformer: str,
    charger: Name,
    session: Name,
    arrival: Annotated[
        LocalTime | None, Query(description="Tells apart stays with one name; else the latest")
    ] = None,
) -> TracedStay:
    """What one stay asked for, was offered and drew over time, and why it was short."""
    arrival_s = utc_seconds(arrival, web.hub.config.timezone)

    def read() -> TracedStay:
        for receipt in history.stays(transformer, Span(), StayFilter(charger, session)):
            if arrival_s is None or abs(receipt.arrival.timestamp() - arrival_s) < 1:
                return _traced(web, history, transformer, receipt)
        raise HTTPException(404, "session: no such stay has ended at this charger")

    return await web.worker.run(read)


def _traced(web: Web, history: HistoryReader, transformer: str, receipt: Receipt) -> TracedStay:
    key = StayKey(int(receipt.arrival.timestamp()), receipt.charger_id, receipt.session)
    trace = history.traces(transformer, [key]).get(key) or Trace()
    span = Span(key.arrival_s, receipt.departure.timestamp(), _MOST_PROBLEMS_OF_A_STAY)
    problems = history.problems(transformer, span, charger_id=key.charger_id, with_daemons=True)
    asked, steps = past_stays.wishes(trace, key.arrival_s), past_stays.steps(trace, key.arrival_s)
    return TracedStay(
        receipt,
        _driver_name(web, receipt),
        past_stays.explanation(receipt, steps, bool(asked) and asked[-1].energy_guessed),
        asked,
        steps,
        [_problem(each) for each in reversed(problems)],
    )


def _driver_name(web: Web, receipt: Receipt) -> str | None:
    account = web.hub.archive.drivers.directory.all.get(receipt.driver_id or "")
    return account.name if account else None


def _month(load: MonthlyLoad, charging: MonthlyCharging) -> PastMonth:
    return PastMonth(
        month=load.month,
        peak_kw=load.peak_kw,
        peak_start=None if load.peak_start_s is None else to_datetime(load.peak_start_s),
        site_kwh=load.site_kwh,
        recorded_h=load.recorded_h,
        stays=charging.stays,
        short_stays=charging.short_stays,
        energy_kwh=charging.energy_kwh,
        cost=charging.cost,
        unregulated_cost=charging.unregulated_cost,
        saving=round(charging.unregulated_cost - charging.cost, 4),
        currency=charging.currency,
    )


def _problem(entry: LoggedProblem) -> PastProblem:
    kind = problem_kind(entry.kind)
    return PastProblem(
        kind=entry.kind,
        title=kind.title,
        message=entry.message,
        advice=kind.advice,
        is_grave=kind.is_grave,
        transformer=None if entry.scope.startswith(DAEMON_SCOPE) else entry.scope,
        charger_id=entry.charger_id,
        circuit_id=entry.circuit_id,
        began=to_datetime(entry.began_s),
        ended=None if entry.ended_s is None else to_datetime(entry.ended_s),
        times=entry.times,
    )
