"""How a stay may turn out, going by this driver's and this site's past stays."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model.time import DAY_S, HOUR_S, Floats
from controller.planning.forecast.history import History, StayTable, who_number

_ARRIVAL_DEVIATION_S = 1.5 * HOUR_S
_OTHER_KIND_OF_DAY = 0.5
_WEIGHT_OF_THE_SITE = 1.0
"""All drivers' stays together count as this many of the driver's own."""
_WEIGHT_WHERE_STATED = 50.0
"""Drivers differ less in how well they keep their word than in their habits."""
_MOST_OF_THE_SITE = 400
_NEGLIGIBLE_WEIGHT = 0.01
_ANY_TIME_OF_DAY = 0.2
"""The energy of a stay at another time of day still says something."""
_NOTICEABLY_EARLY_S = 60.0
_UNKNOWN_KWH = np.array([5.0, 15.0, 25.0, 45.0, 65.0])
_UNKNOWN_SHARES = np.array([0.3, 0.3, 0.25, 0.1, 0.05])
_LATEST_RATES = 3


class Known(NamedTuple):
    """What the driver has stated, or the operator has set."""

    arrival_s: float
    departure_s: float | None
    departure_is_own: bool
    """Stated by or set for this driver, and not for the whole site."""
    stated_kwh: float | None
    configured_kwh: float | None
    energy_is_own: bool


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Weighted pairs of a departure and a demand. A departure of minus infinity is "any moment"."""

    departure_s: Floats
    energy_kwh: Floats
    weight: Floats
    is_past: NDArray[np.bool_]
    """False for what is assumed where past stays say too little."""
    known: Known
    own_stays: int
    site_stays: int


def possible_outcomes(history: History | None, who: str, known: Known) -> Outcomes | None:
    """None where the wish can be taken as it stands."""
    stays, likeness = _similar_stays(history, known)
    is_own = stays.who == who_number(who)
    is_complete = known.departure_s is not None and (known.stated_kwh or known.configured_kwh)
    if known.stated_kwh == 0 or (is_complete and not len(likeness)):
        return None
    departure_s = _departures_s(stays, history, known)
    if known.stated_kwh is not None:
        energy_kwh = known.stated_kwh * stays.share_taken
        if known.departure_s and (departure_s > known.departure_s - _NOTICEABLY_EARLY_S).all():
            return None
    else:
        energy_kwh = np.maximum(stays.energy_kwh, known.energy_is_own * (known.configured_kwh or 0))

    # The next stay may be unlike all that were seen; the fewer there were, the likelier that is.
    is_stated = known.departure_is_own and known.stated_kwh is not None
    of_site = min(likeness.sum(), _WEIGHT_WHERE_STATED) if is_stated else _WEIGHT_OF_THE_SITE
    share = of_site / (likeness.sum() + 1)
    weight = likeness * (is_own + share)
    kept = np.flatnonzero(is_own | _thinned(len(likeness)))
    weight[~is_own] *= weight[~is_own].sum() / max(weight[kept][~is_own[kept]].sum(), 1e-12)
    unknown_kwh, unknown_shares = _UNKNOWN_KWH, _UNKNOWN_SHARES
    if given_kwh := known.stated_kwh or known.configured_kwh:
        unknown_kwh, unknown_shares = np.array([given_kwh]), np.ones(1)
    return Outcomes(
        np.append(departure_s[kept], np.full(len(unknown_kwh), known.departure_s or -math.inf)),
        np.append(energy_kwh[kept], unknown_kwh),
        np.append(weight[kept], share * unknown_shares),
        np.arange(len(kept) + len(unknown_kwh)) < len(kept),
        known,
        own_stays=int(is_own.sum()),
        site_stays=len(likeness),
    )


def usual_kw(history: History, who: str) -> float:
    """The rate that this driver's car has shown in each of its last stays; zero if it is new."""
    rates_kw = history.table.max_kw[history.table.who == who_number(who)][-_LATEST_RATES:]
    return float(rates_kw.min()) if len(rates_kw) else 0.0


def _similar_stays(history: History | None, known: Known) -> tuple[StayTable, Floats]:
    """With how much each is like this one, from 0 to 1."""
    if history is None or not history.stays:
        return StayTable._make(np.zeros(0) for _ in StayTable._fields), np.zeros(0)
    stays, local_s = history.table, history.local_s(known.arrival_s)
    if known.departure_is_own and known.stated_kwh is not None:
        likeness = 1.0 - np.isnan(stays.earliness_s)
    else:
        later_s = _later_s(stays, local_s)
        likeness = np.exp(-0.5 * (later_s / _ARRIVAL_DEVIATION_S) ** 2)
        likeness[_is_day_off(stays.local_s + later_s) != _is_day_off(local_s)] *= _OTHER_KIND_OF_DAY
        if known.departure_is_own:
            likeness = np.maximum(likeness, _ANY_TIME_OF_DAY)
    chosen = likeness > _NEGLIGIBLE_WEIGHT
    return stays.rows(chosen), likeness[chosen]


def _departures_s(stays: StayTable, history: History | None, known: Known) -> Floats:
    latest_s = known.departure_s or math.inf
    if known.departure_is_own or history is None:
        return np.asarray(latest_s - np.maximum(np.nan_to_num(stays.earliness_s), 0.0))
    # A short stay repeats its length, and a long one the time of day at which it ended.
    by_clock = np.clip((stays.stay_s - 3 * HOUR_S) / (6 * HOUR_S), 0.0, 1.0)
    stay_s = stays.stay_s - by_clock * _later_s(stays, history.local_s(known.arrival_s))
    return np.minimum(known.arrival_s + stay_s, latest_s)


def _later_s(stays: StayTable, local_s: float) -> Floats:
    """How much later in the day this stay began than each of those."""
    return (local_s - stays.local_s + DAY_S / 2) % DAY_S - DAY_S / 2


def _is_day_off(local_s: Floats | float) -> Floats | bool:
    """From the afternoon on, it is the next morning that decides how a stay ends."""
    return np.asarray((local_s + 10 * HOUR_S) // DAY_S % 7 >= 5)


def _thinned(count: int) -> Floats:
    """An even choice of at most `_MOST_OF_THE_SITE`, so that a large site stays cheap."""
    return np.asarray(np.arange(count) % max(math.ceil(count / _MOST_OF_THE_SITE), 1) == 0)
