"""When a car leaves, from the rate at which cars that came at such a time left in each hour.

One driver has too few stays to show a risk of one in a hundred. So each hour's rate starts from
the site's, scaled by how this driver compares in the hours around it.
"""

import numpy as np
from numpy.typing import NDArray

from controller.model.time import HOUR_S, Floats

_HOURS = np.arange(26.0)
_LENGTHS_H = np.concatenate([np.arange(0, 4, 0.25), np.arange(4, 16, 0.5), np.arange(16, 27.0)])
_ARRIVAL_DEVIATIONS_H = 0.9 + 0.375 * np.minimum(_HOURS, 6)
"""By hour of the stay. The longer a car has stayed, the less it matters when it came."""
_NEIGHBOURS = np.exp(-0.5 * ((_HOURS[:, None] - _HOURS) / 2.5) ** 2)
_UNSEEN_DEPARTURES = 0.05
"""In each hour, beside those that were seen."""
_SITE_COUNTS_AS_STAYS = 30.0
_EVEN_DEPARTURES = 0.5
"""A driver is taken to be like the others, with the weight of this many departures."""
FURTHEST_ARRIVAL_S = 6.5 * HOUR_S


def stay_lengths(
    stay_s: Floats, later_s: Floats, weight: Floats, is_own: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Possible lengths of this stay, and the chance of each. It began `later_s` after those."""
    later_h, stay_h = later_s / HOUR_S, stay_s / HOUR_S
    # A short stay repeats its length, and a long one the time of day at which it ended.
    left_h = (stay_h - np.clip((stay_h - 2) / 4, 0, 1) * later_h)[:, None] - _HOURS
    likeness = weight[:, None] * np.exp(-0.5 * (later_h[:, None] / _ARRIVAL_DEVIATIONS_H) ** 2)
    stayed_h, left = likeness * left_h.clip(0, 1), likeness * ((left_h > 0) & (left_h <= 1))
    own_h, own_left = stayed_h[is_own].sum(axis=0), left[is_own].sum(axis=0)

    site_per_h = (left.sum(axis=0) + _UNSEEN_DEPARTURES) / (stayed_h.sum(axis=0) + 1)
    factor = (_NEIGHBOURS @ own_left + _EVEN_DEPARTURES) / (
        _NEIGHBOURS @ (own_h * site_per_h) + _EVEN_DEPARTURES
    )
    per_h = (own_left + _SITE_COUNTS_AS_STAYS * site_per_h * factor) / (
        own_h + _SITE_COUNTS_AS_STAYS
    )
    stays_on = np.exp(-np.cumsum(per_h[_LENGTHS_H[:-1].astype(np.intp)] * np.diff(_LENGTHS_H)))
    middles_h = np.append((_LENGTHS_H[:-1] + _LENGTHS_H[1:]) / 2, _LENGTHS_H[-1])
    return middles_h * HOUR_S, -np.diff(stays_on, prepend=1.0, append=0.0)
