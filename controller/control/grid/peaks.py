"""The month's peak so far, and the level that is not worth staying under."""

import math
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from controller.model.peaks import PeakMeter, month_end_s, month_of
from controller.model.prices import Prices
from controller.model.time import DAY_S, Floats, Now
from controller.planning.problem import Peak, Problem

_LONGEST_HOLD_S = 900.0
_KEPT_MONTHS = 13
WEEK_S = 7 * DAY_S


class PeakTracker:
    def __init__(self, peaks_kw: dict[str, float], interval_s: float, timezone: ZoneInfo) -> None:
        self._meter = PeakMeter(interval_s, timezone, peaks_kw)
        self._timezone = timezone
        self._last: tuple[Now, float] | None = None
        self.needed_kw = 0.0
        """The peak that recent weeks suggest the rest of the month will need anyway."""
        self.planned_kw = 0.0
        self._needed_on: tuple[str, int] | None = None

    def observe(self, load_kw: float, now: Now) -> None:
        if self._last is not None:
            then, last_kw = self._last
            elapsed_s = min(now.steady_s - then.steady_s, _LONGEST_HOLD_S)
            self._meter.add(last_kw, now.utc_s - elapsed_s, now.utc_s)
        self._last = (now, load_kw)
        while len(self._meter.peaks_kw) > _KEPT_MONTHS:
            del self._meter.peaks_kw[min(self._meter.peaks_kw)]

    def so_far_kw(self, utc_s: float) -> float:
        return self._meter.peaks_kw.get(month_of(utc_s, self._timezone), 0.0)

    def allowed_kw(self, utc_s: float) -> float:
        """The load above which only urgent cars charge."""
        return max(self.so_far_kw(utc_s), self.needed_kw, self.planned_kw)

    def term(self, edges_s: Floats, base_kw: Floats, prices: Prices) -> Peak | None:
        if not prices.peak_per_kw:
            return None
        month = (edges_s[:-1] >= month_end_s(edges_s[0], self._timezone)).astype(np.intp)
        paid_for_kw = np.array([max(self.so_far_kw(edges_s[0]), self.needed_kw), self.needed_kw])
        return Peak(prices.peak_per_kw, base_kw, month, paid_for_kw[: month[-1] + 1])

    def weeks_to_review(self, utc_s: float) -> int:
        """Once a day: as many whole weeks as the month has left. Otherwise zero."""
        today = (month_of(utc_s, self._timezone), int(utc_s // DAY_S))
        if today == self._needed_on:
            return 0
        self._needed_on = today
        return min(math.ceil(self._left_s(utc_s) / WEEK_S), 4)

    def for_review(self, past: Problem, base_kw: Floats, prices: Prices, utc_s: float) -> Problem:
        """The past with a peak charge that weighs as it does for the days that are left."""
        weight = (utc_s - past.edges_s[0]) / max(self._left_s(utc_s), DAY_S)
        month = np.zeros(len(base_kw), dtype=np.intp)
        return replace(past, peak=Peak(prices.peak_per_kw * weight, base_kw, month, np.zeros(1)))

    def _left_s(self, utc_s: float) -> float:
        return month_end_s(utc_s, self._timezone) - utc_s
