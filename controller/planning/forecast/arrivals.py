"""The cars still to come, from the same hours of past days that began as this one has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.model.history import PastStay
from controller.model.time import DAY_S, HOUR_S, Floats
from controller.planning.forecast.history import KEPT_DAYS, History, StayTable
from controller.planning.problem import Job, Tranche

_DAYS = 28
_HALF_WEIGHT_DAYS = 14.0
_SAME_KIND_OF_DAY = 0.35
_OTHER_KIND_OF_DAY = 0.03
"""Against the same weekday."""
_LEAST_ABSENCE = 0.3
_ARRIVAL_GROUP_S = 3 * HOUR_S
_DEPARTURE_GROUP_S = 4 * HOUR_S
_SMALLEST_GROUP = 0.003
_LONGEST_EXPECTED_STAY_S = 24 * HOUR_S
_RECENT_S = 3 * HOUR_S
_FEWEST_RECENT = 3
_BUSY_WEEK = 0.9
_MOST_RECOVERY = 2.5
_WIDEST_DEVIATION = 0.8

# Standard deviations above the mean demand, and what room for a kWh below that is worth, in price
# spreads: the value of a driver's kWh times the chance that the demand comes.
_WORTH_UP_TO = ((0.0, 10.0), (2.5, 1.5), (4.5, 0.5))


def expected_jobs(
    history: History, present: Sequence[PastStay], now_s: float, until_s: float
) -> list[Job]:
    """The demand to arrive by `until_s`, with a margin, in a few groups of similar stays.

    With less than a day of history, the arrivals of the last hours are expected to go on.
    """
    local_s, here = history.local_s(now_s), history.tabulate(present)
    first = np.searchsorted(history.table.local_s, local_s - (_DAYS + 3) * DAY_S)
    stays = history.table.rows(slice(first, None)).joined(here)
    days = int((now_s - history.stays[0].arrival_s) // DAY_S) if history.stays else 0
    if days >= 1:
        in_s, weight = _from_past_days(stays, here, min(days, _DAYS), local_s)
        chosen = (weight > 0) & (in_s <= until_s - now_s)
        busy = _busy_week_factor(history.table, min(days, _DAYS), local_s)
        return _grouped(stays.rows(chosen), now_s + in_s[chosen], weight[chosen], busy)
    recent = stays.rows((stays.local_s > local_s - _RECENT_S) & (stays.local_s <= local_s))
    if len(recent.who) < _FEWEST_RECENT:
        return []
    repeats = np.repeat([1.0, 2.0], len(recent.who))
    twice = recent.joined(recent)
    jobs = _grouped(twice, now_s + twice.local_s - local_s + repeats * _RECENT_S, 1 / repeats)
    # That is too unsure to pay anything for, unless the wiring would leave cars short.
    return [replace(job, likely_share=0.0, counts_for_peak=False) for job in jobs]


def queued_share(history: History, room_kw: float, now_s: float) -> float:
    """The part of the last weeks' energy that would have found no room, had all charged at once."""
    stays, first_s = history.table, history.local_s(now_s) - _DAYS * DAY_S
    stays = stays.rows((stays.local_s >= first_s) & (stays.local_s < first_s + _DAYS * DAY_S))
    if not stays.energy_kwh.any():
        return 0.0
    charging_s = np.minimum(stays.energy_kwh / stays.max_kw * HOUR_S, stays.stay_s)
    moments_s = np.append(stays.local_s, stays.local_s + charging_s)
    order = np.argsort(moments_s)
    load_kw = np.cumsum(np.append(stays.max_kw, -stays.max_kw)[order])[:-1]
    lasts_s = np.diff(moments_s[order])
    return float(np.maximum(load_kw - room_kw, 0.0) @ lasts_s / max(float(load_kw @ lasts_s), 1e-9))


