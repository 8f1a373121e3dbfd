"""How a stay may turn out, going by this driver's and this site's past stays."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model.time import DAY_S, HOUR_S, Floats
from controller.planning.forecast.departures import FURTHEST_ARRIVAL_S, stay_lengths
from controller.planning.forecast.history import History, StayTable, who_number

_ARRIVAL_DEVIATION_S = 1.5 * HOUR_S
_OTHER_KIND_OF_DAY = 0.5
_WEIGHT_OF_THE_SITE = 1.0
"""All drivers' stays together count as this many of the driver's own."""
_WEIGHT_WHERE_STATED = 50.0
"""Drivers differ less in how well they keep their word than in their habits."""
_MOST_AS_OUTCOMES = 400
_MOST_FOR_RATES = 3000
_NEGLIGIBLE_WEIGHT = 0.01
_ANY_TIME_OF_DAY = 0.2
"""The energy of a stay at another time of day still says something."""
_NOTICEABLY_EARLY_S = 60.0
_UNKNOWN_KWH = np.array([5.0, 15.0, 25.0, 45.0, 65.0])
_UNKNOWN_SHARES = np.array([0.3, 0.3, 0.25, 0.1, 0.05])
_LATEST_RATES = 3
_DEMAND_CLASSES_KWH = np.array([3, 6, 9, 12, 15, 19, 24, 30, 37, 45, 55, 67])
_SHORT_STAYS_S = (0.5 * HOUR_S, 4 * HOUR_S)
_FEWEST_SHORT_STAYS = 2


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


class _Seen(NamedTuple):
    """The outcomes that follow from past stays."""

    departure_s: Floats
    energy_kwh: Floats
    weight: Floats
    unseen_weight: float
    """The next stay may be unlike all that were seen. The fewer there were, the likelier it is."""


def possible_outcomes(history: History | None, who: str, known: Known) -> Outcomes | None:
    """None where the wish can be taken as it stands."""
    stays, likeness = _similar_stays(history, known)
    is_own = stays.who == who_number(who)
    is_complete = known.departure_s is not None and (known.stated_kwh or known.configured_kwh)
    if known.stated_kwh == 0 or (is_complete and not len(likeness)):
        return None
    if history is None or known.departure_is_own or not len(likeness):
        seen = _as_past_stays(stays, likeness, is_own, known)
    else:
        seen = _by_departure_rates(history, who, known)
    if seen is None:
        return None
    unknown_kwh, unknown_shares = _UNKNOWN_KWH, _UNKNOWN_SHARES
    if given_kwh := known.stated_kwh or known.configured_kwh:
        unknown_kwh, unknown_shares = np.array([given_kwh]), np.ones(1)
    return Outcomes(
        np.append(seen.departure_s, np.full(len(unknown_kwh), known.departure_s or -math.inf)),
        np.append(seen.energy_kwh, unknown_kwh),
        np.append(seen.weight, seen.unseen_weight * unknown_shares),
        np.arange(len(seen.weight) + len(unknown_kwh)) < len(seen.weight),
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
        likeness = _likeness(stays, local_s)
        if known.departure_is_own:
            likeness = np.maximum(likeness, _ANY_TIME_OF_DAY)
    chosen = likeness > _NEGLIGIBLE_WEIGHT
    return stays.rows(chosen), likeness[chosen]


def _as_past_stays(
    stays: StayTable, likeness: Floats, is_own: NDArray[np.bool_], known: Known
) -> _Seen | None:
    """For a departure that was stated or set: each past stay, as early and with its demand."""
    latest_s = known.departure_s or math.inf
    departure_s = latest_s - np.maximum(np.nan_to_num(stays.earliness_s), 0.0)
    is_kept = known.departure_s and (departure_s > latest_s - _NOTICEABLY_EARLY_S).all()
    if is_kept and known.stated_kwh is not None:
        return None
    is_stated = known.departure_is_own and known.stated_kwh is not None
    of_site = min(likeness.sum(), _WEIGHT_WHERE_STATED) if is_stated else _WEIGHT_OF_THE_SITE
    share = of_site / (likeness.sum() + 1)
    weight = likeness * (is_own + share)
    kept = np.flatnonzero(is_own | _thinned(len(likeness), _MOST_AS_OUTCOMES))
    weight[~is_own] *= weight[~is_own].sum() / max(weight[kept][~is_own[kept]].sum(), 1e-12)
    return _Seen(departure_s[kept], _demands_kwh(stays, known)[kept], weight[kept], share)


def _by_departure_rates(history: History, who: str, known: Known) -> _Seen:
    """Each possible departure with each possible demand."""
    stays, local_s = history.table, history.local_s(known.arrival_s)
    is_own = stays.who == who_number(who)
    kept = is_own | _thinned(len(is_own), _MOST_FOR_RATES)
    stays, is_own = stays.rows(kept), is_own[kept]
    later_s, likeness = _later_s(stays, local_s), _likeness(stays, local_s)
    near = np.abs(later_s) < FURTHEST_ARRIVAL_S
    by_day = _day_likeness(stays, local_s)[near]
    stay_s, chances = stay_lengths(stays.stay_s[near], later_s[near], by_day, is_own[near])

    weight = likeness + _ANY_TIME_OF_DAY
    weight *= is_own + _WEIGHT_OF_THE_SITE / weight.sum()
    energy_kwh, shares = _in_classes(_demands_kwh(stays, known), weight / weight.sum())
    if known.stated_kwh is None and not known.energy_is_own:
        energy_kwh = np.minimum(energy_kwh, _pace_kw(stays.rows(is_own)) * stay_s[:, None] / HOUR_S)
    departure_s = np.minimum(known.arrival_s + stay_s, known.departure_s or math.inf)
    return _Seen(
        np.repeat(departure_s, len(shares)),
        np.broadcast_to(energy_kwh, (len(stay_s), len(shares))).ravel(),
        np.outer(chances, shares).ravel(),
        1 / (likeness.sum() + 1) ** 2,
    )


def _demands_kwh(stays: StayTable, known: Known) -> Floats:
    if known.stated_kwh is not None:
        return known.stated_kwh * stays.share_taken
    return np.maximum(stays.energy_kwh, known.energy_is_own * (known.configured_kwh or 0))


def _in_classes(energy_kwh: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The mean and the share of each class of demand that has any."""
    classes = np.searchsorted(_DEMAND_CLASSES_KWH, energy_kwh)
    total = np.bincount(classes, shares).astype(np.float64)
    return np.bincount(classes, shares * energy_kwh)[total > 0] / total[total > 0], total[total > 0]


