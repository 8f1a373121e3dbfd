"""Monthly peaks as utilities bill them: the highest mean load of any clock-aligned interval."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo


def month_of(utc_s: float, timezone: ZoneInfo) -> str:
    return datetime.fromtimestamp(utc_s, timezone).strftime("%Y-%m")


def month_end_s(utc_s: float, timezone: ZoneInfo) -> float:
    local = datetime.fromtimestamp(utc_s, timezone)
    following = datetime(local.year, local.month, 1, tzinfo=timezone) + timedelta(days=32)
    return following.replace(day=1).timestamp()


class PeakMeter:
    def __init__(self, interval_s: float, timezone: ZoneInfo, peaks_kw: dict[str, float]) -> None:
        """Keeps `peaks_kw` up to date, by local month."""
        self.peaks_kw = peaks_kw
        self._interval_s = interval_s
        self._timezone = timezone
        self._interval, self._month, self._mean_kw = -1, "", 0.0

    def add(self, load_kw: float, start_s: float, end_s: float) -> None:
        while start_s < end_s:
            interval = int(start_s // self._interval_s)
            if interval != self._interval:
                self._interval, self._mean_kw = interval, 0.0
                self._month = month_of(start_s, self._timezone)
            stop_s = min(end_s, (interval + 1) * self._interval_s)
            self._mean_kw += max(load_kw, 0.0) * (stop_s - start_s) / self._interval_s
            if self._mean_kw > self.peaks_kw.get(self._month, 0.0):
                self.peaks_kw[self._month] = self._mean_kw
            start_s = stop_s
