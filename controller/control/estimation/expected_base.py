"""The configured base load, minute by minute."""

from functools import lru_cache

import numpy as np

from controller.model.curves import Constant, Curve, DailyProfile, Series, means_or_estimates


class ExpectedBase:
    def __init__(self, curve_kw: Curve) -> None:
        self._curve_kw = curve_kw
        self._hour_kw = lru_cache(maxsize=1)(self._read_hour_kw)

    @property
    def is_ever_negative(self) -> bool:
        curve = self._curve_kw
        if isinstance(curve, Series | DailyProfile):
            return bool(np.min(curve.values) < 0)
        return isinstance(curve, Constant) and curve.value < 0

    def now_and_rise_kw(self, utc_s: float) -> tuple[float, float]:
        """In this minute, and how much it rises in the next."""
        hour, minute = divmod(int(utc_s // 60), 60)
        this_kw, next_kw = self._hour_kw(hour)[minute : minute + 2]
        return this_kw, max(next_kw - this_kw, 0.0)

    def _read_hour_kw(self, hour: int) -> list[float]:
        edges_s = (hour * 60 + np.arange(62.0)) * 60
        values_kw: list[float] = means_or_estimates(self._curve_kw, edges_s).tolist()
        return values_kw
