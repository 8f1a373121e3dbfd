"""How long a car can wait: the risk of leaving it short, over the outcomes that are still open."""

from dataclasses import dataclass

import numpy as np

from controller.model.time import HOUR_S, Floats
from controller.planning.forecast.habits import Outcomes

_OUTSTANDING_KWH = 0.05
_MARGIN_S = 0.5 * HOUR_S
_MARGIN_SHARE = 0.1
"""A stay that resembles a past one may still be this much shorter, and need this much more."""
_SHARE_OF_RISK_IF_STATED = 0.15
"""Past stays are then counted one by one, which leaves no allowance for rarer cases."""
_URGENCY_FADES_S = 3 * HOUR_S
_LONGEST_WAIT_S = 24 * HOUR_S


@dataclass(frozen=True, eq=False)
class Outlook:
    """For a car that charges at `rate_kw` whenever it does not wait."""

    made_s: float
    rate_kw: float
    likely_kwh: float
    """The mean of what it still needs."""
    likely_departure_s: float
    safe_wait_s: float
    """The longest wait whose risk is accepted; zero or less if there is none."""
    slack_s: float
    """That of a car with a known wish that is as urgent."""
    _slacks_s: Floats
    _risks: Floats

    def risk(self, wait_s: Floats) -> Floats:
        """The chance that the car leaves short, if it waits that long in all."""
        return self._risks[np.searchsorted(self._slacks_s, wait_s)]


def outlook(
    outcomes: Outcomes, delivered_kwh: float, rate_kw: float, accepted_risk: float, now_s: float
) -> Outlook:
    """Outcomes that the stay so far has ruled out are dropped. Those assumed never are."""
    if outcomes.known.departure_is_own:
        accepted_risk *= _SHARE_OF_RISK_IF_STATED
    left_kwh = outcomes.energy_kwh - delivered_kwh
    is_open = (outcomes.departure_s > now_s) & (left_kwh > _OUTSTANDING_KWH)
    is_open |= ~outcomes.is_past
    is_past, weight = outcomes.is_past[is_open], outcomes.weight[is_open]
    left_kwh, stays_s = left_kwh[is_open], outcomes.departure_s[is_open] - now_s
    weight = weight / weight.sum()
    needing = weight * (left_kwh > 0)
    likely_kwh = float(needing @ left_kwh / needing.sum()) if needing.any() else 0.0

    charging_s = np.maximum(left_kwh, 0.0) / rate_kw * HOUR_S
    slacks_s = stays_s - charging_s - is_past * (_MARGIN_S + _MARGIN_SHARE * charging_s)
    # A car that has taken more than anyone expected may need any amount.
    slacks_s[(left_kwh <= 0) & (likely_kwh == 0)] = -np.inf
    order = np.argsort(slacks_s)
    risks = np.append(0.0, np.cumsum(weight[order]))
    first_refused = min(
        int(np.searchsorted(risks, accepted_risk, side="right")) - 1, len(order) - 1
    )
    safe_wait_s = float(np.clip(slacks_s[order[first_refused]], 0.0, _LONGEST_WAIT_S))
    urgency = weight @ np.exp(-np.clip(slacks_s, 0.0, 30 * _URGENCY_FADES_S) / _URGENCY_FADES_S)
    by_time = np.argsort(stays_s)
    median = by_time[np.searchsorted(np.cumsum(weight[by_time]), 0.5)]
    return Outlook(
        now_s,
        rate_kw,
        likely_kwh,
        likely_departure_s=now_s + max(float(stays_s[median]), 0.0),
        safe_wait_s=safe_wait_s if accepted_risk else 0.0,
        slack_s=float(-_URGENCY_FADES_S * np.log(urgency)),
        _slacks_s=slacks_s[order],
        _risks=risks,
    )
