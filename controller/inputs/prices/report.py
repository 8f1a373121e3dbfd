"""What `ampherd prices` shows."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.prices.price_tables import NEW_YORK
from controller.inputs.prices.reader import PriceReading
from controller.inputs.steps import OPEN_END_S
from controller.model.curves import ClockCurve, Series


@dataclass(frozen=True)
class Span:
    start: datetime
    end: datetime


@dataclass(frozen=True)
class Slot(Span):
    energy_per_kwh: float
    regulation_per_kw_h: float | None


@dataclass(frozen=True)
class PriceReport:
    formats: list[str]
    files: int
    unit: str
    """As the source has it."""
    currency: str | None
    zone: str | None
    repeats_daily: bool
    start: datetime
    end: datetime
    is_open_ended: bool
    """The last price has no end, and `end` only stands in for one."""
    minutes: list[float]
    """The lengths of slot that occur."""
    gaps: list[Span]
    skipped: dict[str, int]
    notes: list[str]
    prices: list[Slot]


def price_report(reading: PriceReading, timezone: ZoneInfo | None, now_s: float) -> PriceReport:
    """Of a daily profile, today's prices."""
    curve = reading.energy_per_kwh
    timezone = timezone or (NEW_YORK if reading.formats == ["NYISO"] else ZoneInfo("UTC"))
    energy: Series = curve.series(now_s, now_s) if isinstance(curve, ClockCurve) else curve
    starts_s, ends_s = energy.starts_s, energy.ends_s
    regulation = np.full(len(starts_s), np.nan)
    if reading.regulation_per_kw_h is not None:
        edges_s = np.union1d(starts_s, ends_s)
        means = reading.regulation_per_kw_h.means(edges_s)
        regulation = means[np.searchsorted(edges_s, starts_s)]

    def local(at_s: float) -> datetime:
        return datetime.fromtimestamp(at_s, timezone)

    rows = zip(starts_s, ends_s, energy.values.tolist(), regulation.tolist(), strict=True)
    return PriceReport(
        formats=reading.formats,
        files=reading.files,
        unit=", ".join(reading.units),
        currency=reading.currency,
        zone=reading.zone,
        repeats_daily=isinstance(curve, ClockCurve),
        start=local(starts_s[0]),
        end=local(ends_s[-1]),
        is_open_ended=bool(ends_s[-1] == OPEN_END_S),
        minutes=np.unique(np.round((ends_s - starts_s)[ends_s < OPEN_END_S] / 60, 2)).tolist(),
        gaps=[
            Span(local(ends_s[index]), local(starts_s[index + 1]))
            for index in np.flatnonzero(starts_s[1:] > ends_s[:-1])
        ],
        skipped=dict(reading.skipped),
        notes=[*reading.notes, *(f"a request failed: {each}" for each in reading.failures)],
        prices=[
            Slot(local(start_s), local(end_s), value, None if np.isnan(earned) else earned)
            for start_s, end_s, value, earned in rows
        ],
    )
