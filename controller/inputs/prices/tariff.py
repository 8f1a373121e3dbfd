"""Time-of-use prices, by time of day, weekday and season."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from controller.model.curves import ClockCurve
from controller.model.time import DAY_S

MonthDay = tuple[int, int]


@dataclass(frozen=True)
class Rule:
    value: float
    weekdays: frozenset[int]
    """Monday is 0."""
    dates: frozenset[MonthDay]
    from_clock_s: float
    to_clock_s: float
    since: date = date.min
    """The first local day on which it holds."""

    def covers(self, clock_s: float) -> bool:
        """A window that ends before it starts wraps around midnight."""
        if self.from_clock_s < self.to_clock_s:
            return self.from_clock_s <= clock_s < self.to_clock_s
        return clock_s >= self.from_clock_s or clock_s < self.to_clock_s


def step_starts_s(rules: Sequence[Rule]) -> list[float]:
    edges_s = (edge_s for rule in rules for edge_s in (rule.from_clock_s, rule.to_clock_s))
    return sorted({0.0, *(edge_s % DAY_S for edge_s in edges_s)})


@dataclass(frozen=True)
class Tariff(ClockCurve):
    """The first rule that fits a moment gives its price. The rules must leave none out."""

    rules: tuple[Rule, ...]
    timezone: ZoneInfo

    def step_starts_s(self) -> Sequence[float]:
        return step_starts_s(self.rules)

    def value_on(self, day: date, clock_s: float) -> float:
        return next(
            rule.value
            for rule in self.rules
            if day >= rule.since
            and day.weekday() in rule.weekdays
            and (day.month, day.day) in rule.dates
            and rule.covers(clock_s)
        )
