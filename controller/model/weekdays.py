"""Days of the week as people write them: "sat", "Monday", "mon-fri" or "sat, sun"."""

import re
from typing import Any, Literal, get_args

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def weekdays_in(text: str) -> list[Weekday]:
    """A range includes both ends, and may wrap around."""
    days: list[Weekday] = []
    for part in text.lower().split(","):
        ends = [_position(end.strip(), text) for end in re.split(r"-|–|\.\.", part, maxsplit=1)]
        days += [WEEKDAYS[(ends[0] + step) % 7] for step in range((ends[-1] - ends[0]) % 7 + 1)]
    return days


def by_single_day(tables: Any) -> Any:
    """Spreads tables over the days that their keys name. Key by key, the fewest days win."""
    if not isinstance(tables, dict):
        return tables
    spread: dict[Weekday, Any] = {}
    named = [(weekdays_in(str(key)), table) for key, table in tables.items()]
    for days, table in sorted(named, key=lambda each: len(each[0])):
        for day in days:
            earlier = spread.setdefault(day, table)
            if isinstance(earlier, dict) and isinstance(table, dict):
                spread[day] = table | earlier
    return spread


def _position(name: str, text: str) -> int:
    for position, full_name in enumerate(_NAMES):
        if len(name) >= 3 and full_name.startswith(name):
            return position
    raise ValueError(f'{text[:30]!r} names no days; write them like sat, mon-fri or "sat,sun"')
