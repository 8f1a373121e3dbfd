"""Forecasts from past stays: the cars still to come, and each driver's habits."""

import bisect
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from operator import attrgetter
from zoneinfo import ZoneInfo

import numpy as np

from controller.model.drivers import tag_key
from controller.model.history import PastStay
from controller.model.time import DAY_S, HOUR_S, Floats
from controller.planning.forecast.base_load import local_seconds
from controller.planning.problem import Job

KEPT_DAYS = 35
_MOST_STAYS = 10_000
_RECENT_DAYS = 2
_SAME_WEEKDAYS = 2
_ARRIVAL_GROUP_S = 2 * HOUR_S
_DEPARTURE_GROUP_S = 4 * HOUR_S
_LONGEST_EXPECTED_STAY_S = 24 * HOUR_S
_RECENT_S = 3 * HOUR_S
_FEWEST_SAMPLES = 3
# Standard deviations of demand reserved above the mean, since too little leaves a car short.
_DEVIATIONS = 2.0
_WIDEST_MARGIN = 3.0
_ARRIVAL = attrgetter("arrival_s")
_WHO = attrgetter("who")


class History:
    def __init__(self, stays: list[PastStay], timezone: ZoneInfo) -> None:
        """Keeps `stays` up to date, and bounded."""
        self.stays = stays
        self._timezone = timezone

    def add(self, stay: PastStay) -> None:
        bisect.insort(self.stays, stay, key=_ARRIVAL)
        # Counted from this stay and not the latest, which a wrong clock may have put in the future.
        too_old = bisect.bisect(self.stays, stay.arrival_s - KEPT_DAYS * DAY_S, key=_ARRIVAL)
        del self.stays[: max(too_old, len(self.stays) - _MOST_STAYS)]

    def forget(self, keys: Collection[str]) -> bool:
        """Keeps the stays of these tags, without saying whose they were. True if there were any."""
        found = [n for n, stay in enumerate(self.stays) if stay.who and tag_key(stay.who) in keys]
        for index in found:
            self.stays[index] = replace(self.stays[index], who=None)
        return bool(found)

    def between(self, start_s: float, end_s: float) -> list[PastStay]:
        first, last = (bisect.bisect(self.stays, at_s, key=_ARRIVAL) for at_s in (start_s, end_s))
        return self.stays[first:last]

    def expected_jobs(self, present: Sequence[PastStay], now_s: float, until_s: float) -> list[Job]:
        """The demand to arrive by `until_s`, with a margin, in a few groups of similar stays.

        It comes from the same hours of similar days. With less than a day of history, the arrivals
        of the last hours are expected to go on.
        """
        until_s = min(until_s, now_s + DAY_S)
        shifts_s = self._shifts_to_similar_days(now_s)
        samples = [
            (stay, shift_s, 1 / len(shifts_s))
            for shift_s in shifts_s
            for stay in self.between(now_s - shift_s, until_s - shift_s)
        ]
        if not shifts_s:
            recent = self.between(now_s - _RECENT_S, now_s)
            recent += [stay for stay in present if stay.arrival_s > now_s - _RECENT_S]
            # One or two recent arrivals do not suggest that more will follow.
            repeats = (1, 2) if len(recent) >= _FEWEST_SAMPLES else ()
            samples = [(stay, n * _RECENT_S, 1 / n) for stay in recent for n in repeats]
        return _grouped(samples)

    def guess(self, who: str, arrival_s: float) -> tuple[float, float] | None:
        """The 20th percentile of this driver's departures, and the 80th of the energies.

        Only stays that began at a similar time of day count.
        """
        spellings = _spellings(who, self.stays)
        own = [stay for stay in self.stays if stay.who in spellings]
        if len(own) < _FEWEST_SAMPLES:
            return None
        moments_s = np.array([arrival_s, *map(_ARRIVAL, own)])
        clocks_s = local_seconds(moments_s, self._timezone)
        later_s = (clocks_s[0] - clocks_s[1:] + DAY_S / 2) % DAY_S - DAY_S / 2
        stays_s = np.array([stay.departure_s - stay.arrival_s for stay in own]) - later_s
        similar = (np.abs(later_s) <= _RECENT_S) & (stays_s > HOUR_S / 2)
        if similar.sum() < _FEWEST_SAMPLES:
            return None
        energies_kwh = np.array([stay.energy_kwh for stay in own])[similar]
        departure_s = arrival_s + float(np.quantile(stays_s[similar], 0.2))
        return departure_s, float(np.quantile(energies_kwh, 0.8))

    def earliness_s(self, who: str) -> Floats:
        """Sorted samples of how long before the stated time this driver, or else anyone, left."""
        stated = [
            (stay.who, stay.stated_departure_s - stay.departure_s)
            for stay in self.stays[-1000:]
            if stay.stated_departure_s is not None
        ]
        spellings = _spellings(who, self.stays[-1000:])
        own = [early_s for name, early_s in stated if name in spellings]
        samples = own if len(own) >= _FEWEST_SAMPLES else [early_s for _, early_s in stated]
        return np.sort(samples if len(samples) >= _FEWEST_SAMPLES else [0.0])

    def _shifts_to_similar_days(self, now_s: float) -> list[float]:
        if not self.stays:
            return []
        days = np.arange(min(int((now_s - self.stays[0].arrival_s) // DAY_S), KEPT_DAYS) + 1)
        if len(days) < 2:
            return []
        local_s = local_seconds(now_s - days * DAY_S, self._timezone)
        weekend = local_s // DAY_S % 7 >= 5
        # Recent weekdays or weekend days give the level, and the same weekday gives the pattern.
        alike = [day for day in days[1:] if weekend[day] == weekend[0]] or list(days[1:])
        chosen = sorted({*alike[:_RECENT_DAYS], *days[7::7][:_SAME_WEEKDAYS]})
        # The same clock time, also across a clock change.
        return [float(2 * day * DAY_S - (local_s[0] - local_s[day])) for day in map(int, chosen)]


def _spellings(who: str, stays: list[PastStay]) -> set[str]:
    key = tag_key(who)
    return {name for name in set(map(_WHO, stays)) if name and tag_key(name) == key}


def _grouped(samples: list[tuple[PastStay, float, float]]) -> list[Job]:
    """Groups samples into jobs. A sample is a stay, its shift into the future and a weight."""
    groups: dict[tuple[float, float], list[tuple[float, ...]]] = defaultdict(list)
    mean_kwh = variance = 0.0
    for stay, shift_s, weight in samples:
        arrival_s = stay.arrival_s + shift_s
        stay_s = min(stay.departure_s - stay.arrival_s, _LONGEST_EXPECTED_STAY_S)
        energy_kwh = min(stay.energy_kwh, stay.max_kw * stay_s / HOUR_S) * weight
        if energy_kwh > 0:
            mean_kwh, variance = mean_kwh + energy_kwh, variance + energy_kwh**2 / weight
            key = (arrival_s // _ARRIVAL_GROUP_S, (arrival_s + stay_s) // _DEPARTURE_GROUP_S)
            groups[key].append((arrival_s, arrival_s + stay_s, energy_kwh, stay.max_kw * weight))
    # Cars arrive independently, so few of them call for a wider margin than many.
    margin = min(1 + _DEVIATIONS * variance**0.5 / (mean_kwh or 1.0), _WIDEST_MARGIN)
    jobs = []
    for rows in groups.values():
        energy_kwh, max_kw = (sum(row[n] for row in rows) for n in (2, 3))
        arrival_s, departure_s = (sum(row[n] * row[2] for row in rows) / energy_kwh for n in (0, 1))
        job = Job("expected", arrival_s, departure_s, energy_kwh * margin, max_kw * margin)
        jobs.append(replace(job, expected=True, likely_share=1 / margin, sells_until_s=0.0))
    return jobs
