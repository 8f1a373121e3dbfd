"""The energy between two reports, from the reported power and the offers in between."""

import math

from controller.control.billing.metering import Drawn
from controller.model.time import HOUR_S

_FOLLOWS_AFTER_S = 2.0


class PowerIntegral:
    """All times are steady."""

    def __init__(self, since_s: float, power_kw: float, ceiling_kw: float) -> None:
        self.since_s = self._until_s = since_s
        self._reported_kw = self._likely_kw = self._lowest_offer_kw = power_kw
        self._ceiling_kw = ceiling_kw
        self._likely_kwh = self._offered_kwh = 0.0
        self._raised_s = math.inf

    def limit(self, offered_kw: float, ceiling_kw: float, now_s: float, *, is_raise: bool) -> None:
        """From about now, an obedient car draws at most `offered_kw`."""
        self._ceiling_kw = max(self._ceiling_kw, ceiling_kw)
        self._add_until(now_s + _FOLLOWS_AFTER_S)
        self._likely_kw, self._ceiling_kw = min(self._likely_kw, offered_kw), ceiling_kw
        self._lowest_offer_kw = min(self._lowest_offer_kw, self._likely_kw)
        self._raised_s = self._until_s if is_raise else self._raised_s

    def presume(self, power_kw: float, from_s: float) -> None:
        """Its setpoint ran out at that time, unless its next report shows otherwise."""
        self._add_until(from_s)
        self._likely_kw = min(self._likely_kw, power_kw)

    def energy_kwh(self, now_s: float, longest_s: float) -> float:
        seconds = min(now_s, self.since_s + longest_s) - self._until_s
        return max(self._likely_kwh + self._likely_kw * seconds / HOUR_S, 0.0)

    def drawn(self, power_kw: float, rated_kw: float, now_s: float) -> Drawn:
        """Up to a report of that power."""
        seconds, rest_s = max(now_s - self.since_s, 0.0), now_s - self._until_s
        likely_kwh = self._likely_kwh + self._likely_kw * rest_s / HOUR_S
        if power_kw > self._likely_kw and now_s > self._raised_s + _FOLLOWS_AFTER_S:
            # A running car follows a raise at once, and one that starts may take its time.
            share = 1.0 if self._likely_kw else 0.5
            likely_kwh += share * (power_kw - self._likely_kw) * (now_s - self._raised_s) / HOUR_S
        throughout_kw = min(self._reported_kw, power_kw, self._lowest_offer_kw)
        likely_kwh = max(likely_kwh, throughout_kw * seconds / HOUR_S)
        offered_kwh = self._offered_kwh + self._ceiling_kw * max(rest_s, 0.0) / HOUR_S
        return Drawn(seconds, likely_kwh, offered_kwh, rated_kw)

    def _add_until(self, until_s: float) -> None:
        hours = max(until_s - self._until_s, 0.0) / HOUR_S
        self._likely_kwh += self._likely_kw * hours
        self._offered_kwh += self._ceiling_kw * hours
        self._until_s = max(self._until_s, until_s)
