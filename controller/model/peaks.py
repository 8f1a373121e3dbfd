"""Monthly peaks as utilities bill them: the highest mean load of any local clock interval."""

import math
from bisect import bisect_left
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.model.time import Floats


def month_of(utc_s: float, timezone: ZoneInfo) -> str:
    return datetime.fromtimestamp(utc_s, timezone).strftime("%Y-%m")


def month_end_s(utc_s: float, timezone: ZoneInfo) -> float:
    local = datetime.fromtimestamp(utc_s, timezone)
    following = datetime(local.year, local.month, 1, tzinfo=timezone) + timedelta(days=32)
    return following.replace(day=1).timestamp()


def peak_interval_edges(
    start_s: float, end_s: float, interval_s: float, timezone: ZoneInfo
) -> Floats:
    """Edges of the peak intervals that cover start to end; at least one interval.

    Intervals follow the local clock. A clock change that is not a whole number of intervals, as on
    Lord Howe Island, leaves a shorter one, so take lengths from the edges.
    """
    edges_s = list(_interval_at(start_s, interval_s, timezone))
    while edges_s[-1] < end_s:
        edges_s.append(_interval_at(edges_s[-1], interval_s, timezone)[1])
    return np.array(edges_s, dtype=np.float64)


def _interval_at(utc_s: float, interval_s: float, timezone: ZoneInfo) -> tuple[float, float]:
    def shift_s(at_s: float) -> float:
        offset = datetime.fromtimestamp(math.floor(at_s), timezone).utcoffset() or timedelta()
        return offset.total_seconds() % interval_s

    def clock_change_s(after_s: float, until_s: float) -> float:
        seconds, before_s = range(math.floor(after_s), math.ceil(until_s) + 1), shift_s(after_s)
        return seconds[bisect_left(seconds, True, key=lambda each: shift_s(each) != before_s)]

    present_s = shift_s(utc_s)
    start_s = (utc_s + present_s) // interval_s * interval_s - present_s
    if start_s + interval_s <= utc_s:  # Rounding, where an interval is not whole seconds.
        start_s += interval_s
    end_s = start_s + interval_s
    return (
        start_s if shift_s(start_s) == present_s else clock_change_s(start_s, utc_s),
        end_s if shift_s(end_s) == present_s else clock_change_s(utc_s, end_s),
    )


class PeakMeter:
    def __init__(self, interval_s: float, timezone: ZoneInfo, peaks_kw: dict[str, float]) -> None:
        """Keeps `peaks_kw` up to date, by local month."""
        self.peaks_kw = peaks_kw
        self._interval_s = interval_s
        self._timezone = timezone
        self._start_s = self._end_s = -math.inf
        self._month, self._mean_kw = "", 0.0

    def add(self, load_kw: float, start_s: float, end_s: float) -> None:
        while start_s < end_s:
            if not self._start_s <= start_s < self._end_s:
                self._start_s, self._end_s = _interval_at(start_s, self._interval_s, self._timezone)
                self._month, self._mean_kw = month_of(start_s, self._timezone), 0.0
            stop_s = min(end_s, self._end_s)
            self._mean_kw += max(load_kw, 0.0) * (stop_s - start_s) / (self._end_s - self._start_s)
            if self._mean_kw > self.peaks_kw.get(self._month, 0.0):
                self.peaks_kw[self._month] = self._mean_kw
            start_s = stop_s
