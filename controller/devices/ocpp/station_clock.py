"""Telling a message that was queued offline from one stamped by a wrong clock."""

from typing import NamedTuple

from controller.devices.ocpp.payload import ZonelessStamp
from controller.model.fields import MAX_STAY_DAYS
from controller.model.time import DAY_S

_AGREEMENT_S = 5.0
_JITTER_S = 2.0
_PROOF_S = 8.0
_ZONE_STEP_S = 900
_ZONE_TOLERANCE_S = 20.0
_WIDEST_ZONE_S = 14 * 3600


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
        self._is_confirmed = self._names_no_zone = False

    @property
    def zone_offset_s(self) -> float:
        """The error, if it is that of a time zone; otherwise 0."""
        return _zone_offset_s(self.ahead_s)

    @property
    def is_local_time(self) -> bool:
        """Its clock is right, and it only leaves the zone out of its timestamps."""
        return self._names_no_zone and bool(self.zone_offset_s)

    def connected(self) -> None:
        self._is_confirmed = False

    def learn_zone(self, stamp_s: float | None, now_s: float, *, is_fresh: bool) -> None:
        """Takes a lag of whole quarter-hours for a time zone at once, without the usual proof.

        `is_fresh` says that the message is unlikely to have been queued.
        """
        if stamp_s is None:
            return
        error_s, self._names_no_zone = stamp_s - now_s, isinstance(stamp_s, ZonelessStamp)
        is_likely = is_fresh or (self._names_no_zone and not self.ahead_s)
        if abs(error_s - self.ahead_s) <= _ZONE_TOLERANCE_S:
            self._is_confirmed = True
        elif is_likely and not self._is_confirmed and _zone_offset_s(error_s):
            self.ahead_s, self._is_confirmed = error_s, True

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


def _zone_offset_s(error_s: float) -> float:
    offset_s = round(error_s / _ZONE_STEP_S) * _ZONE_STEP_S
    is_zone = abs(error_s - offset_s) <= _ZONE_TOLERANCE_S and abs(offset_s) <= _WIDEST_ZONE_S
    return offset_s if is_zone else 0.0
