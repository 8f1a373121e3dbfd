"""Columns that number the hours, half hours or quarters of each day."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

from controller.inputs.hints import Edge
from controller.inputs.parsing import headers
from controller.inputs.tables import moments
from controller.inputs.tables.moments import Moments
from controller.inputs.tables.table import Table
from controller.model.time import DAY_S, HOUR_S

_NUMBER = re.compile(r"(\d{1,3})|(\d\d?)\s?[-–]\s?\d\d?", re.ASCII)
_PER_HOUR = (1, 2, 4, 12)
_MINUTE = headers.terms("minute minuto minuut minutt")


@dataclass(frozen=True)
class Numbering:
    table: Table
    column: int
    per_hour: int
    part: int | None
    """A second column, which divides each hour."""

    @classmethod
    def of(cls, table: Table, day: int | None) -> "Numbering | None":
        """`day` is a column of dates without times of day, if the table has one."""
        found = [column for column in table.columns if table.mostly(column, _NUMBER.fullmatch)]
        named = [column for column in found if column in (table.given("time"), table.given("end"))]
        hours = named or [i for i in table.free(found) if _names_hours(table.headers[i])]
        periods = table.saying(headers.PERIOD, table.free(found))
        for column in hours[:1]:
            parts = [i for i in (*periods, *table.saying(_MINUTE, found)) if i != column]
            part = next((i for i in parts if len(_numbers(table, i)) in _PER_HOUR[1:]), None)
            return cls(table, column, _per_hour(_numbers(table, column)) or 1, part)
        if day is not None and len(set(table.texts(day))) == len(table.rows):
            return None
        for column in periods if day is None else table.free(found):
            numbers = _numbers(table, column)
            per_hour = _per_hour(numbers)
            if per_hour and len(numbers) >= 23 * per_hour:
                return cls(table, column, per_hour, None)
        return None

    @property
    def length_s(self) -> float:
        parts = 1 if self.part is None else len(_numbers(self.table, self.part))
        return HOUR_S / self.per_hour / parts

    def clocks_s(self) -> list[float | None]:
        """The seconds from midnight to the start of each row."""
        first, table = self._first_number(), self.table
        counts = map(_number, table.texts(self.column))
        clocks_s = [None if n is None else (n - first) * HOUR_S / self.per_hour for n in counts]
        if self.part is None:
            return clocks_s
        length_s = self.length_s
        within_s: dict[int | None, float] = {
            number: place * length_s
            for place, number in enumerate(sorted(_numbers(table, self.part)))
        }
        return [
            None if clock_s is None or part not in within_s else clock_s + within_s[part]
            for clock_s, part in zip(clocks_s, map(_number, table.texts(self.part)), strict=True)
        ]

    def starts(self, days: Moments, zone: tzinfo | None) -> Moments:
        """By the clock, or since midnight on a day whose numbers fill its 23 or 25 hours."""
        pairs = list(zip(days, self.clocks_s(), strict=True))
        last_s, length_s = dict(sorted(pairs, key=lambda pair: pair[1] or 0)), self.length_s
        starts: Moments = []
        for day, clock_s in pairs:
            if day is None or clock_s is None:
                starts.append(None)
                continue
            midnight_s = moments.readings_s(day, zone)[0]
            day_s = moments.readings_s(day + timedelta(days=1), zone)[0] - midnight_s
            if day_s != DAY_S and last_s[day] == day_s - length_s:
                starts.append(datetime.fromtimestamp(midnight_s + clock_s, zone))
            else:
                starts.append(day + timedelta(seconds=clock_s))
        return starts

    def _first_number(self) -> int:
        table = self.table
        numbers = _numbers(table, self.column)
        if 0 in numbers or not table.mostly(self.column, str.isdecimal):
            return 0
        is_named_end = table.given("end") == self.column
        side = table.hints.stamps or headers.edge(table.headers[self.column])
        if max(numbers) >= 24 or is_named_end or side is Edge.END:
            return 1
        if side is None:
            raise table.error(
                f"{table.label(self.column)} could count from 0 or from 1; say whether 1 is the "
                f"hour that starts or ends at 01:00 with {table.hints.setting('stamps', *Edge)}"
            )
        return 0


def _names_hours(header: str) -> bool:
    """'Time' is Norwegian for hour."""
    key = headers.name_key(header)
    if key in ("time", "hourending", "hourbeginning"):
        return True
    found = set(headers.words(headers.unbracketed(header)))
    return bool(found & headers.HOUR - {"hours"}) and not found & {"per", "kilowatt", "watt", "kw"}


def _number(text: str) -> int | None:
    """Of '07-08', the hour that starts it."""
    match = _NUMBER.fullmatch(text)
    return int(match[1] or match[2]) if match else None


def _numbers(table: Table, column: int) -> set[int]:
    found = map(_number, set(table.whole.texts(column)))
    return {number for number in found if number is not None}


def _per_hour(numbers: set[int]) -> int | None:
    """Where the highest number is that of a whole day."""
    return next((n for n in _PER_HOUR if 23 * n <= max(numbers) <= 25 * n), None)