def _from_past_days(
    stays: StayTable, here: StayTable, days: int, local_s: float
) -> tuple[Floats, Floats]:
    """For each stay: in how long its like would come, and the chance of that.

    A driver who is here cannot come. One who is not counts only the days on which they were not
    here by now either. So a garage that is emptier than usual expects more.
    """
    by_day = np.append(_day_weights(days, local_s), 0.0)
    ago = np.floor((local_s - stays.local_s) / DAY_S) + 1
    in_s = stays.local_s + ago * DAY_S - local_s
    day = np.clip(ago, 0, days + 1).astype(np.intp)
    names, who = np.unique(stays.who, return_inverse=True)

    was_here = np.zeros((len(names), days + 2), dtype=bool)
    for later in (1, 2, 3):
        covers = in_s + stays.stay_s > later * DAY_S
        was_here[who[covers], np.clip(ago - later, 0, days + 1).astype(np.intp)[covers]] = True
    leaves_in_s = np.zeros(len(names))
    leaves_in_s[np.searchsorted(names, here.who)] = here.local_s + here.stay_s - local_s
    was_here[(leaves_in_s > 0) | (names == 0)] = False
    leaves_in_s[names == 0] = 0.0

    absence = np.maximum(1 - was_here @ by_day, _LEAST_ABSENCE)
    can_come = ~was_here[who, day] & (in_s >= leaves_in_s[who])
    return in_s, by_day[day] * can_come / absence[who]


def _busy_week_factor(stays: StayTable, days: int, local_s: float) -> float:
    """A busy week of the whole history against the days that count. So a holiday fools nobody."""
    ago = (np.floor((local_s - stays.local_s) / DAY_S) + 1).clip(0, KEPT_DAYS + 1).astype(np.intp)
    daily_kwh = np.bincount(ago, stays.energy_kwh, minlength=days + 1)
    weeks = (len(daily_kwh) - 1) // 7
    recent = 0.5 ** (np.arange(days) / _HALF_WEIGHT_DAYS)
    recent_kwh = daily_kwh[1 : days + 1] @ recent / recent.sum()
    if not weeks or recent_kwh <= 0:
        return 1.0
    weekly_kwh = daily_kwh[1 : 1 + 7 * weeks].reshape(weeks, 7).mean(axis=1)
    return float(np.clip(np.quantile(weekly_kwh, _BUSY_WEEK) / recent_kwh, 1.0, _MOST_RECOVERY))


def _day_weights(days: int, local_s: float) -> Floats:
    """By how many days ago, from today, which weighs nothing. They add up to one."""
    ago = np.arange(days + 1)
    weekend = (local_s // DAY_S - ago) % 7 >= 5
    likeness = np.where(weekend == weekend[0], _SAME_KIND_OF_DAY, _OTHER_KIND_OF_DAY)
    weights = np.where(ago % 7, likeness, ago > 0) * 0.5 ** (ago / _HALF_WEIGHT_DAYS)
    return np.asarray(weights / weights.sum())


def _grouped(stays: StayTable, arrivals_s: Floats, weight: Floats, busy: float = 1.0) -> list[Job]:
    stay_s = np.minimum(stays.stay_s, _LONGEST_EXPECTED_STAY_S)
    energy_kwh = np.minimum(stays.energy_kwh, stays.max_kw * stay_s / HOUR_S)
    likely_kwh, departures_s = energy_kwh * weight, arrivals_s + stay_s
    if (mean_kwh := likely_kwh.sum()) <= 0:
        return []
    # Cars arrive independently, so few of them call for a wider margin than many.
    deviation = min(float(np.sqrt(likely_kwh @ energy_kwh) / mean_kwh), _WIDEST_DEVIATION)
    levels = [(1 + n * deviation) * (busy if n else 1.0) for n, _ in _WORTH_UP_TO]
    most = levels[-1]
    tranches = tuple(Tranche(n / most, w) for n, (_, w) in zip(levels, _WORTH_UP_TO, strict=True))
    keys = arrivals_s // _ARRIVAL_GROUP_S * 1e7 + departures_s // _DEPARTURE_GROUP_S
    group = np.unique(keys, return_inverse=True)[1]
    terms = (likely_kwh, stays.max_kw * weight, arrivals_s * likely_kwh, departures_s * likely_kwh)
    sums = zip(*(np.bincount(group, term).tolist() for term in terms), strict=True)
    return [
        Job("expected", come / kwh, go / kwh, kwh * most, kw * most).as_expected(tranches, 1 / most)
        for kwh, kw, come, go in sums
        if kwh > _SMALLEST_GROUP * mean_kwh
    ]
