"""Telling a message that was queued offline from one stamped by a wrong clock."""

from typing import NamedTuple

from controller.model.fields import MAX_STAY_DAYS
from controller.model.time import DAY_S

_AGREEMENT_S = 5.0
_JITTER_S = 2.0
_PROOF_S = 8.0


class Moment(NamedTuple):
    at_s: float
    """On our clock."""
    is_live: bool
    stamp_s: float
    """On the station's clock."""


class StationClock:
    """Queued messages catch up with the present, while a slow clock keeps a constant lag."""

    def __init__(self, live_within_s: float) -> None:
        self.ahead_s = 0.0
        self._live_within_s = live_within_s
        self._lag: tuple[float, float] | None = None
        """A lag that may be the clock's error, and when it was first seen."""

    def observe(self, stamp_s: float | None, now_s: float) -> Moment:
        """Places the latest time in a message, and learns the clock's error from it."""
        if stamp_s is not None:
            error_s = stamp_s - now_s
            if error_s > self.ahead_s + _AGREEMENT_S:
                self.ahead_s = error_s if abs(error_s) > _AGREEMENT_S else 0.0
            if error_s >= self.ahead_s - _AGREEMENT_S:
                self._lag = None
            elif self._lag is None or abs(error_s - self._lag[0]) > _JITTER_S:
                self._lag = (error_s, now_s)
            elif now_s - self._lag[1] >= _PROOF_S:
                self.ahead_s = error_s if abs(error_s) > _AGREEMENT_S else 0.0
        return self.place(stamp_s, now_s)

    def place(self, stamp_s: float | None, now_s: float) -> Moment:
        if stamp_s is None:
            return Moment(now_s, True, now_s + self.ahead_s)
        age_s = max(now_s + self.ahead_s - stamp_s, 0.0)
        if age_s > (MAX_STAY_DAYS - 1) * DAY_S:
            return Moment(now_s, False, stamp_s)  # The clock was never set.
        return Moment(now_s - age_s, age_s <= self._live_within_s, stamp_s)
