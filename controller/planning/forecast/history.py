"""The site's past stays, which the forecasts of arrivals and of drivers' habits are made from."""

import bisect
from collections.abc import Collection, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.model.drivers import tag_key
from controller.model.history import PastStay
from controller.model.time import DAY_S, Floats
from controller.planning.forecast.base_load import local_seconds

KEPT_DAYS = 90
_MOST_STAYS = 10_000
_MOST_OVER_STATED = 3.0
_ARRIVAL = attrgetter("arrival_s")


class StayTable(NamedTuple):
    """One column for each thing that is known of some stays."""

    local_s: Floats
    """The arrival on the local clock, counted from a midnight that began a Monday."""
    stay_s: Floats
    energy_kwh: Floats
    max_kw: Floats
    earliness_s: Floats
    """How long before the stated time it left. NaN if none was stated."""
    share_taken: Floats
    """Of the stated energy."""
    who: NDArray[np.int64]

    def rows(self, chosen: NDArray[np.bool_] | slice) -> "StayTable":
        return StayTable._make(column[chosen] for column in self)

    def joined(self, other: "StayTable") -> "StayTable":
        return StayTable._make(map(np.append, self, other))


def who_number(who: str | None) -> int:
    """Valid within one process."""
    return 0 if who is None else hash(tag_key(who))


class History:
    def __init__(self, stays: list[PastStay], timezone: ZoneInfo) -> None:
        """Keeps `stays` up to date, and bounded."""
        self.stays = stays
        self.timezone = timezone
        self._table: StayTable | None = None

    def add(self, stay: PastStay) -> None:
        index = bisect.bisect(self.stays, stay.arrival_s, key=_ARRIVAL)
        self.stays.insert(index, stay)
        # Counted from this stay and not the latest, which a wrong clock may have put in the future.
        too_old = bisect.bisect(self.stays, stay.arrival_s - KEPT_DAYS * DAY_S, key=_ARRIVAL)
        dropped = max(too_old, len(self.stays) - _MOST_STAYS)
        del self.stays[:dropped]
        if self._table is not None:
            columns = zip(self._table, self.tabulate([stay]), strict=True)
            self._table = StayTable._make(
                np.concatenate([old[:index], new, old[index:]])[dropped:] for old, new in columns
            )

    def forget(self, keys: Collection[str]) -> bool:
        """Keeps the stays of these tags, without saying whose they were. True if there were any."""
        found = [n for n, stay in enumerate(self.stays) if stay.who and tag_key(stay.who) in keys]
        for index in found:
            self.stays[index], self._table = replace(self.stays[index], who=None), None
        return bool(found)

    def between(self, start_s: float, end_s: float) -> list[PastStay]:
        first, last = (bisect.bisect(self.stays, at_s, key=_ARRIVAL) for at_s in (start_s, end_s))
        return self.stays[first:last]

    @property
    def table(self) -> StayTable:
        if self._table is None:
            self._table = self.tabulate(self.stays)
        return self._table

    def local_s(self, utc_s: float) -> float:
        return float(local_seconds(np.array([utc_s]), self.timezone)[0])

    def tabulate(self, stays: Sequence[PastStay]) -> StayTable:
        rows = [
            (
                each.arrival_s,
                each.departure_s - each.arrival_s,
                each.energy_kwh,
                each.max_kw,
                (each.stated_departure_s or np.nan) - each.departure_s,
                min(each.energy_kwh / each.stated_kwh, _MOST_OVER_STATED)
                if each.stated_kwh
                else 1.0,
            )
            for each in stays
        ]
        arrivals_s, *columns = np.array(rows, dtype=np.float64).reshape(-1, 6).T
        local_s = local_seconds(arrivals_s, self.timezone) if stays else arrivals_s
        who = np.array([who_number(each.who) for each in stays], dtype=np.int64)
        return StayTable._make([local_s, *columns, who])
