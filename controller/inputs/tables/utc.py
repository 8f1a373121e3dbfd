"""From a column's wall-clock times to UTC, across midnights and clock changes."""

from collections import Counter
from datetime import datetime, time, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from controller.inputs.tables import moments
from controller.inputs.tables.moments import Moments
from controller.model.time import HOUR_S, Floats

LOST_HOUR = "a time that the clock change leaves out"
_SECOND = timedelta(seconds=1)


def with_late_midnights(written: Moments) -> Moments:
    """Some meters end a day with 00:00 under that day's own date, where they mean 24:00."""
    moved = list(written)
    for index, (before, moment) in enumerate(pairwise(written), 1):
        if not (before and moment and before.hour == 23 and moment.time() == time()):
            continue
        after = written[index + 1] if index + 1 < len(written) else None
        if before.date() == moment.date() and (after is None or after.date() > moment.date()):
            moved[index] = moment + timedelta(days=1)
    return moved


def in_utc(written: Moments, zone: tzinfo | None, is_end: bool) -> tuple[Floats, dict[int, str]]:
    """NaN and a reason for rows without a time. Row order tells a repeated hour's two apart."""
    options = [_possible_s(each, zone, is_end) if each else [] for each in written]
    if is_end:
        _drop_lost_twins(written, options, zone)
    known_s = [each[0] for each in options if each]
    newest_first = sum((b > a) - (b < a) for a, b in pairwise(known_s)) < 0
    stamps_s = np.full(len(written), np.nan)
    problems: dict[int, str] = {}
    seen: set[float] = set()
    for index in range(len(written))[:: -1 if newest_first else 1]:
        if possible_s := options[index]:
            stamp_s = next((each for each in possible_s if each not in seen), possible_s[-1])
            stamps_s[index] = stamp_s
            seen.add(stamp_s)
        elif written[index]:
            problems[index] = LOST_HOUR
        else:
            problems[index] = "no date and time"
    return stamps_s, problems


def _drop_lost_twins(written: Moments, options: list[list[float]], zone: tzinfo | None) -> None:
    """A file with rows for the hour lost in spring has both 02:00 and 03:00; the latter counts."""
    rows = Counter(each[0] for each in options if each)
    for index, (moment, possible_s) in enumerate(zip(written, options, strict=True)):
        is_shared = moment and possible_s and rows[possible_s[0]] > 1
        if moment and is_shared and not _possible_s(moment, zone, is_end=False):
            options[index] = []


def _possible_s(moment: datetime, zone: tzinfo | None, is_end: bool) -> list[float]:
    """An interval that ends as the clocks change may name that moment by the old clock."""
    first_s, second_s = moments.readings_s(moment, zone)
    found_s = {first_s, second_s} if first_s <= second_s else set()
    if is_end and moment.tzinfo is None:
        found_s |= {each + 1 for each in _possible_s(moment - _SECOND, zone, is_end=False)}
    return sorted(found_s)


def end_in_utc(start: datetime, start_s: float, end: datetime, zone: tzinfo | None) -> float:
    if start.tzinfo and not end.tzinfo:
        zone = zone or start.tzinfo
    end_s = moments.first_after(end, zone, start_s)
    if end_s <= start_s and end.date() == start.date() and not (end.hour or end.minute):
        end += timedelta(days=1)
        end_s = moments.first_after(end, zone, start_s)
    if not end.tzinfo:
        # '02:00 - 03:00' stands twice on the night that clocks go back, for an hour each time.
        by_clock_s = (end - start.replace(tzinfo=None)).total_seconds()
        if 0 < by_clock_s <= HOUR_S and abs(end_s - start_s - by_clock_s) == HOUR_S:
            end_s = start_s + by_clock_s
    # 00:59 and 00:59:59 name the last minute or second that is included.
    short_s = -(end_s - start_s) % 900
    return end_s + short_s if short_s <= 1 or short_s == 60 else end_s
