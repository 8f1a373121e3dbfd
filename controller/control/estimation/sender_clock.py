"""The age of a message, from a timestamp whose clock may be wrong."""

import math

from controller.model.errors import Refused
from controller.model.time import Now

_JITTER_S = 2.0
_STEADY_FOR_S = 30.0
_STEADY_FOR_WHEN_OLD_S = 120.0


class SenderClock:
    """A constant delay looks the same as a slow clock, so only the extra delay is an age.

    The offset is that of the quickest message so far, or one that has held steady for a while.
    """

    def __init__(self, timeout_s: float, *, trusts_first: bool) -> None:
        self.is_far_off = False
        """Its offset is above the time-out, and may be a long queue in place of a wrong clock."""
        self._timeout_s = timeout_s
        self._trusts_first = trusts_first
        self._offset_s: float | None = None
        self._latest_stamp_s = -math.inf
        self._new_offset_s = self._new_since_s = math.inf

    def age_s(self, stamp_s: float | None, now: Now) -> float | None:
        """None for a message that a newer one has overtaken. `Refused` if it is too old."""
        if stamp_s is None:
            return 0.0
        offset_s, age_by_our_clock_s = now.steady_s - stamp_s, now.utc_s - stamp_s
        if self._offset_s is None:
            is_recent = self._trusts_first or age_by_our_clock_s <= self._timeout_s
            age_s = 0.0 if is_recent else age_by_our_clock_s
        else:
            age_s = max(offset_s - self._offset_s, 0.0)
        agrees_with_ours = abs(age_by_our_clock_s) <= _JITTER_S
        if age_s <= _JITTER_S:
            self._new_offset_s = math.inf
        elif agrees_with_ours or self._holds_steady(offset_s, age_s, now):
            self.is_far_off = age_by_our_clock_s > self._timeout_s
            age_s, self._latest_stamp_s = 0.0, stamp_s
        if age_s == 0:
            self._offset_s = offset_s
        if age_s > self._timeout_s:
            raise Refused(
                f"time: the reading is {age_s:.0f} s old; check the sender's clock and ours"
            )
        if stamp_s < self._latest_stamp_s:
            return None
        self._latest_stamp_s = stamp_s
        return age_s

    def _holds_steady(self, offset_s: float, age_s: float, now: Now) -> bool:
        if abs(offset_s - self._new_offset_s) > _JITTER_S:
            self._new_offset_s, self._new_since_s = offset_s, now.steady_s
        wait_s = _STEADY_FOR_WHEN_OLD_S if age_s > self._timeout_s else _STEADY_FOR_S
        return now.steady_s - self._new_since_s >= wait_s
