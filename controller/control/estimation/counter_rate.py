"""Noticing a charger whose power reads zero while its energy counter runs."""

from controller.model.time import HOUR_S

_SHORTEST_SPAN_S = 25.0
_SLOWEST_CHARGE_KW = 0.6
_LONGEST_BETWEEN_STEPS_S = 600.0


class CounterRate:
    def __init__(self) -> None:
        self.kw: float | None = None
        """What the counter shows, while that contradicts the power."""
        self._since: tuple[float, float] | None = None
        """The time and the energy of the step from which the rate is measured."""
        self._last = (0.0, 0.0)
        self._spans = 0

    def observe(self, counted_kwh: float, at_s: float, *, is_idle: bool) -> float | None:
        """`is_idle` says that the car has an offer and reports no power.

        One step may be a counter that is catching up, and one span a brief charge between
        two reports. So it takes two spans in a row, each from step to step.
        """
        stepped_s, last_kwh = self._last
        if not is_idle or at_s - stepped_s > _LONGEST_BETWEEN_STEPS_S:
            self.kw, self._since, self._last, self._spans = None, None, (at_s, counted_kwh), 0
        elif counted_kwh > last_kwh:
            since_s, then_kwh = self._since = self._since or (at_s, counted_kwh)
            if at_s - since_s >= _SHORTEST_SPAN_S:
                rate_kw = (counted_kwh - then_kwh) * HOUR_S / (at_s - since_s)
                self._spans = self._spans + 1 if rate_kw > _SLOWEST_CHARGE_KW else 0
                self.kw, self._since = rate_kw if self._spans > 1 else None, (at_s, counted_kwh)
            self._last = (at_s, counted_kwh)
        return self.kw
