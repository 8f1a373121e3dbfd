"""A month of the site's calendar."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Self
from zoneinfo import ZoneInfo

from controller.model.errors import Refused


@dataclass(frozen=True, order=True, slots=True)
class Month:
    year: int
    number: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"([0-9]{4})-([0-9]{1,2})", text.strip())
        if match is None or not (1971 <= int(match[1]) <= 2200 and 1 <= int(match[2]) <= 12):
            raise Refused("month: should be a year and a month, such as 2026-01")
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def of(cls, utc_s: float, timezone: ZoneInfo) -> Self:
        local = datetime.fromtimestamp(utc_s, timezone)
        return cls(local.year, local.month)

    def __str__(self) -> str:
        return f"{self.year}-{self.number:02}"

    def __add__(self, months: int) -> "Month":
        year, index = divmod(12 * self.year + self.number - 1 + months, 12)
        return Month(year, index + 1)

    @property
    def first_day(self) -> date:
        return date(self.year, self.number, 1)

    def start_s(self, timezone: ZoneInfo) -> float:
        return datetime.combine(self.first_day, time(), timezone).timestamp()

    def end_s(self, timezone: ZoneInfo) -> float:
        return (self + 1).start_s(timezone)
