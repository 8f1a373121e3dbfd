"""The span of time that each row of a table stands for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.hints import DateOrder
from controller.inputs.parsing import dates
from controller.inputs.skipped import Skipped
from controller.inputs.steps import Step, implied_lengths_s
from controller.inputs.tables import moments
from controller.inputs.tables.moments import Moments
from controller.inputs.tables.table import Table
from controller.inputs.tables.text import quoted
from controller.model.curves import DailyProfile
from controller.model.time import DAY_S, HOUR_S

ROLES = ("time", "end")

_STARTS = """start starttime startsat starttimestamp startdate startdatetime timestart intervalstart
    periodstart deliverystart validfrom from fra von van hourutc timeutc datetimeutc timestamp
    datetime mtu time date day datum dato zeitstempel zeit zeitpunkt tid tidspunkt period
    deliveryperiod hour hourbeginning"""
_ENDS = """end endtime endsat endtimestamp enddate enddatetime timeend intervalend periodend
    deliveryend validto to till until til bis tot hourending intervalending"""
_HOURS = "hour hourending he hr stunde time timme uur"


@dataclass(frozen=True)
class Timeline:
    """Finds a table's time columns, then pairs values with their spans."""

    table: Table
    start: int | None
    end: int | None
    hour: int | None
    """A column that counts the hours of each date."""

    @classmethod
    def of(cls, table: Table) -> "Timeline":
        end = table.find("end", _ENDS)
        start = table.find("time", _STARTS)
        if start is None:
            others = [column for column in range(len(table.headers)) if column != end]
            found = [column for column in others if moments.holds_dates(table, column)]
            found = found or [i for i in others if moments.holds_clock_times(table, i)]
            if found or end is None:
                start = table.require("time", "", found)
        counts = (column for name in _HOURS.split() for column in table.matching(name))
        hour = next((column for column in counts if table.mostly(column, _is_hour)), None)
        if hour is not None:
            days = (i for i in range(len(table.headers)) if moments.holds_dates(table, i))
            start = next(days, hour) if start in (hour, None) else start
            if start == hour or (start is not None and table.mostly(start, dates.is_day)):
                return cls(table, start, None, hour)
        return cls(table, start, end, None)

    @property
    def columns(self) -> set[int]:
        found = [column for column in (self.start, self.end, self.hour) if column is not None]
        pairs = (moments.day_and_clock(self.table, column) for column in found)
        return {*found, *(column for pair in pairs for column in pair if column is not None)}

    @property
    def _leading(self) -> int:
        return next(column for column in (self.start, self.end) if column is not None)

    @property
    def is_daily(self) -> bool:
        """Times of day without dates."""
        return self._leading == self.hour or (
            moments.holds_clock_times(self.table, self._leading)
            and moments.day_and_clock(self.table, self._leading)[1] is None
        )

    def profile(
        self, values: Sequence[float], timezone: ZoneInfo | None, skipped: Skipped
    ) -> DailyProfile:
        table = self.table
        by_clock: dict[float, float] = {}
        for row, clock_s, value in zip(table.rows, self._clocks_s(), values, strict=True):
            if clock_s is None:
                skipped.add("no time of day")
            elif math.isnan(value):
                # Skipping it would stretch the value before over its span, every day.
                raise table.error(
                    "has no usable number; a daily profile needs one in each row", row
                )
            elif clock_s == DAY_S and 0 in by_clock:
                skipped.add("24:00, which is the next day's 00:00")
            elif by_clock.setdefault(clock_s % DAY_S, value) != value:
                raise table.error("gives another value for the same time of day", row)
        starts_s = sorted(by_clock)
        ordered = [by_clock[start_s] for start_s in starts_s]
        if self.start is None:
            ordered = ordered[1:] + ordered[:1]
        zone = table.hints.file_timezone or timezone
        if zone is None:
            raise self._no_zone()
        return DailyProfile(tuple(starts_s), tuple(ordered), zone)

    def steps(
        self,
        values: Sequence[float],
        timezone: ZoneInfo | None,
        skipped: Skipped,
        usual_order: DateOrder | None = None,
    ) -> list[Step]:
        """In the order of the rows. NaN values are counted as skipped, and leave gaps."""
        table = self.table
        order = moments.date_order(table, sorted(self.columns - {self.hour}), usual_order)
        zone = moments.clock_zone(table, self._leading, timezone)
        written = self._with_named_zones(moments.read_moments(table, self._leading, order))
        if zone is None and any(moment and moment.tzinfo is None for moment in written):
            raise self._no_zone()
        if self.hour is not None:
            written = self._counted_hours(written, zone)
        stamps_s = _in_utc(written, zone, skipped)
        if self.start is None:
            lengths_s = implied_lengths_s(-np.array(stamps_s))
            spans = [(at - size, at) for at, size in zip(stamps_s, lengths_s, strict=True)]
        else:
            column = self.start if self.end is None else self.end
            ends = moments.read_moments(table, column, order, range_end=self.end is None)
            lengths_s = implied_lengths_s(np.array(stamps_s))
            if self.hour is not None:
                lengths_s[:] = HOUR_S
            spans = [
                (at, _end_s(start, at, end, zone) if start and end else at + size)
                for start, at, end, size in zip(written, stamps_s, ends, lengths_s, strict=True)
            ]
        steps = []
        for row, stamp_s, span, value in zip(table.rows, stamps_s, spans, values, strict=True):
            if math.isnan(stamp_s):
                continue
            if math.isnan(span[1] - span[0]):
                raise table.error("one time alone does not say how long it lasts; add an end", row)
            if math.isnan(value):
                skipped.add("no usable number")
            elif span[1] <= span[0]:
                skipped.add("ends before it starts")
            else:
                steps.append(Step(float(span[0]), float(span[1]), value, table.name))
        if not any(written) and table.rows:
            example = quoted(table.texts(self._leading)[0])
            raise table.error(
                f"{example} is no date and time; write them as 2026-01-31 18:00, "
                f"or choose another column with {table.hints.column_setting('time')}",
                table.rows[0],
            )
        return steps

    def _no_zone(self) -> Exception:
        setting = self.table.hints.setting("timezone", "Europe/Oslo")
        return self.table.error(f"its times have no UTC offset; name their zone, as in {setting}")

    def _hour_numbers(self, column: int) -> list[int | None]:
        """From 0, whether the file counts from 0 or from 1."""
        seen = {int(text) for text in self.table.whole.texts(column) if _is_hour(text)}
        first = 0 if 0 in seen else 1
        if first and max(seen) < 24 and column not in self.table.matching("hourending"):
            raise self.table.error(
                f"{self.table.label(column)} could count from 0 or from 1; write times as 07:00"
            )
        return [int(text) - first if _is_hour(text) else None for text in self.table.texts(column)]

    def _clocks_s(self) -> list[float | None]:
        if self.hour is not None:
            return [None if n is None else n * HOUR_S for n in self._hour_numbers(self.hour)]
        texts = self.table.texts(self._leading)
        return [dates.parse_clock(dates.split_range(text)[0]) for text in texts]

    def _counted_hours(self, days: Moments, zone: tzinfo | None) -> Moments:
        """Hours by the clock, or since midnight on a day that counts exactly 23 or 25 of them."""
        assert self.hour is not None
        pairs = list(zip(days, self._hour_numbers(self.hour), strict=True))
        last = dict(sorted(pairs, key=lambda pair: pair[1] or 0))
        counted: Moments = []
        for day, number in pairs:
            if day is None or number is None:
                counted.append(None)
                continue
            midnight_s = moments.readings_s(day, zone)[0]
            length_s = moments.readings_s(day + timedelta(days=1), zone)[0] - midnight_s
            if length_s != DAY_S and last.get(day) == length_s / HOUR_S - 1:
                counted.append(datetime.fromtimestamp(midnight_s + number * HOUR_S, zone))
            else:
                counted.append(day + timedelta(hours=number))
        return counted

    def _with_named_zones(self, written: Moments) -> Moments:
        """A column of EDT and EST tells a repeated hour apart."""
        for column in self.table.matching("timezone")[:1]:
            zones = map(dates.named_zone, self.table.texts(column))
            return [
                moment.replace(tzinfo=zone) if moment and not moment.tzinfo else moment
                for moment, zone in zip(written, zones, strict=True)
            ]
        return written


