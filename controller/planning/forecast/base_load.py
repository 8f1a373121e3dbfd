"""The base load to plan with: as configured, as learned, and as last measured."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.model.curves import Curve, means_or_estimates
from controller.model.time import DAY_S, HOUR_S, Floats

_QUARTER_S = 900.0
_QUARTERS = 96
_NEW_DAY_WEIGHT = 0.25
_DEVIATION_DECAY_S = 2 * HOUR_S


def local_seconds(utc_s: Floats, timezone: ZoneInfo) -> Floats:
    """The same moments on the local clock, counted from a local midnight that began a Monday."""

    def offset_s(at_s: float) -> float:
        offset = datetime.fromtimestamp(at_s, timezone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    thursday_s = 3 * DAY_S
    # Clocks change at most twice a year, months apart.
    if np.ptp(utc_s) < 120 * DAY_S and offset_s(utc_s.min()) == offset_s(utc_s.max()):
        return utc_s + offset_s(utc_s.min()) + thursday_s
    return np.array([at_s + offset_s(at_s) + thursday_s for at_s in utc_s])


class BaseLoadForecast:
    def __init__(self, expected_kw: Curve, timezone: ZoneInfo, error_kw: dict[int, float]) -> None:
        """Keeps `error_kw` up to date: by how much the configured load is usually wrong."""
        self.expected_kw = expected_kw
        self._timezone = timezone
        self._error_kw = error_kw
        self._quarter, self._sum_kw, self._count = -1, 0.0, 0

    def observe(self, base_kw: float, utc_s: float) -> None:
        quarter = int(utc_s // _QUARTER_S)
        if quarter != self._quarter:
            if self._count:
                self._learn_quarter()
            self._quarter, self._sum_kw, self._count = quarter, 0.0, 0
        self._sum_kw += base_kw
        self._count += 1

    def predict_kw(
        self, edges_s: Floats, measured_kw: float | None, usual_kw: float = 0.0
    ) -> Floats:
        """`measured_kw` is the base load now, if known, and `usual_kw` its recent mean."""
        learned_kw = np.full(len(edges_s) - 1, np.nan)
        if self._error_kw:
            table = np.array([self._error_kw.get(key, np.nan) for key in range(2 * _QUARTERS)])
            table = np.where(np.isnan(table), np.roll(table, _QUARTERS), table)
            learned_kw = table[self._keys((edges_s[:-1] + edges_s[1:]) / 2)]
        predicted_kw: Floats = means_or_estimates(self.expected_kw, edges_s) + np.nan_to_num(
            learned_kw
        )
        if measured_kw is None:
            return predicted_kw
        deviation_kw = measured_kw - predicted_kw[0]
        correction_kw = deviation_kw * np.exp((edges_s[0] - edges_s[:-1]) / _DEVIATION_DECAY_S)
        # For hours with no history, assume that a steady extra load lasts, or cars end up short.
        lasting_kw = min(usual_kw, measured_kw) - predicted_kw[0] + np.nan_to_num(learned_kw[0])
        lasting_kw = np.maximum(correction_kw, lasting_kw)
        predicted_kw += np.where(np.isnan(learned_kw), lasting_kw, correction_kw)
        return predicted_kw

    def _learn_quarter(self) -> None:
        edges_s = (self._quarter + np.arange(2.0)) * _QUARTER_S
        configured_kw = float(means_or_estimates(self.expected_kw, edges_s)[0])
        error_kw, key = self._sum_kw / self._count - configured_kw, int(self._keys(edges_s)[0])
        usual_kw = self._error_kw.get(key, error_kw)
        self._error_kw[key] = usual_kw + _NEW_DAY_WEIGHT * (error_kw - usual_kw)

    def _keys(self, utc_s: Floats) -> NDArray[np.int64]:
        day, clock_s = np.divmod(local_seconds(utc_s, self._timezone), DAY_S)
        return np.asarray(clock_s // _QUARTER_S + _QUARTERS * (day % 7 >= 5), dtype=np.int64)
