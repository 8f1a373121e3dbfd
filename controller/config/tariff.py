"""Time-of-use rules, as the configuration writes them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import Annotated, Any, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.inputs.parsing.dates import parse_clock
from controller.inputs.prices.tariff import MonthDay, Rule, Tariff, step_starts_s
from controller.model.fields import PricePerKwh, Section
from controller.model.time import DAY_S

_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_MONTHS = [
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
]  # fmt: skip
_LEAP_YEAR = [date(2000, 1, 1) + timedelta(days=days) for days in range(366)]
_DATES = [(day.month, day.day) for day in _LEAP_YEAR]
_Item = TypeVar("_Item")


def _as_list(value: Any) -> Any:
    items = value.split(",") if isinstance(value, str) else value
    items = [items] if type(items) is int else items
    return [str(item) for item in items] if isinstance(items, list | tuple) else items


def _clock_s(value: Any) -> float:
    clock_s = parse_clock(value.isoformat() if isinstance(value, time) else str(value))
    if clock_s is None:
        raise ValueError('should be a time of day such as "06:30"')
    return float(round(clock_s))


def _day(value: Any) -> date:
    try:
        return date.fromisoformat(value.strip() if isinstance(value, str) else value.isoformat())
    except (AttributeError, ValueError):
        raise ValueError("should be a day such as 2026-02-01, without a time") from None


def _weekday(text: str) -> int:
    return _position(text, _WEEKDAYS, 'days: should be like "mon-fri" or ["sat", "sun"]')


def _month(text: str) -> int:
    if text.isdecimal() and 1 <= int(text) <= 12:
        return int(text) - 1
    return _position(text, _MONTHS, 'months: should be like "nov-mar" or [6, 7, 8]')


def _position(text: str, names: list[str], advice: str) -> int:
    for position, name in enumerate(names):
        if len(text) >= 3 and name.startswith(text):
            return position
    raise ValueError(advice)


def _date(text: str) -> int:
    match = re.fullmatch(r"(\d\d?)-(\d\d?)", text)
    if match is None or (int(match[1]), int(match[2])) not in _DATES:
        raise ValueError('dates: should be month and day, like "12-25" or "06-15..09-15"')
    return _DATES.index((int(match[1]), int(match[2])))


def _chosen(
    texts: list[str] | None, cycle: Sequence[_Item], position: Callable[[str], int], dash: str
) -> frozenset[_Item]:
    """Single items and ranges, which include both ends and may wrap around."""
    if texts is None:
        return frozenset(cycle)
    items: set[_Item] = set()
    for text in texts:
        ends = [position(end.strip()) for end in re.split(dash, text.lower(), maxsplit=1)]
        count = (ends[-1] - ends[0]) % len(cycle) + 1
        items.update(cycle[(ends[0] + step) % len(cycle)] for step in range(count))
    return frozenset(items)


Choices = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]
ClockS = Annotated[float, BeforeValidator(_clock_s)]


class RuleConfig(Section):
    per_kwh: PricePerKwh
    from_clock_s: ClockS = Field(0.0, alias="from")
    to_clock_s: ClockS = Field(DAY_S, alias="to")
    days: Choices | None = None
    months: Choices | None = None
    dates: Choices | None = None
    since: Annotated[date, BeforeValidator(_day)] | None = Field(
        None, description="From this local day on, it goes before the rules that started earlier"
    )

    @cached_property
    def rule(self) -> Rule:
        months = _chosen(self.months, range(1, 13), _month, r"-|–|\.\.")
        dates: frozenset[MonthDay] = _chosen(self.dates, _DATES, _date, r"\.\.")
        return Rule(
            self.per_kwh,
            _chosen(self.days, range(7), _weekday, r"-|–|\.\."),
            frozenset(each for each in dates if each[0] in months),
            self.from_clock_s % DAY_S,
            self.to_clock_s,
        )

    @model_validator(mode="after")
    def _is_understood(self) -> Self:
        if not self.rule.dates:
            raise ValueError("dates: none of them is in these months; remove one of the two keys")
        return self


def _in_order(configs: list[RuleConfig]) -> list[tuple[int, Rule]]:
    """Each with its place in the file, the latest start first. The earliest hold before it too."""
    starts = [config.since or date.min for config in configs]
    rules = [
        replace(config.rule, since=date.min if since == min(starts) else since)
        for config, since in zip(configs, starts, strict=True)
    ]
    return sorted(enumerate(rules), key=lambda each: each[1].since, reverse=True)


def _fit_together(configs: list[RuleConfig], *, must_cover: bool = True) -> list[RuleConfig]:
    ordered, first = (
        _in_order(configs),
        min((e.since or date.min for e in configs), default=date.min),
    )
    if must_cover and first > datetime.now(UTC).date() + timedelta(days=1):
        raise ValueError(f"no rule holds before {first}; add one without since")
    for since in sorted({rule.since for _, rule in ordered} or {date.min}):
        own = {place: rule for place, rule in ordered if rule.since == since}
        before = min((rule.since for _, rule in ordered if rule.since > since), default=None)
        # A time that later rules leave out is covered by the earlier ones.
        _check(
            list(own.values()),
            list(own),
            must_cover=must_cover and since == date.min,
            before=before,
        )
    return configs


def _check(rules: list[Rule], places: list[int], *, must_cover: bool, before: date | None) -> None:
    kinds_of_day: dict[tuple[int, ...], str] = {}
    for month_day in _DATES:
        in_season = [index for index, rule in enumerate(rules) if month_day in rule.dates]
        for weekday, name in enumerate(_WEEKDAYS):
            fitting = tuple(index for index in in_season if weekday in rules[index].weekdays)
            example = f"a {name.title()} in {_MONTHS[month_day[0] - 1].title()}"
            kinds_of_day.setdefault(fitting, example)
    unused = set(range(len(rules)))
    for fitting, example in kinds_of_day.items():
        for clock_s in step_starts_s(rules):
            first = next((index for index in fitting if rules[index].covers(clock_s)), None)
            if first is None and must_cover:
                raise ValueError(
                    f"no rule covers {clock_s // 3600:02.0f}:{clock_s % 3600 // 60:02.0f} on "
                    f"{example}{f' before {before}' if before else ''}; "
                    "end with a rule that has only per_kwh"
                )
            unused -= {first}
    if unused:
        raise ValueError(
            f"rule {places[min(unused)] + 1} never applies, since the first rule that fits wins; "
            "move it above the wider ones"
        )


Rules = Annotated[list[RuleConfig], Field(max_length=200), AfterValidator(_fit_together)]
Exceptions = Annotated[
    list[RuleConfig],
    Field(max_length=200),
    AfterValidator(lambda configs: _fit_together(configs, must_cover=False)),
]
"""Rules that may leave times out, in which another value holds."""


def tariff(rules: Rules, timezone: ZoneInfo) -> Tariff:
    return Tariff(tuple(rule for _, rule in _in_order(rules)), timezone)
