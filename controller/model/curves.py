"""Quantities that change in steps over time: prices and loads."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from controller.model.time import DAY_S, Floats

_QUARTER_HOUR_S = 900.0


class Curve(Protocol):
    def means(self, edges_s: Floats) -> Floats:
        """The mean between each pair of edges; NaN where any part of that span is unknown."""
        ...


@dataclass(frozen=True)
class Constant:
    value: float

    def means(self, edges_s: Floats) -> Floats:
        return np.full(len(edges_s) - 1, float(self.value))


@dataclass(frozen=True, eq=False)
class Series:
    """Values that each hold from a start to an end. Sorted and not overlapping; gaps may occur."""

    starts_s: Floats
    ends_s: Floats
    values: Floats

    def __post_init__(self) -> None:
        if not len(self.starts_s) == len(self.ends_s) == len(self.values) > 0:
            raise ValueError("a series needs at least one value, each with a start and an end")
        if np.any(self.ends_s <= self.starts_s) or np.any(self.starts_s[1:] < self.ends_s[:-1]):
            raise ValueError("a series must be in time order, without overlaps")

    @classmethod
    def from_rows(cls, rows: Sequence[tuple[float, float, float]]) -> "Series":
        """From (start_s, end_s, value) rows in any order."""
        starts_s, ends_s, values = np.array(sorted(rows), dtype=np.float64).reshape(-1, 3).T
        return cls(starts_s, ends_s, values)

    @cached_property
    def _integrals(self) -> tuple[Floats, Floats, Floats]:
        """Knots, with the running totals of known seconds and of value times seconds at each."""
        lengths_s = self.ends_s - self.starts_s
        knots_s = np.column_stack([self.starts_s, self.ends_s]).ravel()

        def running(amounts: Floats) -> Floats:
            return np.repeat(np.concatenate([[0.0], np.cumsum(amounts)]), 2)[1:-1]

        return knots_s, running(lengths_s), running(lengths_s * self.values)

    def means(self, edges_s: Floats) -> Floats:
        knots_s, known_s, area = self._integrals
        lengths_s = np.diff(edges_s)
        covered = np.diff(np.interp(edges_s, knots_s, known_s)) >= lengths_s - 1e-3
        means = np.diff(np.interp(edges_s, knots_s, area)) / lengths_s
        # Running totals carry rounding noise, so a span inside one step takes that step's value.
        step = np.maximum(np.searchsorted(self.starts_s, edges_s[:-1], side="right") - 1, 0)
        means = np.where(edges_s[1:] <= self.ends_s[step], self.values[step], means)
        return np.where(covered, means, np.nan)


class ClockCurve:
    """A curve defined by the local clock and calendar, and so known for all time."""

    timezone: ZoneInfo

    def step_starts_s(self) -> Sequence[float]:
        """The seconds after local midnight at which the value can change."""
        raise NotImplementedError

    def value_on(self, day: date, clock_s: float) -> float:
        raise NotImplementedError

    def series(self, start_s: float, end_s: float) -> Series:
        """Whole local days around the span. A repeated clock hour repeats its value."""
        day = datetime.fromtimestamp(start_s, self.timezone).date()
        days = [self._day(day)]
        while days[-1].ends_s[-1] < end_s:
            day += timedelta(days=1)
            days.append(self._day(day))
        return Series(
            np.concatenate([part.starts_s for part in days]),
            np.concatenate([part.ends_s for part in days]),
            np.concatenate([part.values for part in days]),
        )

    def means(self, edges_s: Floats) -> Floats:
        return self.series(float(edges_s[0]), float(edges_s[-1])).means(edges_s)

    @cached_property
    def _recent_days(self) -> dict[date, Series]:
        return {}

    def _day(self, day: date) -> Series:
        known = self._recent_days.get(day)
        if known is None:
            if len(self._recent_days) > 64:
                self._recent_days.clear()
            known = self._recent_days[day] = self._build_day(day)
        return known

    def _build_day(self, day: date) -> Series:
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.timezone)
        first_s, last_s = midnight.timestamp(), (midnight + timedelta(days=1)).timestamp()
        cuts = {first_s}
        for clock_s in self.step_starts_s():
            local = midnight + timedelta(seconds=clock_s)
            cuts.update((local.timestamp(), local.replace(fold=1).timestamp()))
        if not math.isclose(last_s - first_s, DAY_S):
            # The clock change itself is a step; all zones make it on a quarter hour.
            quarters_s = np.arange(first_s, last_s, _QUARTER_HOUR_S)
            offsets = [datetime.fromtimestamp(at, self.timezone).utcoffset() for at in quarters_s]
            cuts.add(quarters_s[offsets.index(offsets[-1])])
        starts_s = np.array(sorted(cut for cut in cuts if first_s <= cut < last_s))
        clocks = (datetime.fromtimestamp(cut, self.timezone) for cut in starts_s)
        values = [self.value_on(day, at.hour * 3600 + at.minute * 60 + at.second) for at in clocks]
        return Series(starts_s, np.append(starts_s[1:], last_s), np.array(values, dtype=float))


@dataclass(frozen=True)
class DailyProfile(ClockCurve):
    """One day on the local clock, repeated. The last value lasts until the first one's start."""

    starts_clock_s: tuple[float, ...]
    values: tuple[float, ...]
    timezone: ZoneInfo

    def step_starts_s(self) -> Sequence[float]:
        return self.starts_clock_s

    def value_on(self, day: date, clock_s: float) -> float:
        return self.values[bisect.bisect(self.starts_clock_s, clock_s) - 1]


def means_or_estimates(curve: Curve, edges_s: Floats) -> Floats:
    """Like `means`, with unknown spans taken from the same time of the nearest known day."""
    means = curve.means(edges_s)
    if not isinstance(curve, Series) or not np.isnan(means).any():
        return means
    first_s, last_s = curve.starts_s[0], curve.ends_s[-1]
    for index in np.flatnonzero(np.isnan(means)):
        span_s = edges_s[index : index + 2]
        if span_s[0] < first_s:
            nearest_day = math.ceil((first_s - span_s[0]) / DAY_S)
        else:
            nearest_day = -max(0, math.ceil((span_s[1] - last_s) / DAY_S))
        for days in (0, -1, 1, -2, 2, -7, 7):
            means[index] = curve.means(span_s + (nearest_day + days) * DAY_S)[0]
            if not math.isnan(means[index]):
                break
    return np.where(np.isnan(means), float(np.mean(curve.values[-200:])), means)