def _is_hour(text: str) -> bool:
    return text.isdecimal() and len(text) <= 2 and int(text) <= 25


def _in_utc(written: Moments, zone: tzinfo | None, skipped: Skipped) -> list[float]:
    """NaN for rows without a time. Only the order of rows tells a repeated hour's two apart."""
    readings = [moments.readings_s(each, zone) if each else None for each in written]
    known_s = [reading[0] for reading in readings if reading]
    newest_first = sum(np.sign(later - earlier) for earlier, later in pairwise(known_s)) < 0
    seen: set[float] = set()
    stamps_s = []
    for reading in reversed(readings) if newest_first else readings:
        if reading is None or reading[0] > reading[1]:
            skipped.add(
                "a time that the clock change leaves out" if reading else "no date and time"
            )
            stamps_s.append(math.nan)
        else:
            stamps_s.append(reading[reading[0] in seen])
            seen.add(reading[0])
    return stamps_s[::-1] if newest_first else stamps_s


def _end_s(start: datetime, start_s: float, end: datetime, zone: tzinfo | None) -> float:
    if start.tzinfo and not end.tzinfo:
        zone = zone or start.tzinfo
    end_s = moments.first_after(end, zone, start_s)
    if end_s <= start_s and end.date() == start.date() and not (end.hour or end.minute):
        end += timedelta(days=1)
        end_s = moments.first_after(end, zone, start_s)
    if not end.tzinfo:
        # '02:00 - 03:00' stands twice on the night that clocks go back, for an hour each time.
        by_clock_s = (end - start.replace(tzinfo=None)).total_seconds()
        if 0 < by_clock_s <= HOUR_S:
            end_s = start_s + by_clock_s
    # 00:59 and 00:59:59 name the last minute or second that is included.
    short_s = -(end_s - start_s) % 900
    return end_s + short_s if short_s <= 1 or short_s == 60 else end_s