def _pace_kw(own: StayTable) -> float:
    """The most that this driver takes for each hour of a stay, where short stays have shown it."""
    own = own.rows(own.stay_s > _SHORT_STAYS_S[0])
    if np.count_nonzero(own.stay_s < _SHORT_STAYS_S[1]) < _FEWEST_SHORT_STAYS:
        return math.inf
    return float((own.energy_kwh / own.stay_s).max() * HOUR_S)


def _likeness(stays: StayTable, local_s: float) -> Floats:
    by_time = np.exp(-0.5 * (_later_s(stays, local_s) / _ARRIVAL_DEVIATION_S) ** 2)
    return np.asarray(by_time * _day_likeness(stays, local_s))


def _day_likeness(stays: StayTable, local_s: float) -> Floats:
    is_other = _is_day_off(stays.local_s + _later_s(stays, local_s)) != _is_day_off(local_s)
    return np.where(is_other, _OTHER_KIND_OF_DAY, 1.0)


def _later_s(stays: StayTable, local_s: float) -> Floats:
    """How much later in the day this stay began than each of those."""
    return (local_s - stays.local_s + DAY_S / 2) % DAY_S - DAY_S / 2


def _is_day_off(local_s: Floats | float) -> Floats | bool:
    """From the afternoon on, it is the next morning that decides how a stay ends."""
    return np.asarray((local_s + 10 * HOUR_S) // DAY_S % 7 >= 5)


def _thinned(count: int, most: int) -> NDArray[np.bool_]:
    """An even choice of at most that many, so that a large site stays cheap."""
    return np.asarray(np.arange(count) % max(math.ceil(count / most), 1) == 0)
